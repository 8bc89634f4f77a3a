"""Solve a transport problem: choose the method, take out the empty bins, and drive it."""

from collections.abc import Callable
from dataclasses import replace

from lpnet.backends.driver import drive
from lpnet.backends.transport.exact import exact
from lpnet.backends.transport.levels import Level
from lpnet.backends.transport.occupied import Occupied
from lpnet.backends.transport.problem import Plan, TransportProblem
from lpnet.backends.transport.recentred import with_recentring
from lpnet.core.protocol import Outcome, Step, Steps, restored
from lpnet.core.settings import Settings, choose

TransportMethod = Callable[[Level, float, float, Plan | None], Steps[Plan]]
"""Starts a method on a level, with reg, tol and an earlier plan."""


def _simplex(level: Level, reg: float, tol: float, warm: Plan | None) -> Steps[Plan]:
    return exact(level, warm)


def _scaling(newton: bool) -> TransportMethod:
    def method(level: Level, reg: float, tol: float, warm: Plan | None) -> Steps[Plan]:
        if not reg:
            return exact(level, warm)
        from lpnet.backends.transport.entropic.anneal import anneal

        return anneal(level, reg, tol, warm, newton)

    return method


def _network(level: Level, reg: float, tol: float, warm: Plan | None) -> Steps[Plan]:
    from lpnet.backends.transport.network import network

    return network(level, reg, tol)


METHODS: dict[str, dict[str, TransportMethod]] = {
    "entropic": {"newton": _scaling(newton=True), "sinkhorn": _scaling(newton=False)},
    "flow": {"network-simplex": _simplex},
    "dln": {"gauss-newton": _network},
}


def solve_transport(
    problem: TransportProblem, settings: Settings, warm: Plan | None
) -> Outcome[Plan]:
    backend, name = choose(METHODS, settings, "entropic")
    steps = transport_steps(problem, backend, name, settings.tol, warm)
    return drive(problem, steps, settings, backend, name)


def transport_steps(
    problem: TransportProblem, backend: str, name: str, tol: float, warm: Plan | None
) -> Steps[Plan]:
    if backend == "flow" and problem.reg:
        raise ValueError("backend 'flow' cannot solve with reg; use backend='entropic'")
    if not problem.a.any():
        yield Step(0.0, iterations=0, point=problem.start, converged=True)
        return None
    occupied = Occupied(problem)
    if problem.has_bans and (problem.reg or backend == "dln"):
        # Potentials that run off prove nothing. The simplex says whether there is a plan at all.
        for step in restored(_with_rays(exact(occupied.level, None), occupied), occupied.restore):
            yield Step(1.0, iterations=0, point=step.point, certificate=step.certificate)
            if step.converged and step.point is not None:
                warm = warm or step.point()
                break
        if problem.reg:
            occupied = occupied.without_stranded_dust()

    def method(level: Level, start: Plan | None) -> Steps[Plan]:
        return METHODS[backend][name](level, problem.reg, tol, start)

    warm = warm and occupied.reduce(warm)
    steps = with_recentring(method, occupied.level, warm, problem.reg, lambda: problem.typical)
    yield from restored(_with_rays(steps, occupied), occupied.restore)
    return None


def _with_rays(steps: Steps[Plan], occupied: Occupied) -> Steps[Plan]:
    for step in steps:
        if step.certificate is not None:
            step.certificate = replace(
                step.certificate, ray=occupied.restore_ray(step.certificate.ray)
            )
        yield step
    return None
