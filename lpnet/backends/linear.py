"""Solve a linear program: choose the method, wrap it in its reductions, and drive it."""

import math
from collections.abc import Callable
from functools import partial

from lpnet.backends.diagnosis import with_proofs
from lpnet.backends.driver import drive
from lpnet.backends.search import LinearMethod
from lpnet.core.optimality import LinearProblem
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Handover, Outcome, Steps
from lpnet.core.settings import Settings, choose


def _gauss_newton(settings: Settings) -> LinearMethod:
    from lpnet.backends.dln.gauss_newton import train
    from lpnet.backends.pipeline import through_reductions

    return through_reductions(train)


def _first_order(name: str, settings: Settings) -> LinearMethod:
    from lpnet.backends.first_order.method import first_order

    return first_order(name, settings.max_iter)


def _highs(settings: Settings) -> LinearMethod:
    if settings.reg is not None:
        raise ValueError("backend 'highs' cannot solve with reg; use backend='dln'")
    from lpnet.backends.highs import Highs

    return Highs(settings)


# Each backend's methods, its default first. A method is imported only when it is chosen.
METHODS: dict[str, dict[str, Callable[[Settings], LinearMethod]]] = {
    "dln": {
        "gauss-newton": _gauss_newton,
        **{name: partial(_first_order, name) for name in ("gd", "hadamard", "hadamard+")},
    },
    "entropic": {"mirror": partial(_first_order, "mirror")},
    "highs": {"highs": _highs},
}


def solve_program(
    program: LinearProgram, settings: Settings, warm: Point | None = None
) -> Outcome[Point]:
    backend, name = choose(METHODS, settings, "dln")
    method, problem = METHODS[backend][name](settings), LinearProblem(program, warm)
    return drive(problem, _steps(problem, method, settings), settings, backend, name)


def or_else_general(
    steps: Steps[Point], problem: LinearProblem, settings: Settings
) -> Steps[Point]:
    """The steps of a method for some structure. Under `auto`, Gauss–Newton follows a stall."""
    ending = yield from steps
    if ending is None and settings.backend == "auto" and settings.method is None:
        stage = "dln/gauss-newton takes over"
        yield Handover(math.inf, iterations=0, stage=stage, backend="dln", method="gauss-newton")
        yield from _steps(problem, _gauss_newton(settings), settings)
    return ending


def _steps(problem: LinearProblem, method: LinearMethod, settings: Settings) -> Steps[Point]:
    if settings.big_m is None:
        steps = method(problem, settings.tol)
    else:
        from lpnet.backends.within_total import within_total

        steps = within_total(problem, method, settings.tol, settings.big_m)
    return with_proofs(steps, problem, method, settings.tol)
