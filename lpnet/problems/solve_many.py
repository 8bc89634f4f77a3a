"""Many models in one call, on this machine's cores or a cluster's."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, NoReturn

from lpnet.backends.dispatch import ALL_METHODS, solve_program
from lpnet.backends.driver import repeats_interrupt
from lpnet.backends.reporting import Tally, say
from lpnet.cluster.batch import Failure, attempt
from lpnet.cluster.processes import YOURS, arrivals
from lpnet.cluster.tasks import checked_client, heed_cancellation
from lpnet.core.errors import ConvergenceWarning, NoSolutionError, holding_back, warn
from lpnet.core.limits import clock
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings, choose, require_no_reg
from lpnet.core.status import Progress, Status
from lpnet.modeling.lowered import Lowered
from lpnet.modeling.model import Model
from lpnet.modeling.result import ModelResult
from lpnet.problems import unsolved
from lpnet.verify.check import Check

_GRACE = 0.5  # seconds after the time limit, in which solves under way hand in their best points


def solve_many(
    models: Iterable[Model],
    *,
    client: Any = None,
    backend: str = "auto",
    method: str | None = None,
    reg: float | None = None,
    big_m: float | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: ModelResult | Iterable[ModelResult | None] | None = None,
    verbose: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
    vertex: bool = False,
) -> list[ModelResult]:
    """Solve many models, on this machine's cores or a cluster's.

    One model's trouble leaves the others alone. A model whose solve raises an error gets the status
    `stalled`, and one that the batch did not reach gets `time_limit` or `interrupted`. Asking those
    for values raises a `NoSolutionError` that gives the cause.

    Parameters
    ----------
    models : iterable of Model
        The models. Each gets its values, as from its own `solve`.
    client : dask.distributed.Client, optional
        The cluster to run on. Without one, a batch that lasts over a second goes on in a process
        for each core, up to `OMP_NUM_THREADS`. That needs neither Dask nor a `__main__` guard.
    backend : str, default "auto"
        As in `Model.solve`.
    method : str, optional
        One of the backend's methods, by default its first.
    reg : float, optional
        The weight of each model's entropy term, as in `Model.solve`.
    big_m : float, optional
        Solves each model with the row 1ᵀx + s = M.
    tol : float, default 1e-8
        The largest relative residual that counts as optimal.
    max_iter : int, optional
        Stops each model after this many iterations.
    time_limit : float, optional
        Stops the batch as a whole after this many seconds. Solves under way get half a second more
        to hand in their best points.
    warm_start : ModelResult or iterable of ModelResult, optional
        One earlier result for all models, or a result or None for each.
    verbose : bool, optional
        True prints a line per model and False nothing. None shows a progress bar after two seconds,
        on a terminal or in a notebook.
    callback : callable, optional
        Receives a `Progress` as each model ends, and may return True to stop the batch. Its
        `iteration` counts the models ended, and its `error` is the share still to do.
    vertex : bool, default False
        Ends each solve at a basic solution, as in `Model.solve`.

    Returns
    -------
    list of ModelResult
        One result for each model, in order.

    Warns
    -----
    ConvergenceWarning
        Once, if some models have no verdict. It names the first five.

    Examples
    --------
    >>> import lpnet
    >>> def diet(protein):
    ...     m = lpnet.Model()
    ...     x = m.var(2, ub=4)
    ...     m.add(3 * x[0] + x[1] >= protein)
    ...     return m.minimize(2 * x[0] + x[1])
    >>> results = lpnet.solve_many(diet(protein) for protein in (3, 14, 99))
    >>> [str(res.status) for res in results]
    ['optimal', 'optimal', 'infeasible']
    """
    settings = Settings(
        backend, method, reg, big_m, tol, max_iter, time_limit, verbose, callback, vertex
    )
    _check_choices(settings)
    if client is not None:
        checked_client(client)
    listed = _listed(models)
    batch = _Batch(listed, _warm_starts(warm_start, len(listed)), settings)
    try:
        stopped = batch.run(client)
    except KeyboardInterrupt:
        if repeats_interrupt():
            raise
        stopped = Status.INTERRUPTED
    results = batch.results(stopped)
    if complaint := _complaint(results):
        warn(complaint, ConvergenceWarning)
    return results


class _Countdown:
    """A time limit that travels as the seconds left, since clocks differ between machines."""

    def __init__(self, seconds: float) -> None:
        self._end = clock() + seconds

    def left(self) -> float:
        return self._end - clock()

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return _Countdown, (self.left(),)


class _Terms(NamedTuple):
    settings: Settings
    countdown: _Countdown


class _Item(NamedTuple):
    program: LinearProgram
    warm: Point | None


def _solve(
    terms: _Terms,
    item: _Item,
    watch: Callable[[Progress], object] = lambda _: heed_cancellation(),
) -> Outcome[Point] | None:
    """The outcome, or None if the time is up already."""
    if (left := terms.countdown.left()) <= 0:
        return None
    limit = left if left < math.inf else None
    with holding_back(ConvergenceWarning):
        settings = replace(terms.settings, time_limit=limit, callback=watch)
        return solve_program(item.program, settings, item.warm)


class _Batch:
    """Only programs and outcomes travel, so each result is made here, on the caller's own model."""

    def __init__(
        self, models: list[Model], starts: list[ModelResult | None], settings: Settings
    ) -> None:
        self._models, self._settings, self._began = models, settings, clock()
        limit = math.inf if settings.time_limit is None else settings.time_limit
        self._terms = _Terms(replace(settings, verbose=False, callback=None), _Countdown(limit))
        self._items: dict[int, _Item] = {}
        self._lowered: dict[int, Lowered | None] = {}
        self._ended: dict[int, ModelResult] = {}
        for k, (model, start) in enumerate(zip(models, starts, strict=True)):
            try:
                program, lowered = model._linear(settings.reg)
            except Exception as error:
                self._record(k, Failure.of(error))
                continue
            warm = None if start is None else start._start(program, lowered, model._scope)
            self._items[k], self._lowered[k] = _Item(program, warm), lowered

    def run(self, client: Any) -> Status:
        """Returns the status of any model that is left over."""
        numbers, items = list(self._items), list(self._items.values())
        entries = max((item.program.A.size for item in items), default=0)
        bar = Tally("solve_many", len(self._models), self._settings.verbose)
        solve_here = partial(_solve, watch=lambda _: bar.show(len(self._ended)))
        stream = arrivals(client, _solve, self._terms, items, entries)
        with closing(bar), closing(stream):
            for arrival in stream:
                if arrival is not None:
                    k, answer = numbers[arrival[0]], arrival[1]
                    if answer is YOURS:
                        answer = attempt(solve_here, self._terms, self._items[k])
                    if answer is not None and self._report(k, self._record(k, answer)):
                        return Status.INTERRUPTED
                bar.show(len(self._ended))
                if self._terms.countdown.left() < -_GRACE:
                    break
        return Status.TIME_LIMIT

    def results(self, stopped: Status) -> list[ModelResult]:
        results, cause = [], unsolved.never_reached(stopped)
        for k, model in enumerate(self._models):
            result = self._ended.get(k) or _Unsolved(model, self._settings, stopped, cause)
            blank = isinstance(result, _Unsolved)
            model._scope.latest = None if blank else (result.status, result._values)
            results.append(result)
        return results

    def _record(self, k: int, answer: Outcome[Point] | Failure) -> ModelResult:
        model, settings = self._models[k], self._settings
        if isinstance(answer, Failure):
            self._ended[k] = _Unsolved(model, settings, Status.STALLED, str(answer))
        else:
            parts = self._items[k].program, model._scope, self._lowered[k]
            self._ended[k] = ModelResult(answer, settings.tol, *parts)
        return self._ended[k]

    def _report(self, k: int, result: ModelResult) -> bool:
        """Tell the user of a model that has ended. Returns whether the batch is to stop."""
        done, count, callback = len(self._ended), len(self._models), self._settings.callback
        if self._settings.verbose:
            say(f"{done} of {count}: model {k} {result!r}")
        seconds, objective = clock() - self._began, result._outcome.objective
        stop = callback and callback(Progress(done, seconds, objective, 1 - done / count))
        return bool(stop) or result.status is Status.INTERRUPTED


