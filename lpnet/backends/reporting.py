"""What a solve shows while it runs: nothing, a line per stage or a bar; and why it ended early."""

import math
import sys
import time
from contextlib import AbstractContextManager
from typing import Any

from lpnet.core.compiling.notice import told_to
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings
from lpnet.core.status import Progress, Status, worst

_BAR_DELAY = 2.0  # seconds
_USABLE = 1e-3  # the largest tolerance that is worth suggesting
_DATA_AT_FAULT = 1e-10  # a stall at a smaller residual is down to rounding alone
_DIGITS = "{desc} |{bar}| {n:.1f} of {total:.0f} digits{postfix}"


def say(line: str) -> None:
    """Print now, with escapes for what the stream cannot encode, as a file on Windows cannot μ."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)


class Reporter:
    def __init__(self, settings: Settings, title: str) -> None:
        self._title = title
        self._prints = bool(settings.verbose)
        self._wants_bar = settings.verbose is None
        self._digits = max(-math.log10(settings.tol), 1.0)
        self._bar: Any = None
        self._announced: str | None = None

    def rename(self, title: str) -> None:
        self._title = title

    def _announce(self) -> None:
        if self._prints and self._announced != self._title:
            self._announced = self._title
            print(
                f"{self._title}\n{'step':>6} {'seconds':>8} {'objective':>17} {'error':>8}  stage"
            )

    def update(self, progress: Progress, stage: str | None) -> None:
        self._announce()
        if self._prints and stage is not None:
            say(
                f"{progress.iteration:6} {progress.seconds:8.3f} {progress.objective:17.10g} "
                f"{progress.error:8.1e}  {stage}"
            )
        if self._wants_bar and progress.seconds >= _BAR_DELAY:
            self._wants_bar = False
            self._bar = _open_bar(self._title, self._digits, bar_format=_DIGITS)
        if self._bar is not None:
            # The bar measures correct digits, the one thing whose total is known in advance.
            digits = -math.log10(max(progress.error, 1e-300)) if progress.error < 1 else 0.0
            self._bar.set_postfix_str(f"step {progress.iteration}", refresh=False)
            self._bar.update(max(min(digits, self._digits) - self._bar.n, 0.0))

    def finish(self, outcome: Outcome[Any]) -> None:
        self._announce()
        if self._prints:
            print(summary(outcome))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Tally:
    """A bar that counts a batch's finished problems, when and where a solve would show its own."""

    def __init__(self, title: str, total: int, verbose: bool | None) -> None:
        self._title, self._total, self._began = title, total, time.perf_counter()
        self._wants_bar = verbose is None
        self._bar: Any = None

    def show(self, done: int) -> None:
        if self._wants_bar and time.perf_counter() - self._began >= _BAR_DELAY:
            self._wants_bar = False
            self._bar = _open_bar(self._title, self._total, initial=done)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def summary(outcome: Outcome[Any]) -> str:
    return f"{outcome.status} after {outcome.iterations} steps, {outcome.seconds:.3f} s"


def unfinished(outcome: Outcome[Any], settings: Settings) -> str:
    """The warning for a solve without a verdict: what it reached, and what to try next."""
    primal, dual, gap = outcome.residuals
    reached = (
        f"the solve ended with status '{outcome.status}' after {outcome.iterations} iterations. "
        f"Its best point has the objective {outcome.objective:.10g}, and residuals primal "
        f"{primal:.1e}, dual {dual:.1e} and gap {gap:.1e}, against tol={settings.tol:g}"
    )
    if outcome.status is not Status.STALLED:
        return reached
    error, advice = worst(outcome.residuals), []
    if error < _USABLE:
        advice.append(f"tol={10.0 ** math.ceil(math.log10(error)):g}, which that point meets")
    if settings.backend != "auto" or settings.method is not None:
        advice.append("the default backend and method")
    if settings.reg is not None:
        advice.append("a larger reg, or none")
    if error > _DATA_AT_FAULT and primal > settings.tol:
        advice.append("looser constraints, as they may be only just met, or only just missed")
    elif error > _DATA_AT_FAULT:
        advice.append("costs and bounds of more similar size, with inf for 'no limit'")
    return f"{reached}. Try {'; or '.join(advice)}"


def explaining_compiles(verbose: bool | None) -> AbstractContextManager[None]:
    """Within, a long compile says so, unless the user has asked for silence."""
    return told_to(_tell if verbose is None or verbose else None)


def _tell(line: str) -> bool:
    if watched := _is_watched():
        print(line, file=sys.stderr, flush=True)
    return watched


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # a host's own stream, none, or a closed one
        return False


def _open_bar(title: str, total: float, **options: Any) -> Any:
    """A bar on a terminal or in a notebook, and None anywhere else."""
    if not _is_watched():
        return None
    from tqdm import tqdm

    return tqdm(desc=title, total=total, leave=False, miniters=0, **options)
