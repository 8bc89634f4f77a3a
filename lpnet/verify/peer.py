"""A linear program solved by cvxpy, in units that suit its solvers' absolute tolerances."""

import warnings
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from textwrap import shorten
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram
from lpnet.core.status import Status
from lpnet.verify.apart import in_own_process
from lpnet.verify.measures import ROUNDING, Measures, entropy_sides

_QUICK = 1e7  # rows × entries, up to which a peer is done in about a second


class PeerError(Exception):
    """The peer gave no answer that can be trusted."""


class Answer(NamedTuple):
    """The peer's verdict, with its point if that is `optimal`."""

    status: Status
    x: Floats | None = None


class _Units(NamedTuple):
    rows: Floats
    columns: Floats


def peer_name(program: LinearProgram) -> str:
    return f"cvxpy ({_solver(program)})"


def solve_with_peer(measures: Measures) -> Answer:
    """The peer's answer, or a `PeerError`. Ctrl-C does not have to wait for a slow one."""
    A, (m, n) = measures.program.A, measures.program.shape
    # An entropy term's cones cost about as much as a hundred rows.
    if (m + (100 if measures.program.reg else 10)) * (A.size + n) <= _QUICK:
        return _first_answer(measures)
    try:
        return in_own_process(_first_answer, measures)
    except OSError as error:
        raise PeerError(str(error)) from None


def _first_answer(measures: Measures) -> Answer:
    """The first answer that holds up, out of a few choices of units."""
    reasons = []
    for units in _choices_of_units(measures):
        try:
            return _verdict(measures, units)
        except PeerError as error:
            reasons.append(str(error))
    raise PeerError(reasons[0])


def _verdict(measures: Measures, units: _Units) -> Answer:
    program = measures.program
    # Clarabel can miss a ray whose cost is small beside the entropy, so an LP looks first.
    has_ray = bool(program.reg) and _solve(_recession(program), units) is None
    x = None if has_ray else _solve(program, units)
    answer = Answer(Status.OPTIMAL, x)
    if x is None:
        # Solvers confuse the two ways to have no optimum. Without an objective, only one is left.
        x = _solve(replace(program, c=np.zeros_like(program.c), reg=0.0), units)
        if x is None:
            return Answer(Status.INFEASIBLE)
        if _solve(_recession(program), units) is not None:
            raise PeerError("it found no optimum of a feasible, bounded problem")
        answer = Answer(Status.UNBOUNDED)
    # An interior-point method leaves errors of its tolerance, not of rounding, where x is zero.
    error = measures.feasibility_error(x, 1e-2 if program.reg else ROUNDING)
    if not error <= 1e-6:
        raise PeerError(f"its own point is infeasible by {error:.1e}")
    return answer


