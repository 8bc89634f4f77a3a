"""The one loop that runs every method. It owns limits, history, reports and the verdict."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import closing
from dataclasses import replace
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from lpnet.backends.reporting import Reporter, explaining_compiles, summary, unfinished
from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.limits import OutOfTime, clock, within
from lpnet.core.protocol import Certificate, Handover, Outcome, P, Problem, Rounded, Step, Steps
from lpnet.core.settings import Settings
from lpnet.core.status import Progress, Residuals, Status, worst

_SECOND_INTERRUPT = 2.0  # seconds within which another Ctrl-C is passed on to the caller
_last_interrupt = -math.inf
_PATIENCE = 0.1  # seconds between two reports on work that takes no steps

T = TypeVar("T")
_Names: TypeAlias = tuple[str, str]  # a backend and its method


def drive(
    problem: Problem[P], steps: Steps[P], settings: Settings, backend: str, method: str
) -> Outcome[P]:
    """Run `steps` until `problem` accepts a claim, a limit is met or the method gives up."""
    run = _Run(problem, settings, backend, method)
    reporter = Reporter(settings, f"{backend}/{method}")
    # A method that overflows fails the optimality test, and the status says so.
    with (
        closing(reporter),
        closing(steps),
        np.errstate(all="ignore"),
        explaining_compiles(settings.verbose),
    ):
        status = _unless_stopped(lambda: run.follow(steps, reporter), settings)
        outcome = run.conclude(status)
        if settings.race is not None:
            return outcome
        reporter.finish(outcome)
    if not has_verdict(outcome):
        warn(unfinished(outcome, settings), ConvergenceWarning)
    return outcome


def has_verdict(outcome: Outcome[Any]) -> bool:
    return outcome.status is Status.OPTIMAL or outcome.ray is not None


def report(outcome: Outcome[Any], settings: Settings, titled: bool = False) -> None:
    """The last word on a solve in several parts. `titled` names a method that has been silent."""
    if settings.verbose:
        title = f"{outcome.backend}/{outcome.method}: " if titled else ""
        print(title + summary(outcome))
    if not has_verdict(outcome):
        warn(unfinished(outcome, settings), ConvergenceWarning)


def attend(
    work: Future[Any], so_far: Outcome[Any], settings: Settings, title: str
) -> Status | None:
    """Wait for another thread to carry on from `so_far`. Returns what cut the wait short."""
    began, callback = clock() - so_far.seconds, settings.callback
    limit = math.inf if settings.time_limit is None else settings.time_limit
    reporter = Reporter(
        Settings(tol=settings.tol, verbose=None if settings.verbose is None else False), title
    )

    def follow() -> Status | None:
        while wait([work], min(_PATIENCE, limit - (clock() - began))).not_done:
            if (seconds := clock() - began) >= limit:
                return Status.TIME_LIMIT
            error = worst(so_far.residuals)
            reporter.update(
                now := Progress(so_far.iterations, seconds, so_far.objective, error), None
            )
            if callback is not None and callback(now):
                return Status.INTERRUPTED
        return None

    with closing(reporter):
        return _unless_stopped(follow, Settings())


class _Run(Generic[P]):
    def __init__(self, problem: Problem[P], settings: Settings, backend: str, method: str) -> None:
        self._problem, self._settings, self._names = problem, settings, (backend, method)
        self._began = clock()
        self._iterations = 0
        self._users_errors: Any = {} if settings.callback is None else np.geterr()
        self._history: list[Progress] = []
        self._certificate: Certificate[P] | None = None
        # Each with its author: a certificate that counts only if no point passes the test, the
        # best point that has been tested, and the best of the others by its estimate.
        self._doubted: tuple[Certificate[P], _Names] | None = None
        self._tested: tuple[P, Residuals, _Names] | None = None
        self._promising: tuple[Callable[[], P], _Names] | None = None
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
        if status is Status.STALLED and self._doubted:
            self._certificate, self._names = self._doubted
        objective, residuals = math.nan, Residuals(math.nan, math.nan, math.nan)
        if self._certificate is not None:
            status, ray = self._certificate.status, self._certificate.ray
        else:
            if status is not Status.OPTIMAL and (self._promising or not self._tested):
                build, author = self._promising or (self._problem.start, self._names)
                self._test(build(), author)
            assert self._tested is not None
            point, residuals, self._names = self._tested
            objective = self._problem.objective(point)
            if status is Status.STALLED and worst(residuals) <= self._settings.tol:
                status = Status.OPTIMAL
        return Outcome(
            status, point, ray, objective, residuals, self._iterations, self._seconds(),
            *self._names, tuple(self._history),
        )  # fmt: skip

    def _seconds(self) -> float:
        return clock() - self._began

    def _limit_met(self) -> Status | None:
        settings = self._settings
        if settings.max_iter is not None and self._iterations >= settings.max_iter:
            return Status.ITERATION_LIMIT
        if settings.time_limit is not None and self._seconds() >= settings.time_limit:
            return Status.TIME_LIMIT
        return Status.INTERRUPTED if settings.race is not None and settings.race.over else None

    def _judge(self, step: Step[P]) -> Status | None:
        problem, certificate, tol = self._problem, step.certificate, self._settings.tol
        if certificate is not None and problem.accepts(certificate, tol):
            if not (isinstance(problem, Rounded) and problem.doubts(certificate, tol)):
                self._certificate = certificate
                return certificate.status
            self._doubted = certificate, self._names
        if step.point is None:
            return None
        if step.converged:
            if step.at_precision and isinstance(problem, Rounded):
                tol = max(tol, problem.precision())
            return Status.OPTIMAL if self._test(step.point(), self._names) <= tol else None
        if step.error <= self._least_error:
            self._promising, self._least_error = (step.point, self._names), step.error
        return None

    def _test(self, point: P, author: _Names) -> float:
        residuals = self._problem.residuals(point)
        if self._tested is None or worst(residuals) < worst(self._tested[1]):
            self._tested = point, residuals, author
        return worst(residuals)


def repeats_interrupt() -> bool:
    """Note a Ctrl-C. Returns whether it follows another so soon that it should be passed on."""
    global _last_interrupt
    before, _last_interrupt = _last_interrupt, time.monotonic()
    return _last_interrupt - before < _SECOND_INTERRUPT


def prepared(work: Callable[[], T], settings: Settings) -> tuple[T | Status, Settings]:
    """The result of `work` or the status that ended it, and the settings for the time left."""
    began = clock()
    with explaining_compiles(settings.verbose):
        result = _unless_stopped(work, settings)
    if settings.time_limit is None:
        return result, settings
    left = max(settings.time_limit - (clock() - began), 0.0)
    return result, replace(settings, time_limit=left)


def _unless_stopped(work: Callable[[], T], settings: Settings) -> T | Status:
    try:
        with within(settings.time_limit):
            if settings.race is not None:
                settings.race.enter()
            return work()
    except OutOfTime:
        return Status.TIME_LIMIT
    except KeyboardInterrupt:
        if repeats_interrupt():
            raise
        return Status.INTERRUPTED


def no_steps(status: Status) -> Steps[P]:
    """A method that was stopped before it began."""
    yield from ()
    return status
