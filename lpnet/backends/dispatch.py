"""Send a linear program to the backend that suits its structure."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from lpnet.backends import linear
from lpnet.backends.driver import drive
from lpnet.core.optimality import LinearProblem
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings, choose

if TYPE_CHECKING:
    from lpnet.backends.flow.network import Network
    from lpnet.backends.transport.structure import Embedded

_TRANSPORT_METHODS = ("newton", "sinkhorn")
_SIMPLEX = "network-simplex"


def solve_program(
    program: LinearProgram, settings: Settings, warm: Point | None = None
) -> Outcome[Point]:
    """`warm` is a point of this program, near its optimum."""
    if settings.backend == "flow" or (settings.backend, settings.method) == ("auto", _SIMPLEX):
        return _solve_by_simplex(program, settings, warm)
    if settings.backend in ("auto", "entropic") and settings.method in (None, *_TRANSPORT_METHODS):
        transport = _transport(program) if settings.big_m is None else None
        if transport is not None:
            method = settings.method or _TRANSPORT_METHODS[0]
            steps = transport.steps("entropic", method, settings.tol, warm)
            problem = LinearProblem(program)
            steps = linear.or_else_general(steps, problem, settings)
            return drive(problem, steps, settings, "entropic", method)
        if settings.method is not None:
            raise ValueError(
                f"method {settings.method!r} needs transport structure (non-negative variables "
                "whose row and column sums are fixed) and no big_m; use method='mirror'"
            )
    plain = settings.method is settings.big_m is None and not program.reg
    if settings.backend == "auto" and plain and (network := _network(program)) is not None:
        from lpnet.backends.flow.solve import solve_network

        return solve_network(program, network, settings, warm)
    choose({**linear.METHODS, "flow": (_SIMPLEX,)}, settings, "dln")  # its errors list them all
    return linear.solve_program(program, settings, warm)


def require_flow_options(settings: Settings) -> None:
    """Raise a ValueError for an option that the network simplex cannot honour."""
    choose({"flow": (_SIMPLEX,)}, settings, "flow")
    for name in ("reg", "big_m"):
        if getattr(settings, name) is not None:
            raise ValueError(f"backend 'flow' cannot solve with {name}; use backend='dln'")


def _solve_by_simplex(
    program: LinearProgram, settings: Settings, warm: Point | None
) -> Outcome[Point]:
    require_flow_options(settings)
    if (transport := _transport(program)) is not None:
        steps = transport.steps("flow", _SIMPLEX, settings.tol, warm)
        return drive(LinearProblem(program), steps, settings, "flow", _SIMPLEX)
    if (network := _network(program)) is None:
        raise ValueError(
            "backend 'flow' needs network structure: once each row is scaled, every variable has "
            "at most one +1, one −1 and no other coefficient; use backend='dln'"
        )
    from lpnet.backends.flow.solve import solve_network

    return solve_network(program, network, settings, warm)


def _network(program: LinearProgram) -> "Network | None":
    """Most programs are ruled out by their count of entries, or by a dense matrix's first lines."""
    A, (m, n) = program.A, program.shape
    if isinstance(A, np.ndarray):
        row = np.abs(A[:1][A[:1] != 0])
        if np.count_nonzero(A[:, :1]) > 2 or (row != row[:1]).any() or np.count_nonzero(A) > 2 * n:
            return None
        A = sp.csc_array(A)
    if A.nnz > 2 * n or (np.diff(A.indptr) > 2).any():
        return None
    size, magnitudes = np.ones(m), np.abs(A.data)
    size[A.indices] = magnitudes
    if not np.array_equal(magnitudes, size[A.indices]):
        return None
    from lpnet.backends.flow.network import find_network

    return find_network(program, A, size)


def _transport(program: LinearProgram) -> "Embedded | None":
    """Most programs are ruled out here, before anything is imported or copied."""
    A, n = program.A, program.shape[1]
    if not n or not np.array_equal(program.row_lower, program.row_upper):
        return None
    if isinstance(A, np.ndarray):
        if np.count_nonzero(A[:, 0]) != 2 or np.count_nonzero(A) != 2 * n:
            return None
        A = sp.csc_array(A)
    if A.nnz != 2 * n or (np.diff(A.indptr) != 2).any():
        return None
    from lpnet.backends.transport.structure import find_transport

    return find_transport(program, A)
