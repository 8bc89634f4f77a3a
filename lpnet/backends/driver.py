"""The one loop that runs every method. It owns limits, history, reports and the verdict."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from lpnet.backends.reporting import Reporter, unfinished
from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.limits import OutOfTime, within
from lpnet.core.protocol import Certificate, Handover, Outcome, P, Problem, Rounded, Step, Steps
from lpnet.core.settings import Settings
from lpnet.core.status import Progress, Residuals, Status

_SECOND_INTERRUPT = 2.0  # seconds within which another Ctrl-C is passed on to the caller
_last_interrupt = -math.inf
T = TypeVar("T")


def drive(
    problem: Problem[P], steps: Steps[P], settings: Settings, backend: str, method: str
) -> Outcome[P]:
    """Run `steps` until `problem` accepts a claim, a limit is met or the method gives up."""
    run = _Run(problem, settings, backend, method)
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
        outcome = run.conclude(status)
        reporter.finish(outcome)
    if outcome.status is not Status.OPTIMAL and outcome.ray is None:
        warn(unfinished(outcome, settings), ConvergenceWarning)
    return outcome


class _Run(Generic[P]):
    def __init__(self, problem: Problem[P], settings: Settings, backend: str, method: str) -> None:
        self._problem, self._settings, self._names = problem, settings, (backend, method)
        self._began = time.perf_counter()
        self._iterations = 0
        self._users_errors = np.geterr()
        self._history: list[Progress] = []
        self._proof: Certificate[P] | None = None
        self._doubted: Certificate[P] | None = None  # counts only if no point passes the test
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
            if isinstance(step, Handover):
                self._names = step.backend, step.method
                reporter.rename("/".join(self._names))
                continue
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

    def conclude(self, status: Status) -> Outcome[P]:
        point = ray = None
        if status is Status.STALLED:
            self._proof = self._doubted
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
            *self._names, tuple(self._history),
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
        problem, proof, tol = self._problem, step.certificate, self._settings.tol
        if proof is not None and problem.accepts(proof, tol):
            if not (isinstance(problem, Rounded) and problem.doubts(proof, tol)):
                self._proof = proof
                return proof.status
            self._doubted = proof
        if step.point is None:
            return None
        if step.converged:
            if step.at_precision and isinstance(problem, Rounded):
                tol = max(tol, problem.precision())
            return Status.OPTIMAL if self._test(step.point()) <= tol else None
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


def prepared(work: Callable[[], T], settings: Settings) -> tuple[T | Status, Settings]:
    """The result of `work` or the status that ended it, and the settings for the time left."""
    began = time.perf_counter()
    try:
        with within(settings.time_limit):
            result = work()
    except OutOfTime:
        return Status.TIME_LIMIT, settings
    except KeyboardInterrupt:
        if repeats_interrupt():
            raise
        return Status.INTERRUPTED, settings
    if settings.time_limit is None:
        return result, settings
    left = max(settings.time_limit - (time.perf_counter() - began), 0.0)
    return result, replace(settings, time_limit=left)


def no_steps(status: Status) -> Steps[P]:
    """A method that was stopped before it began."""
    yield from ()
    return status
