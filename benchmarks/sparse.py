"""Sparse linear programs beside HiGHS's best method: public sets, and everyday models."""

import bz2
import csv
import importlib.util
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

import lpnet
from benchmarks.measure import (
    Skip,
    SpeedUp,
    Table,
    data_folder,
    duration,
    in_new_process,
    only_for_summary,
    timed,
    times,
)
from campaign.workloads import WORKLOADS

_TIME_LIMIT = 60.0
_METHODS = "simplex", "ipx", "hipo"
_SHOWN = 5  # of a long table's best, and of its worst
_SETS = {"netlib": "Netlib LPs", "large": "Larger public LPs", "real": "Real LPs"}
_SEED = 41  # of the workloads; nothing was tuned on it


class Program(NamedTuple):
    """Minimise cᵀx + offset subject to lower ≤ Mx ≤ upper, where M ends in the identity."""

    c: np.ndarray
    offset: float
    M: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def read_by(cls, highs: highspy.Highs) -> "Program":
        lp = highs.getLp()
        parts = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        A = sp.csc_array(parts, shape=(lp.num_row_, lp.num_col_))
        M = sp.vstack((A, sp.eye_array(lp.num_col_)), format="csr")
        lower, upper = np.r_[lp.row_lower_, lp.col_lower_], np.r_[lp.row_upper_, lp.col_upper_]
        return cls(np.array(lp.col_cost_), lp.offset_, M, lower, upper)

    def is_solved_by(self, x: np.ndarray, optimum: float) -> bool:
        values = self.M @ x
        nearest = np.clip(values, self.lower, self.upper)
        feasible = np.all(np.abs(values - nearest) <= 1e-6 * (1 + np.abs(nearest)))
        missed = abs(self.c @ x + self.offset - optimum)
        return bool(feasible and missed <= 1e-6 * (abs(optimum) or 1.0))


class _Row(NamedTuple):
    name: str
    method: str
    steps: int
    ours: float  # inf if there is no right answer within the limit
    peers: dict[str, float]

    @property
    def ratio(self) -> float:
        return min(*self.peers.values(), _TIME_LIMIT) / min(self.ours, _TIME_LIMIT)

    def speed_up(self, work: str) -> SpeedUp:
        return SpeedUp(work, "HiGHS's best method", self.ratio)

    def cells(self, work: str) -> tuple[object, ...]:
        best = min(self.peers, key=self.peers.__getitem__)
        peer = _or_failed(self.peers[best]), best if self.peers[best] < np.inf else ""
        ours = _or_failed(self.ours)
        return self.name, self.method, self.steps, ours, *peer, self.speed_up(work)


_HEADER = "Problem", "Backend", "Steps", "lpnet", "HiGHS", "Its method", "Speed-up"


def _or_failed(seconds: float) -> str:
    return duration(seconds) if seconds < np.inf else "unfinished"


def _plain(path: Path, folder: str) -> Path:
    """HiGHS does not read bzip2."""
    if path.suffix != ".bz2":
        return path
    (plain := Path(folder, path.stem)).write_bytes(bz2.decompress(path.read_bytes()))
    return plain


def _loaded(path: Path) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.setOptionValue("solve_relaxation", True)
    return highs


def _peers(highs: highspy.Highs, first: str) -> tuple[dict[str, float], float | None]:
    """Each method's time for `run`, or inf if it is behind an earlier one, and the optimum."""
    if importlib.util.find_spec("highspy_extras") is None:
        raise Skip("HiPO needs highspy-extras, at the same version as highspy")
    seconds, optimum = {}, None
    for method in sorted(_METHODS, key=first.__ne__):
        limit = min([_TIME_LIMIT, *seconds.values()])
        highs.setOptionValue("solver", method)

        def run(limit: float = limit) -> None:
            highs.clearSolver()
            highs.setOptionValue("time_limit", highs.getRunTime() + limit)
            highs.run()

        spent, _ = timed(run)
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        seconds[method] = spent if solved else np.inf
        optimum = highs.getObjectiveValue() if solved else optimum
    return seconds, optimum


def _measured(name: str, path: Path, optimum: float | None, first: str = "simplex") -> _Row:
    with warnings.catch_warnings(action="ignore"):  # of relaxed integers, and of a failure
        ours, res = timed(partial(lpnet.read(path, relax=True).solve, time_limit=_TIME_LIMIT))
    peers, found = _peers(highs := _loaded(path), first)
    optimum = found if optimum is None else optimum
    right = res.status == "optimal" and Program.read_by(highs).is_solved_by(res.x, optimum)
    return _Row(name, res.backend, res.iterations, ours if right else np.inf, peers)


