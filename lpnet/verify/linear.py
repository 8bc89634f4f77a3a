"""The check of a linear program's answer against cvxpy's: by HiGHS, or under `reg` by Clarabel.

Their tolerances are absolute, so the peer gets the program in units that balance it. It is trusted
no more than we are: if its own point is infeasible, it has failed, and that is never an agreement.
"""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from textwrap import shorten
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.errors import ignoring_warnings
from lpnet.core.program import LinearProgram
from lpnet.core.status import Status
from lpnet.verify.check import Check, compared, peer_failed
from lpnet.verify.measures import ZERO_FLOOR, Measures, bound_pairs, entropy_sides

_EXACT, _PRINTED = 1e-13, 3e-8  # between these, a row's violation is put down to printed digits
_ROOM = 1e-9  # of a row's terms; dependent equations that are too sharp defeat the peer
_QUICK = 1e7  # rows × entries, up to which a peer is done in about a second

# Tighter than the check's own limit, and with no finite number taken for zero or infinity.
_HIGHS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "infinite_cost": np.inf,
    "infinite_bound": np.inf,
}

# Clarabel aims far below that limit too, and may settle for a tenth of it.
_CLARABEL = {
    "max_iter": 500,
    **{f"tol_{name}": 1e-11 for name in ("gap_abs", "gap_rel", "feas")},
    **{f"reduced_tol_{name}": 1e-7 for name in ("gap_abs", "gap_rel", "feas")},
}

# Each solver's settings, tried in order until one gives a verdict.
_OPTIONS: dict[str, list[dict[str, Any]]] = {
    # HiGHS's own choice is the simplex. The earliest cvxpy has no way to name another.
    "HIGHS": [_HIGHS, {**_HIGHS, "highs_options": {"solver": "ipm"}}],
    "CLARABEL": [_CLARABEL, {**_CLARABEL, "max_step_fraction": 0.8}],
}


def check_program(program: LinearProgram, status: Status, x: Floats | None, tol: float) -> Check:
    """Compare the point `x` with cvxpy's optimum, or without one, `status` with its verdict.

    The peer takes rounding in the data at its word. If it disagrees, it gets the data without.
    """
    check = _check(program, status, x, tol)
    if check.ok:
        return check
    from lpnet.core.noise import without_noise  # it loads numba

    clean = without_noise(program) or program
    if (plain := _met_by(clean, x)) is program:
        return check
    again = _check(plain, status, x, tol)
    if not again.ok:
        return check
    error = math.nan if x is None else Measures(clean).feasibility_error(x)
    return replace(
        again, reference=f"{again.reference}, without the data's rounding", feasibility_error=error
    )


def _met_by(lp: LinearProgram, x: Floats | None) -> LinearProgram:
    """The program with its rows moved to x, if x misses them by no more than rounding."""
    from lpnet.core.noise import precision_of

    precision = max(_PRINTED, precision_of(lp.A, lp.sides))
    if x is not None and _EXACT < Measures(lp).feasibility_error(x, 1e-3) <= precision:
        activity, room = lp.A @ x, _ROOM * (abs(lp.A) @ np.abs(x)) * (not lp.reg)
        move = activity - np.clip(activity, lp.row_lower, lp.row_upper)
        lp = replace(lp, row_lower=lp.row_lower + move - room, row_upper=lp.row_upper + move + room)
    return lp


def _check(program: LinearProgram, status: Status, x: Floats | None, tol: float) -> Check:
    measures, name = Measures(program), f"cvxpy ({_solver(program)})"
    feasibility = math.nan if x is None else measures.feasibility_error(x)
    try:
        peer = _solve_with_peer(measures)
    except PeerError as error:
        return peer_failed(name, str(error), feasibility)
    optimum = math.nan if peer.x is None else measures.objective(peer.x)
    if x is not None and peer.x is not None:
        error_in_objective = measures.objective_error(x, peer.x)
        return compared(name, optimum, error_in_objective, feasibility, tol)
    agreed = x is None and status == peer.status
    remark = f"both say {status}" if agreed else f"{status}, but the reference says {peer.status}"
    return Check(agreed, name, optimum, math.nan, feasibility, _remark=remark)


class PeerError(Exception):
    """The peer gave no answer that can be trusted."""


class Answer(NamedTuple):
    """The peer's verdict, with its point if that is `optimal`."""

    status: Status
    x: Floats | None = None


class _Units(NamedTuple):
    rows: Floats
    columns: Floats


def _solve_with_peer(measures: Measures) -> Answer:
    """The peer's answer, or a `PeerError`. Ctrl-C does not have to wait for a slow one."""
    A, (m, n) = measures.program.A, measures.program.shape
    # An entropy term's cones cost about as much as a hundred rows.
    if (m + (100 if measures.program.reg else 10)) * (A.size + n) <= _QUICK:
        return _first_answer(measures)
    from lpnet.cluster.processes import in_own_process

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
    error = measures.feasibility_error(x, 1e-2 if program.reg else ZERO_FLOOR)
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
            with ignoring_warnings():
                problem = _scaled_problem(program, units, z)
                problem.solve(solver=solver, **deepcopy(options))
        except Exception as error:  # Solvers raise all sorts, and each means the same here.
            reasons.append(f"{type(error).__name__}: {shorten(str(error), 80)}")
            continue
        if problem.status in (cp.INFEASIBLE, cp.UNBOUNDED, cp.settings.INFEASIBLE_OR_UNBOUNDED):
            return None
        # Clarabel calls a point inaccurate that meets only the reduced tolerances.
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
    for on_rows, lower, upper in bound_pairs(program):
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
