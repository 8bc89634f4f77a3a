"""The one loop that runs every method. It owns limits, history, reports and the verdict."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from typing import Generic

import numpy as np

from lpnet.backends.reporting import Reporter
from lpnet.core.deadline import OutOfTime, within
from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.protocol import Outcome, P, Problem, Proof, Step, Steps
from lpnet.core.settings import Settings
from lpnet.core.status import Progress, Residuals, Status

_SECOND_INTERRUPT = 2.0  # seconds within which another Ctrl-C is passed on to the caller
_last_interrupt = -math.inf


def drive(
    problem: Problem[P], steps: Steps[P], settings: Settings, backend: str, method: str
) -> Outcome[P]:
    """Run `steps` until `problem` accepts a claim, a limit is met or the method gives up."""
    run = _Run(problem, settings)
    reporter = Reporter(settings, f"{backend}/{method}")
    # A method that overflows fails the optimality test, and the status says so.
    with closing(reporter), closing(steps), np.errstate(all="ignore"):
        try:
            with within(settings.time_limit):
                status = run.follow(steps, reporter)
        except OutOfTime:
            status = Status.TIME_LIMIT
        except KeyboardInterrupt:
            if repeats_interrupt():
                raise
            status = Status.INTERRUPTED
        outcome = run.conclude(status, backend, method)
        reporter.finish(outcome)
    if outcome.status is not Status.OPTIMAL and outcome.ray is None:
        warn(_unfinished(outcome, settings), ConvergenceWarning)
    return outcome


class _Run(Generic[P]):
    def __init__(self, problem: Problem[P], settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._began = time.perf_counter()
        self._iterations = 0
        self._users_errors = np.geterr()
        self._history: list[Progress] = []
        self._proof: Proof[P] | None = None
        self._tested: tuple[P, Residuals] | None = None  # the best point that has been tested
        self._promising: Callable[[], P] | None = None  # the best of the others, by its estimate
        self._least_error = math.inf

    def follow(self, steps: Steps[P], reporter: Reporter) -> Status:
        callback = self._settings.callback
        while (limit := self._limit_met()) is None:
            try:
                step = next(steps)
            except StopIteration as end:
                return end.value or Status.STALLED
            self._iterations += step.iterations
            progress = Progress(self._iterations, self._seconds(), step.objective, step.error)
            verdict = self._judge(step)
            reporter.update(progress, step.stage)
            stop = False
            if step.iterations:
                self._history.append(progress)
                if callback is not None:
                    with np.errstate(**self._users_errors), within(None):
                        stop = bool(callback(progress))
            if verdict or stop:
                return verdict or Status.INTERRUPTED
        return limit

    def conclude(self, status: Status, backend: str, method: str) -> Outcome[P]:
        point = ray = None
        objective, residuals = math.nan, Residuals(math.nan, math.nan, math.nan)
        if self._proof is not None:
            status, ray = self._proof.status, self._proof.ray
        else:
            if status is not Status.OPTIMAL and (self._promising or not self._tested):
                self._test((self._promising or self._problem.start)())
            assert self._tested is not None
            point, residuals = self._tested
            objective = self._problem.objective(point)
            if status is Status.STALLED and _worst(residuals) <= self._settings.tol:
                status = Status.OPTIMAL
        return Outcome(
            status, point, ray, objective, residuals, self._iterations, self._seconds(),
            backend, method, tuple(self._history),
        )  # fmt: skip

    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _limit_met(self) -> Status | None:
        settings = self._settings
        if settings.max_iter is not None and self._iterations >= settings.max_iter:
            return Status.ITERATION_LIMIT
        if settings.time_limit is not None and self._seconds() >= settings.time_limit:
            return Status.TIME_LIMIT
        return None

    def _judge(self, step: Step[P]) -> Status | None:
        if step.proof is not None and self._problem.accepts(step.proof, self._settings.tol):
            self._proof = step.proof
            return step.proof.status
        if step.point is None:
            return None
        if step.converged:
            return Status.OPTIMAL if self._test(step.point()) <= self._settings.tol else None
        if step.error <= self._least_error:
            self._promising, self._least_error = step.point, step.error
        return None

    def _test(self, point: P) -> float:
        residuals = self._problem.residuals(point)
        if self._tested is None or _worst(residuals) < _worst(self._tested[1]):
            self._tested = point, residuals
        return _worst(residuals)


def _worst(residuals: Residuals) -> float:
    return math.inf if math.isnan(sum(residuals)) else max(residuals)


def repeats_interrupt() -> bool:
    """Note a Ctrl-C. Returns whether it follows another so soon that it should be passed on."""
    global _last_interrupt
    before, _last_interrupt = _last_interrupt, time.monotonic()
    return _last_interrupt - before < _SECOND_INTERRUPT


def _unfinished(outcome: Outcome[P], settings: Settings) -> str:
    primal, dual, gap = outcome.residuals
    return (
        f"the solve ended with status '{outcome.status}' after {outcome.iterations} iterations. "
        f"Its best point has residuals primal {primal:.1e}, dual {dual:.1e} and gap {gap:.1e}, "
        f"against tol={settings.tol:g}"
    )