def _listed(name: str) -> Iterator[tuple[dict[str, str], Path]]:
    folder = data_folder(name)
    with open(folder / "optima.csv") as file, tempfile.TemporaryDirectory() as scratch:
        for row in csv.DictReader(file):
            yield row, _plain(folder / row.get("file", row["name"] + ".mps.gz"), scratch)


def _warm_up() -> None:
    for generator in WORKLOADS.values():
        lpnet.linprog(**generator(0.2, 0))


def _table(work: str, rows: list[_Row], note: str = "") -> Table:
    rows = sorted(rows, key=lambda row: -row.ratio)
    middle = rows[_SHOWN:-_SHOWN] if len(rows) > 6 * _SHOWN else []
    return Table(
        f"{work}: {sum(row.ours < np.inf for row in rows)} of {len(rows)} solved",
        _HEADER,
        [row.cells(work) for row in rows if row not in middle],
        f"These are the {_SHOWN} best and the {_SHOWN} worst." if middle else note,
        [row.speed_up(work) for row in middle],
    )


def _files(name: str) -> Iterator[Table]:
    data_folder(name)
    _warm_up()
    rows = [
        _measured(row["name"], path, float(row["objective"]), row.get("fastest_highs", "simplex"))
        for row, path in _listed(name)
    ]
    yield _table(_SETS[name], rows)
    if name == "netlib":
        default = (row._replace(peers={"simplex": row.peers["simplex"]}).ratio for row in rows)
        yield only_for_summary([SpeedUp(_SETS[name], "HiGHS's default", r) for r in default])


def workload_model(data: dict[str, Any]) -> lpnet.Model:
    model, bounds = (
        lpnet.Model(),
        np.broadcast_to(np.array(data.get("bounds", (0, None)), float), (len(data["c"]), 2)),
    )
    x = model.var(len(bounds), np.fmax(bounds[:, 0], -np.inf), np.fmin(bounds[:, 1], np.inf))
    if data.get("A_ub") is not None:
        model.add(data["A_ub"] @ x <= data["b_ub"])
    if data.get("A_eq") is not None:
        model.add(data["A_eq"] @ x == data["b_eq"])
    return model.minimize(data["c"] @ x)


def workloads() -> Iterator[Table]:
    _warm_up()
    rows, network = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name, generator in WORKLOADS.items():
            model, path = workload_model(generator(1.0, _SEED)), Path(folder, "model.mps")
            model.write(path)
            peers, optimum = _peers(highs := _loaded(path), "ipx")
            for backend, found in (("auto", rows), ("dln", network)):
                ours, res = timed(partial(model.solve, backend, time_limit=_TIME_LIMIT))
                right = Program.read_by(highs).is_solved_by(res.x, optimum)
                ours = ours if right and res.status == "optimal" else np.inf
                found.append(_Row(name, res.backend, res.iterations, ours, peers))
    solved = sum(row.ours < np.inf for row in network)
    yield _table("Everyday models", rows, f'`backend="dln"` alone solves {solved}.')
    yield only_for_summary([row.speed_up("Everyday models, `dln` alone") for row in network])


# Each process reports its peak once the model is loaded and the solver warm, and after the solve.
_OURS = """
import lpnet, warnings
from campaign.workloads import WORKLOADS
warnings.simplefilter("ignore")
lpnet.linprog(**WORKLOADS["production"](0.2, 0))
before = peak()
lpnet.read({path!r}, relax=True).solve(time_limit=6)
print(before, peak())
"""
_THEIRS = """
import highspy
highs = highspy.Highs()
options = dict(output_flag=False, solve_relaxation=True, solver={solver!r}, time_limit=6.0)
for name, value in options.items():
    highs.setOptionValue(name, value)
before = peak()
highs.readModel({path!r})
highs.run()
print(before, peak())
"""


def memory() -> Iterator[Table]:
    added: dict[str, list[float]] = {"ipx": [], "hipo": []}
    whole: dict[str, list[float]] = {"ipx": [], "hipo": []}
    for _, path in _listed("real"):
        before, after = in_new_process(_OURS.format(path=str(path)))
        for solver in added:
            low, high = in_new_process(_THEIRS.format(path=str(path), solver=solver))
            added[solver].append(max(after - before, 1.0) / (high - low))
            whole[solver].append(after / high)
    yield Table(
        "Peak memory on the real set, over that of HiGHS's interior points",
        ("Method", "Added by reading and solving: median", "Most", "Whole process: median", "Most"),
        [
            (
                solver,
                *(times(f(ratios[solver])) for ratios in (added, whole) for f in (median, max)),
            )
            for solver in added
        ],
    )


SUITES = {
    **{name: partial(_files, name) for name in _SETS},
    "workloads": workloads,
    "real-memory": memory,
}
