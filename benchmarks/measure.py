"""Timing, memory and tables. A suite is a function in a module's `SUITES` that yields `Table`s."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import TypeVar

T = TypeVar("T")

_ENOUGH_SECONDS = 0.5


@dataclass(frozen=True)
class SpeedUp:
    """A table's cell with a peer's time over lpnet's. Those of one work and peer are summed up."""

    work: str
    peer: str
    ratio: float

    def __str__(self) -> str:
        return times(self.ratio)


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""
    unlisted: Sequence[SpeedUp] = ()  # measured too, but only for the summary

    @property
    def speed_ups(self) -> list[SpeedUp]:
        cells = [cell for row in self.rows for cell in row if isinstance(cell, SpeedUp)]
        return [*cells, *self.unlisted]

    def __str__(self) -> str:
        if not self.rows:
            return ""
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        body = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
        return f"### {self.title}\n\n{body}\n" + (f"\n{self.note}\n" if self.note else "")


def only_for_summary(speed_ups: Sequence[SpeedUp]) -> Table:
    return Table("", (), (), unlisted=speed_ups)


def by_work(speed_ups: Iterable[SpeedUp]) -> dict[tuple[str, str], list[float]]:
    ratios: dict[tuple[str, str], list[float]] = {}
    for one in speed_ups:
        ratios.setdefault((one.work, one.peer), []).append(one.ratio)
    return ratios


def summary(speed_ups: Iterable[SpeedUp]) -> Table:
    rows = [
        (*key, f"{sum(r > 1 for r in own)} of {len(own)}", mean_times(own),
         times(min(own)), times(max(own)))
        for key, own in by_work(speed_ups).items()
    ]  # fmt: skip
    header = "Work", "Against", "Faster on", "Geometric mean", "Least", "Most"
    return Table("Speed-ups", header, rows)


class Skip(Exception):
    """A suite cannot run here."""


def data_folder(name: str) -> Path:
    folder = Path(os.environ.get("LPNET_DATA", "")) / name
    if "LPNET_DATA" not in os.environ or not folder.is_dir():
        raise Skip(f"set LPNET_DATA to a folder that holds {name}/")
    return folder


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The least time of a few runs, or of one if it is long, and the last answer."""
    best = spent = 0.0
    for run in range(repeats):
        began = time.perf_counter()
        answer = work()
        seconds = time.perf_counter() - began
        best, spent = min(best, seconds) if run else seconds, spent + seconds
        if spent > _ENOUGH_SECONDS:
            break
    return best, answer


def verify(holds: object, what: str) -> None:
    """A time counts only beside a right answer."""
    if not holds:
        raise AssertionError(f"wrong answer: {what}")


def in_new_process(code: str, **environment: str) -> list[float]:
    """The numbers that `code` prints. It may call `peak()` for its largest memory, in bytes."""
    prelude = (
        "def peak():\n"
        "    status = open('/proc/self/status').read()\n"
        "    return 1024 * int(status.split('VmHWM:')[1].split()[0])\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", prelude + code],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    lines = done.stdout.splitlines()  # HiGHS prints a banner if it has its extras
    return [float(word) for line in lines if not line[:1].isalpha() for word in line.split()]


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def times(ratio: float) -> str:
    return f"{ratio:.0f}×" if ratio >= 9.95 else f"{ratio:.2g}×" if ratio < 1 else f"{ratio:.1f}×"


def mean_times(ratios: Iterable[float]) -> str:
    return times(geometric_mean(ratios))