def _recession(program: LinearProgram) -> LinearProgram:
    """The LP over the directions that never leave the program. Its optimum is 0, or −∞."""

    def cone(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return np.where(np.isinf(lower), lower, 0.0), np.where(np.isinf(upper), upper, 0.0)

    rows, columns = cone(program.row_lower, program.row_upper), cone(program.lower, program.upper)
    if program.reg:
        # s log s outgrows any linear gain, so no distance that carries entropy may change.
        for on_rows, chosen, _, _ in entropy_sides(program):
            for side in rows if on_rows else columns:
                side[chosen] = 0.0
    # The cost of a column that cannot move would only spoil the scaling.
    cost = np.where(columns[0] < columns[1], program.c, 0.0)
    return LinearProgram(cost, program.A, *rows, *columns)


def _choices_of_units(measures: Measures) -> Iterator[_Units]:
    """Balanced rows and columns, times a guess at the solution's size; last, the user's units."""
    lower, upper = measures.scaled_bounds()
    sizes = np.abs(np.concatenate((lower, upper)))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    # Bounds that exclude zero say most about the size. The others may be far too loose.
    forcing = np.concatenate((lower[lower > 0], -upper[upper < 0]))
    guesses = [_typical(forcing if len(forcing) else sizes)]
    if len(sizes):
        guesses += [sizes.min(), sizes.max()]
    for size in dict.fromkeys(np.exp2(np.round(np.log2(guesses)))):
        yield _Units(measures.row_unit * size, measures.column_unit * size)
    yield _Units(np.ones_like(measures.row_unit), np.ones_like(measures.column_unit))


def _typical(values: Floats) -> float:
    """The lower quartile of the non-zero magnitudes: too large does less harm than too small."""
    magnitudes = np.abs(values[values != 0])
    return float(np.quantile(magnitudes, 0.25, method="lower")) if len(magnitudes) else 1.0


def _solve(program: LinearProgram, units: _Units) -> Floats | None:
    """The optimal x, or None if cvxpy says that there is none."""
    import cvxpy as cp

    if not len(program.c):
        # cvxpy has no empty variables, and there is nothing to choose.
        holds = (program.row_lower <= 0).all() and (program.row_upper >= 0).all()
        return np.zeros(0) if holds else None
    solver, reasons = _solver(program), []
    for options in _OPTIONS[solver]:
        z = cp.Variable(len(program.c))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem = _scaled_problem(program, units, z)
                problem.solve(solver=solver, **deepcopy(options))
        except Exception as error:  # Solvers raise all sorts, and each means the same here.
            reasons.append(f"{type(error).__name__}: {shorten(str(error), 80)}")
            continue
        if problem.status in (cp.INFEASIBLE, cp.UNBOUNDED, cp.settings.INFEASIBLE_OR_UNBOUNDED):
            return None
        # Clarabel calls a point inaccurate that meets only the reduced tolerances set below.
        nearly = solver == "CLARABEL" and problem.status == cp.OPTIMAL_INACCURATE
        if problem.status == cp.OPTIMAL or nearly:
            x = np.zeros(z.size) if z.value is None else z.value * units.columns
            return np.clip(x, program.lower, program.upper)
        reasons.append(f"it ended with status {problem.status}")
    raise PeerError(reasons[0])


def _scaled_problem(program: LinearProgram, units: _Units, z: Any) -> Any:
    """The program in z = x / units.columns, with row i divided by units.rows[i]."""
    import cvxpy as cp

    A = sp.diags_array(1 / units.rows) @ sp.csr_array(program.A) @ sp.diags_array(units.columns)
    maps = {True: (A, units.rows), False: (sp.eye_array(z.size, format="csr"), units.columns)}

    def distance(on_rows: bool, chosen: Any, bound: Floats) -> Any:
        matrix, unit = maps[on_rows]
        return matrix[np.flatnonzero(chosen)] @ z - bound[chosen] / unit[chosen]

    constraints = []
    for on_rows, lower, upper in (
        (True, program.row_lower, program.row_upper),
        (False, program.lower, program.upper),
    ):
        if (chosen := lower == upper).any():
            constraints.append(distance(on_rows, chosen, lower) == 0)
        if (chosen := (lower < upper) & np.isfinite(lower)).any():
            constraints.append(distance(on_rows, chosen, lower) >= 0)
        if (chosen := (lower < upper) & np.isfinite(upper)).any():
            constraints.append(distance(on_rows, chosen, upper) <= 0)

    cost = program.c * units.columns
    sides = list(entropy_sides(program)) if program.reg else []
    weights = [program.reg * maps[on_rows][1][chosen] for on_rows, chosen, _, _ in sides]
    scale = max((_typical(part) for part in (cost, *weights) if part.any()), default=1.0)
    objective = (cost / scale) @ z
    for (on_rows, chosen, sign, bound), weight in zip(sides, weights, strict=True):
        # With s = ut, s log s − s is u (t log t + (log u − 1) t).
        t, unit = sign * distance(on_rows, chosen, bound), maps[on_rows][1][chosen]
        objective += (weight * (np.log(unit) - 1) / scale) @ t - (weight / scale) @ cp.entr(t)
    return cp.Problem(cp.Minimize(objective), constraints)


def _solver(program: LinearProgram) -> str:
    return "CLARABEL" if program.reg else "HIGHS"


_HIGHS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "infinite_cost": np.inf,
    "infinite_bound": np.inf,
}

_CLARABEL = {
    "max_iter": 500,
    **{f"tol_{name}": 1e-11 for name in ("gap_abs", "gap_rel", "feas")},
    **{f"reduced_tol_{name}": 1e-7 for name in ("gap_abs", "gap_rel", "feas")},
}

# Each solver's settings, tried in order until one gives a verdict.
_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "HIGHS": [{"highs_options": {**_HIGHS, "solver": name}} for name in ("simplex", "ipm")],
    "CLARABEL": [_CLARABEL, {**_CLARABEL, "max_step_fraction": 0.8}],
}
