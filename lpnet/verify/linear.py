"""The check of a linear program's answer against cvxpy's."""

import math

from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram
from lpnet.core.status import Status
from lpnet.verify.check import Check, compared, peer_failed
from lpnet.verify.measures import Measures
from lpnet.verify.peer import PeerError, peer_name, solve_with_peer


def check_program(program: LinearProgram, status: Status, x: Floats | None, tol: float) -> Check:
    """Compare the point `x` with cvxpy's optimum, or without one, `status` with its verdict."""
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
