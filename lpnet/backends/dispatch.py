"""Choose the backend and method for a linear program, by its structure, and drive it."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from lpnet.backends.automatic import BARRIER, NETWORK, automatic
from lpnet.backends.barrier.method import barrier
from lpnet.backends.dln.gauss_newton import gauss_newton
from lpnet.backends.driver import drive, prepared
from lpnet.backends.lp.pipeline import LinearMethod
from lpnet.backends.lp.problem import LinearProblem
from lpnet.backends.lp.rays import with_certificates
from lpnet.core.arrays import Matrix
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Handover, Outcome, Steps
from lpnet.core.remote import Remote
from lpnet.core.settings import Settings, choose, require_no_reg
from lpnet.core.status import Status

if TYPE_CHECKING:
    from lpnet.backends.flow.network import FlowNetwork
    from lpnet.backends.transport.structure import Embedded

_TRANSPORT_METHODS = "newton", "sinkhorn"  # of the backend "entropic", for that structure alone
_SIMPLEX = "network-simplex"  # the one method of the backend "flow"


def _first_order(name: str, settings: Settings) -> LinearMethod:
    from lpnet.backends.dln.first_order.restarts import first_order

    return first_order(name, settings.max_iter)


def _highs(settings: Settings) -> LinearMethod:
    from lpnet.backends.highs.backend import Highs

    return Highs(settings)


# The methods for any program, by backend, with its default first.
METHODS: dict[str, dict[str, Callable[[Settings], LinearMethod]]] = {
    "dln": {
        "gauss-newton": lambda settings: gauss_newton,
        **{name: partial(_first_order, name) for name in ("gd", "hadamard", "hadamard+")},
    },
    "barrier": {"predictor-corrector": lambda settings: barrier},
    "entropic": {"mirror": partial(_first_order, "mirror")},
    "highs": {"highs": _highs},
}
ALL_METHODS = {
    **METHODS,
    "entropic": (*_TRANSPORT_METHODS, "mirror"),
    "flow": (_SIMPLEX,),
    "concurrent": (),
}
"""The same, with those that need some structure. "concurrent" takes the methods of "auto"."""


def solve_program(
    program: LinearProgram, settings: Settings, warm: Point | None = None
) -> Outcome[Point]:
    """`warm` is a point of this program, near its optimum."""
    backend, method = settings.backend, settings.method
    if settings.vertex:
        from lpnet.backends.highs.crossover import solve_at_vertex

        return solve_at_vertex(partial(solve_program, program, warm=warm), program, settings)
    if backend == "concurrent":
        from lpnet.backends.highs.concurrent import solve_concurrently

        return solve_concurrently(partial(solve_program, program, warm=warm), settings)
    if backend == "flow" or (backend, method) == ("auto", _SIMPLEX):
        require_flow_options(settings)
        if (transport := _transport(program)) is not None:
            return _solve_transport(program, transport, settings, warm)
        if (network := _network(program)) is not None:
            return solve_flow(program, network, settings, warm)
        raise ValueError(
            "backend 'flow' needs network structure: once each row is scaled, every variable has "
            "at most one +1, one −1 and no other coefficient; use backend='dln'"
        )
    if backend in ("auto", "entropic") and method in (None, *_TRANSPORT_METHODS):
        if settings.big_m is None and (transport := _transport(program)) is not None:
            return _solve_transport(program, transport, settings, warm)
        if method is not None:
            raise ValueError(
                f"method {method!r} needs transport structure (non-negative variables "
                "whose row and column sums are fixed) and no big_m; use method='mirror'"
            )
    plain = method is settings.big_m is None and not program.reg
    if backend == "auto" and plain and (network := _network(program)) is not None:
        return solve_flow(program, network, settings, warm)
    choose(ALL_METHODS, settings, "dln")  # its errors list them all
    return solve_general(program, settings, warm)


def solve_general(
    program: LinearProgram, settings: Settings, warm: Point | None = None
) -> Outcome[Point]:
    """By one of `METHODS`, whatever structure the program has."""
    names, method = _general_method(program, settings)
    problem = LinearProblem(program, warm)
    return drive(problem, _general_steps(problem, method, settings), settings, *names)


def _general_method(
    program: LinearProgram, settings: Settings
) -> tuple[tuple[str, str], LinearMethod]:
    if settings.backend == "auto" and settings.method is settings.big_m is None and not program.reg:
        return BARRIER, automatic
    backend, name = choose(METHODS, settings, "dln")
    require_no_reg(replace(settings, backend=backend))
    return (backend, name), METHODS[backend][name](settings)


def solve_wide(
    inequalities: Matrix,
    equations: Any,
    program_of: Callable[[Remote], LinearProgram],
    settings: Settings,
    lifetime: ExitStack,
) -> tuple[LinearProgram, Outcome[Point]] | Status:
    """The program, whose matrix lasts for `lifetime`, and how its solve ended.

    A solve that is stopped before the matrix is ready has only a status, as no point can be judged.
    """
    from lpnet.cluster.matrix import on_workers

    def judge() -> LinearProblem:
        problem = LinearProblem(program_of(on_workers(equations, "A_eq", lifetime, inequalities)))
        _ = problem.scaling  # these take passes, which must not be left for after the time limit
        return problem

    problem, settings = prepared(judge, settings)
    if isinstance(problem, Status):
        return problem
    steps = _general_steps(problem, gauss_newton, settings)
    return problem.program, drive(problem, steps, settings, *NETWORK)


def require_flow_options(settings: Settings) -> None:
    """Raise a ValueError for an option that the network simplex cannot honour."""
    choose({"flow": (_SIMPLEX,)}, settings, "flow")
    for name in ("reg", "big_m"):
        if getattr(settings, name) is not None:
            raise ValueError(f"backend 'flow' cannot solve with {name}; use backend='dln'")


def _general_steps(
    problem: LinearProblem, method: LinearMethod, settings: Settings
) -> Steps[Point]:
    if settings.big_m is None:
        steps = method(problem, settings.tol)
    else:
        from lpnet.backends.lp.big_m import with_big_m

        steps = with_big_m(problem, method, settings.tol, settings.big_m)
    return with_certificates(steps, problem, method, settings.tol)


def _solve_transport(
    program: LinearProgram, transport: "Embedded", settings: Settings, warm: Point | None
) -> Outcome[Point]:
    problem, (names, steps) = LinearProblem(program), transport.method(settings, warm)
    return drive(problem, _or_else_general(steps, problem, settings), settings, *names)


def solve_flow(
    program: LinearProgram, network: "FlowNetwork", settings: Settings, warm: Point | None
) -> Outcome[Point]:
    from lpnet.backends.flow.method import network_steps
    from lpnet.backends.flow.problem import FlowProblem

    problem = FlowProblem(program, warm)
    steps = network_steps(network, problem, settings.tol)
    return drive(problem, _or_else_general(steps, problem, settings), settings, "flow", _SIMPLEX)


def _or_else_general(
    steps: Steps[Point], problem: LinearProblem, settings: Settings
) -> Steps[Point]:
    """The steps of a method for some structure. Under `auto`, a general one follows a stall."""
    ending = yield from steps
    if ending is None and settings.backend == "auto" and settings.method is None:
        names, method = _general_method(problem.program, settings)
        yield Handover.to(*names)
        yield from _general_steps(problem, method, settings)
    return ending


def _network(program: LinearProgram) -> "FlowNetwork | None":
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