class _Unsolved(ModelResult):
    """The result of a model that has neither a point nor a proof."""

    def __init__(self, model: Model, settings: Settings, status: Status, cause: str) -> None:
        outcome = Outcome[Point](
            status, None, None, math.nan, unsolved.UNKNOWN, 0, 0.0, settings.backend,
            settings.method or "auto", (),
        )  # fmt: skip
        super().__init__(outcome, settings.tol, model._builder.assembled, model._scope)
        self._cause = cause

    def _point(self) -> NoReturn:
        raise NoSolutionError(f"this model was not solved, so there are no values: {self._cause}")

    def check(self) -> Check:
        """Report that there is nothing to compare.

        Returns
        -------
        Check
            Never ok. It prints why the model was not solved.
        """
        return unsolved.nothing_to_compare(self._cause)

    def __repr__(self) -> str:
        return f"<Result: {self.status}, not solved: {self._cause}>"


def _check_choices(settings: Settings) -> None:
    """Refuse at once the options with which no model could be solved."""
    backend = "auto" if settings.backend == "concurrent" else settings.backend
    backend, _ = choose(ALL_METHODS, replace(settings, backend=backend), "dln")
    require_no_reg(settings)
    require_no_reg(replace(settings, backend=backend))


def _listed(models: Iterable[Model]) -> list[Model]:
    if not isinstance(models, Iterable):
        raise TypeError(f"models must be a list of models, not {type(models).__name__}")
    listed = list(models)
    for k, model in enumerate(listed):
        if not isinstance(model, Model):
            raise TypeError(f"models[{k}] must be a Model, not {type(model).__name__}")
    return listed


def _warm_starts(warm_start: Any, count: int) -> list[ModelResult | None]:
    starts = list(warm_start) if isinstance(warm_start, Iterable) else [warm_start] * count
    if len(starts) != count:
        raise ValueError(f"warm_start has {len(starts)} results, but there are {count} models")
    for start in starts:
        if not isinstance(start, ModelResult | None):
            raise TypeError(f"warm_start must hold results of solve, not {type(start).__name__}")
    return starts


def _complaint(results: list[ModelResult]) -> str | None:
    def fate(k: int) -> str:
        if isinstance(result := results[k], _Unsolved):
            return f"model {k} was not solved ({result._cause})"
        return f"model {k} {unsolved.unfinished(result)}"

    verdicts = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED
    left = [k for k, result in enumerate(results) if result.status not in verdicts]
    failed = {k for k in left if results[k].status is Status.STALLED}
    return unsolved.complaint("models", len(results), left, failed, fate)
