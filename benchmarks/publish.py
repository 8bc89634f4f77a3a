"""python -m benchmarks.publish: put the last run into docs/benchmarks.md, and draw its picture.

The page has a block from `<!-- NAME -->` to `<!-- end -->` for each suite, for the `summary` and
for the `versions`. The order of the blocks is that of the summary and of the picture.
"""

import json
import os
import platform
import re
import sys
from dataclasses import astuple
from importlib import metadata
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.measure import SpeedUp, Table, by_work, summary

_ROOT = Path(__file__).parent.parent
_KEPT, _PAGE = _ROOT / "build" / "benchmarks", _ROOT / "docs" / "benchmarks.md"
_PICTURE = _ROOT / "docs" / "images" / "benchmarks.png"
_BLOCK = re.compile(r"^<!-- ([a-z-]+) -->\n.*?^<!-- end -->$", re.MULTILINE | re.DOTALL)
_PACKAGES = (
    "numpy scipy numba highspy clarabel cvxpy linopy PuLP POT regot networkx pylmcf spgl1 "
    "scikit-learn celer skglm dask"
)
_WIN, _LOSS = "#0072b2", "#d55e00"  # which the colour-blind can tell apart


def keep(suite: str, tables: list[Table]) -> None:
    speed_ups = [astuple(one) for table in tables for one in table.speed_ups]
    found = {"text": "\n".join(filter(None, map(str, tables))), "speed_ups": speed_ups}
    _KEPT.mkdir(parents=True, exist_ok=True)
    (_KEPT / f"{suite}.json").write_text(json.dumps(found), encoding="utf-8")


def _versions() -> str:
    packages = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES.split())
    return f"{os.cpu_count()} cores, Python {platform.python_version()}, {packages}.\n"


def draw(speed_ups: list[SpeedUp], path: Path) -> None:
    """A dot for each problem, in a row for each work and peer."""
    from matplotlib.figure import Figure

    ratios = by_work(speed_ups)
    figure = Figure((9, 0.9 + 0.235 * len(ratios)), layout="constrained")
    ax = figure.subplots()
    for row, own in enumerate(ratios.values()):
        heights = row + 0.4 * ((np.arange(len(own)) * 0.618 + 0.5) % 1 - 0.5)
        colours = [_WIN if ratio > 1 else _LOSS for ratio in own]
        ax.scatter(own, heights, s=13, c=colours, alpha=0.75, linewidths=0, zorder=3)
        ax.plot([geometric_mean(own)] * 2, [row - 0.38, row + 0.38], "k", linewidth=1.5, zorder=4)
        ax.axhspan(row - 0.5, row + 0.5, color="0.95" if row % 2 else "white", linewidth=0)
    ax.axvline(1, color="0.3", linewidth=1)
    ax.set(xscale="log", ylim=(len(ratios) - 0.5, -0.5))
    ax.set_xlabel("The peer's time ÷ lpnet's. A dot is a problem, and a bar the geometric mean.")
    ax.xaxis.set_major_formatter(lambda ratio, _: f"{ratio:g}×")
    labels = [f"{work}  ·  {peer}".replace("`", "") for work, peer in ratios]
    ax.set_yticks(range(len(ratios)), labels, fontsize=8.5)
    ax.tick_params(labeltop=True, left=False)
    ax.grid(axis="x", color="0.85", linewidth=0.6)
    figure.savefig(path, dpi=110)


def main() -> None:
    page = _PAGE.read_text(encoding="utf-8")
    suites = [name for name in _BLOCK.findall(page) if name not in ("summary", "versions")]
    if missing := [name for name in suites if not (_KEPT / f"{name}.json").exists()]:
        sys.exit(f"first run: python -m benchmarks {' '.join(missing)}")
    found = {name: json.loads((_KEPT / f"{name}.json").read_bytes()) for name in suites}
    speed_ups = [SpeedUp(*one) for own in found.values() for one in own["speed_ups"]]
    texts = {name: own["text"] for name, own in found.items()}
    texts |= {"summary": str(summary(speed_ups)), "versions": _versions()}
    page = _BLOCK.sub(lambda block: f"<!-- {block[1]} -->\n\n{texts[block[1]]}\n<!-- end -->", page)
    _PAGE.write_text(page, encoding="utf-8")
    draw(speed_ups, _PICTURE)


if __name__ == "__main__":
    main()
