"""The check of a linear program's answer against cvxpy's."""

import math
from dataclasses import replace

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram
from lpnet.core.status import Status
from lpnet.verify.check import Check, compared, peer_failed
from lpnet.verify.measures import Measures
from lpnet.verify.peer import PeerError, peer_name, solve_with_peer

_EXACT, _ROUNDED = 1e-13, 3e-8  # between these, a row's violation is put down to printed digits
_ROOM = 1e-9  # of a row's terms; dependent equations that are too sharp defeat the peer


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

    precision = precision_of(lp.A, np.concatenate((lp.row_lower, lp.row_upper)))
    if x is not None and _EXACT < Measures(lp).feasibility_error(x, 1e-3) <= max(
        _ROUNDED, precision
    ):
        activity, room = lp.A @ x, _ROOM * (abs(lp.A) @ np.abs(x)) * (not lp.reg)
        move = activity - np.clip(activity, lp.row_lower, lp.row_upper)
        lp = replace(lp, row_lower=lp.row_lower + move - room, row_upper=lp.row_upper + move + room)
    return lp


def _check(program: LinearProgram, status: Status, x: Floats | None, tol: float) -> Check:
    measures, name = Measures(program), peer_name(program)
    feasibility = math.nan if x is None else measures.feasibility_error(x)
    try:
        peer = solve_with_peer(measures)
    except PeerError as error:
        return peer_failed(name, str(error), feasibility)
    optimum = math.nan if peer.x is None else measures.objective(peer.x)
    if x is not None and peer.x is not None:
        error_in_objective = measures.objective_error(x, peer.x)
        return compared(name, optimum, error_in_objective, feasibility, tol)
    agreed = x is None and status == peer.status
    remark = f"both say {status}" if agreed else f"{status}, but the reference says {peer.status}"
    return Check(agreed, name, optimum, math.nan, feasibility, _remark=remark)
