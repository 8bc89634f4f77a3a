"""One linear program of the campaign: drawn, solved, and judged in NumPy and beside HiGHS."""

import time
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import lpnet
from campaign.programs import FAMILIES, Floats, Program
from campaign.trial import Trial

# Sizes are log-uniform up to here. With 0.3 to 10 columns a row and any density, that falls on both
# sides of the small, dense and sparse operators, of pruned factors and of pruned stages.
_MOST_ROWS = 400
_BACKENDS = ("dln",) * 2 + ("barrier",) + ("auto",) * 4  # seven, so that each meets every family
_TIME_LIMIT = 60.0
_ACCURACY = 1e-6
_ROUNDING = 1e-9


def draw(seed: int, most_rows: int = _MOST_ROWS) -> tuple[str, Program]:
    rng, kind = np.random.default_rng(seed), list(FAMILIES)[seed % len(FAMILIES)]
    return kind, FAMILIES[kind](rng, int(3 * (most_rows / 3) ** rng.random() ** 0.7))


def solve(lp: Program, sparse: bool, backend: str) -> tuple[lpnet.ModelResult, Floats | None]:
    """The result, and the multipliers or the ray of the rows, in their order."""
    model = lpnet.Model()
    x, equal = model.var(len(lp.c), lp.lb, lp.ub), lp.low == lp.high
    sides = [equal, ~equal & (lp.low > -np.inf), ~equal & (lp.high < np.inf)]
    left = [(sp.csr_array(lp.A[rows]) if sparse else lp.A[rows]) @ x for rows in sides]
    added = [
        model.add(left[0] == lp.low[sides[0]]),
        model.add(left[1] >= lp.low[sides[1]]),
        model.add(left[2] <= lp.high[sides[2]]),
    ]
    res = model.minimize(lp.c @ x).solve(backend, time_limit=_TIME_LIMIT, verbose=False)
    if res.status == "unbounded":
        return res, None
    y = res.ray if res.status == "infeasible" else np.concatenate([res.dual(row) for row in added])
    return res, np.bincount(np.concatenate([np.flatnonzero(rows) for rows in sides]), y, len(equal))


def trial(seed: int, most_rows: int = _MOST_ROWS) -> Trial:
    kind, lp = draw(seed, most_rows)
    sparse, backend = seed // len(FAMILIES) % 2 == 1, _BACKENDS[seed % len(_BACKENDS)]
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res, y = solve(lp, sparse, backend)
    seconds = time.perf_counter() - began
    description = f"{lp.note}, {'sparse' if sparse else 'array'} {lp.A.shape}, {backend}"
    return Trial(kind, description, str(res.status), seconds, fault(lp, res, y))


def fault(lp: Program, res: lpnet.ModelResult, y: Floats | None) -> str | None:
    """Why the verdict is not to be believed. It must hold by itself, and for the clean program."""
    if res.status == "optimal":
        found = fault_in_optimum(lp, res.x, y)
    elif res.status in ("infeasible", "unbounded"):
        row, column = lp.units or (1.0, 1.0)
        found = _fault_in_ray(lp.clean or lp, y * row if y is not None else y, res.ray, column)
        if lp.units and found:  # units far apart can make noise pass for data
            found = _fault_in_ray(lp, y, res.ray, 1.0)
    else:
        return f"no verdict; residuals {max(res.residuals):.0e}"
    if found or res.status != "optimal" or lp.clean is None:
        return found
    clean = lp.clean
    rows = LinearConstraint(sp.csr_array(clean.A), clean.low, clean.high)
    peer = milp(clean.c, constraints=rows, bounds=Bounds(clean.lb, clean.ub))
    if peer.status in (2, 3):
        return f"without its rounding: {peer.message}"
    if peer.success:
        size = abs(peer.fun) + 1e-2 * np.abs(clean.c) @ np.abs(peer.x)
        if (
            abs(res.objective - peer.fun)
            > 10 * _ACCURACY * size + _ROUNDING * np.abs(clean.c).max()
        ):
            return f"objective {res.objective!r}, but {peer.fun!r} without its rounding"
    return None


def fault_in_optimum(lp: Program, x: Floats, y: Floats) -> str | None:
    """The KKT conditions, each against its own terms, or against rounding in the largest ones."""
    sizes = np.abs(lp.A)
    activity, reduced = lp.A @ x, lp.c - lp.A.T @ y
    terms, prices = sizes @ np.abs(x), np.abs(lp.c) + np.abs(y) @ sizes
    row, column = _units(lp)
    x_noise = _ROUNDING * max(np.abs(x / column).max(), 1e-3)
    y_noise = _ROUNDING * (prices * column).max()
    if np.any(x < lp.lb) or np.any(x > lp.ub):
        return "a bound is broken"
    missed = np.maximum(lp.low - activity, activity - lp.high)
    if np.any(missed > _ACCURACY * terms + x_noise * row):
        return f"a row is missed by {missed.max():.1e}"
    bound = np.where(reduced > 0, lp.lb, lp.ub)
    side = np.where(y > 0, lp.low, np.where(y < 0, lp.high, activity))
    cancels = np.abs(reduced) <= 0.1 * _ACCURACY * prices + y_noise / column
    bound = np.where(cancels & (np.abs(x - bound) > np.abs(x)), 0.0, bound)
    slack = np.maximum(np.abs(activity - side) - 1e-14 * terms, 0.0)
    equal = lp.low == lp.high
    gap = np.abs(reduced * (x - bound)).sum() + np.abs(y * slack)[~equal].sum()
    gap += abs((y * np.copysign(slack, activity - side))[equal].sum())
    size = abs(lp.c @ x) + 1e-4 * np.abs(lp.c) @ np.abs(x)
    if not gap <= _ACCURACY * size + x_noise * np.abs(lp.c * column).max():
        return f"a gap of {gap:.1e} beside an objective of {lp.c @ x:.1e}"
    return None


def _units(lp: Program) -> tuple[Floats, Floats]:
    """The size of each row and variable: that of the clean data, in the units that it was given."""
    clean = lp.clean or lp
    row = np.abs(clean.A).max(axis=1)
    return (row, np.ones(len(lp.c))) if lp.units is None else (row * lp.units[0], 1 / lp.units[1])


def _fault_in_ray(lp: Program, y: Floats | None, ray: Floats, unit: Any) -> str | None:
    """A Farkas ray y, or else an improving `ray` of a program that HiGHS finds feasible."""
    if y is not None:
        combined = lp.A.T @ y
        combined[np.abs(combined) <= _ROUNDING * (np.abs(y) @ np.abs(lp.A))] = 0.0
        most = combined @ np.where(combined > 0, lp.ub, np.where(combined < 0, lp.lb, 0.0))
        least = y @ np.where(y > 0, lp.low, np.where(y < 0, lp.high, 0.0))
        return None if least > most else "the Farkas ray proves nothing"
    ray = ray * unit
    change, noise = lp.A @ ray, _ROUNDING * (np.abs(lp.A) @ np.abs(ray))
    ends = lp.ub[ray > 0], lp.lb[ray < 0], lp.high[change > noise], lp.low[change < -noise]
    if not lp.c @ ray < 0 or np.isfinite(np.concatenate(ends)).any():
        return "the ray is stopped, or gains nothing"
    rows = LinearConstraint(sp.csr_array(lp.A), lp.low, lp.high)
    feasible = milp(0 * lp.c, constraints=rows, bounds=Bounds(lp.lb, lp.ub)).status != 2
    return None if feasible else "HiGHS finds no feasible point"
