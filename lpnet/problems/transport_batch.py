"""Many transport problems in one call."""

import math
import operator
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from lpnet.backends.driver import has_verdict, prepared
from lpnet.backends.reporting import Tally
from lpnet.backends.transport.problem import Plan, TransportProblem
from lpnet.backends.transport.small.packing import (
    COST,
    GAP,
    OBJECTIVE,
    PRIMAL,
    Answers,
    Packed,
    blank_answers,
    passes,
)
from lpnet.backends.transport.small.solve import chunks, dense_plans, outcome_of, solve_some
from lpnet.backends.transport.solve import choose_method, solve_transport
from lpnet.cluster.batch import Failure, attempt, on_cores
from lpnet.cluster.processes import YOURS, arrivals
from lpnet.core.arrays import Floats, Indices
from lpnet.core.errors import ConvergenceWarning, NoSolutionError, holding_back, warn
from lpnet.core.limits import checkpoint, clock, require_memory, seconds_left
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings
from lpnet.core.status import Residuals, Status
from lpnet.core.stored import stored
from lpnet.problems import unsolved
from lpnet.problems.batch_inputs import Problems, gathered, listed
from lpnet.problems.transport_result import TransportResult
from lpnet.result import Result
from lpnet.verify.check import Check

_General = tuple[Outcome[Plan], float]  # an outcome of the general route, and its plan's cost


def transport_batch(
    a: Any,
    b: Any,
    costs: Any,
    reg: float | None = None,
    *,
    tol: float = 1e-8,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> "BatchResult":
    """Solve many transport problems, on all cores.

    Small problems are solved and tested in compiled code, and the others as `transport` solves
    them. Each has its own status, and one that is faulty or infeasible leaves the others alone.

    Parameters
    ----------
    a : array_like, list or None
        The masses to move: None for uniform ones, one vector or image for all problems, or one or
        None for each. A row or column of zero mass is padding, and its costs may be anything.
    b : array_like, list or None
        The masses to receive, likewise.
    costs : array_like or list
        A (k, n, m) array, or k costs of any shapes and of any kinds that `transport` takes.
    reg : float, optional
        The weight of the entropy, as in `transport`. By default the plans are exact.
    tol : float
        As in `transport`, for each problem.
    time_limit : float, optional
        The most seconds, for the batch as a whole.
    verbose : bool, optional
        `True` prints a summary, and `False` nothing. By default, long batches get a bar.

    Returns
    -------
    BatchResult
        The `costs`, `objectives` and `statuses`. `res[i]` is one problem's full result.

    Raises
    ------
    ValueError
        If `a`, `b` and `costs` do not fit each other as a whole.

    Warns
    -----
    ConvergenceWarning
        Once, if some problems have no verdict. It names the first five, with their causes.

    Examples
    --------
    >>> import lpnet
    >>> costs = [[[1, 3], [4, 2]], [[5, 1], [1, 5]]]
    >>> res = lpnet.transport_batch([0.6, 0.4], [0.3, 0.7], costs)
    >>> res.costs.round(6).tolist(), res.statuses.tolist()
    ([2.0, 1.4], ['optimal', 'optimal'])
    >>> res[1].plan.round(6).tolist()
    [[0.0, 0.6], [0.3, 0.1]]
    """
    settings = Settings(reg=reg, tol=tol, time_limit=time_limit, verbose=verbose)
    run = _Run(listed(a, b, costs), settings)
    with closing(run.bar), np.errstate(all="ignore"):
        result = BatchResult(run, prepared(run.solve, settings)[0])
    if verbose:
        print(result)
    if complaint := result._complaint():
        warn(complaint, ConvergenceWarning)
    return result


class _Run:
    """A batch under way. Wherever it is stopped, what has ended is here."""

    def __init__(self, given: tuple[Any, Any, Any], settings: Settings) -> None:
        self._given, self.settings, self.began = given, settings, clock()
        self.count = len(given[2])
        self.bar = Tally("transport_batch", self.count, settings.verbose)
        nothing = Packed(np.empty((0, 4), np.int64), np.empty(0), np.empty(0))
        self.problems = Problems(nothing, {}, {}, settings.reg or 0.0)
        self.answers = blank_answers(self.count, 0)
        self.outcomes: dict[int, _General] = {}

    def solve(self) -> Status:
        """Returns the status of any problem that is left over."""
        problems = self.problems = gathered(*self._given, self.problems.reg)
        self.answers = blank_answers(self.count, len(problems.packed.masses))
        parts, done = chunks(problems.packed.layout, problems.small()), len(problems.faults)
        for _, answer in on_cores(_Run._solve_small, self, parts):
            done += 0 if isinstance(answer, Failure) else answer
            self.bar.show(done)
        left = np.flatnonzero(~passes(self.answers.figures, self.settings.tol)).tolist()
        return self._solve_others([k for k in left if k not in problems.faults])

    def _solve_small(self, chosen: Indices) -> int:
        packed, reg, tol = self.problems.packed, self.problems.reg, self.settings.tol
        solve_some(packed, self.answers, reg, tol, chosen)
        return int(passes(self.answers.figures[chosen], tol).sum())

    def _solve_others(self, numbers: list[int]) -> Status:
        items = [self.problems.problem(k)[0] for k in numbers]
        entries = max((item.cost.entries * item.cost.stored for item in items), default=0)
        settings = replace(self.settings, verbose=False)
        with closing(arrivals(None, _solve, settings, items, entries)) as stream:
            done = self.count - len(numbers)
            for arrival in stream:
                if arrival is not None:
                    index, answer = arrival
                    # A helper may lack what a problem needs, such as the user's cost function.
                    if answer is YOURS or isinstance(answer, Failure):
                        answer = attempt(_solve, settings, items[index])
                    if isinstance(answer, Failure):
                        self.problems.faults[numbers[index]] = str(answer)
                    else:
                        self.outcomes[numbers[index]] = answer
                        if answer[0].status is Status.INTERRUPTED:
                            return Status.INTERRUPTED
                    done += 1
                self.bar.show(done)
                checkpoint()
        return Status.STALLED


def _solve(settings: Settings, problem: TransportProblem) -> _General:
    """A helper process has no time limit: it is ended with the batch."""
    left = max(seconds_left(), 0.0)
    with holding_back(ConvergenceWarning):
        limited = replace(settings, time_limit=left if left < math.inf else None)
        outcome = solve_transport(problem, limited, None)
    return outcome, math.inf if outcome.point is None else problem.totals(outcome.point).cost


@stored
class BatchResult(Result[Floats]):
    """What `transport_batch` returns. `res[i]` is one problem's `TransportResult`.

    Its own `status` is `optimal` once every problem is solved or proved infeasible. `objective`
    adds up `objectives`, and `residuals` are the worst of all.

    Examples
    --------
    >>> import numpy as np, lpnet
    >>> res = lpnet.transport_batch(None, None, [[[2.0]], [[1, np.inf], [3, np.inf]]])
    >>> len(res), res.costs.tolist(), res.statuses.tolist()
    (2, [2.0, inf], ['optimal', 'infeasible'])
    """

    def __init__(self, run: _Run, stopped: Status) -> None:
        problems, tol, figures = run.problems, run.settings.tol, run.answers.figures
        # Plain tuples, so that a pickle names no class of the solvers'.
        self._problems: tuple[Any, ...] = tuple(problems.packed), *problems[1:]
        self._answers: tuple[Any, ...] = tuple(run.answers)
        self._outcomes = run.outcomes
        passed = passes(figures, tol)
        table = np.where(passed[:, None], figures[:, : GAP + 1], np.nan)
        self._statuses = np.where(passed, Status.OPTIMAL.value, stopped.value).astype("U15")
        self._statuses[list(problems.faults)] = Status.STALLED.value
        iterations = int(passed.sum())
        for k, (outcome, cost) in run.outcomes.items():
            self._statuses[k], iterations = outcome.status.value, iterations + outcome.iterations
            if outcome.status is Status.OPTIMAL:
                table[k] = cost, outcome.objective, *outcome.residuals
            elif has_verdict(outcome):
                table[k] = math.inf, math.inf, 0.0, 0.0, 0.0
        worst = np.nan_to_num(table[:, PRIMAL:].max(axis=0, initial=0.0), nan=math.inf).tolist()
        status = stopped if np.isnan(table[:, COST]).any() else Status.OPTIMAL
        summary = Outcome[Floats](
            status, table, None, float(table[:, OBJECTIVE].sum()), Residuals(*worst), iterations,
            clock() - run.began, *choose_method(run.settings), (),
        )  # fmt: skip
        super().__init__(summary, tol)

    @property
    def costs(self) -> Floats:
        """Each problem's ⟨C, P⟩: inf where there is no plan, and NaN where there is no verdict."""
        return self._point()[:, COST].copy()

    @property
    def objectives(self) -> Floats:
        """Like `costs`, with the entropy term under `reg`."""
        return self._point()[:, OBJECTIVE].copy()

    @property
    def statuses(self) -> NDArray[np.str_]:
        """The name of each problem's `Status`. A faulty problem's is `"stalled"`."""
        return self._statuses.copy()

    def __len__(self) -> int:
        return len(self._statuses)

    def __iter__(self) -> Iterator[TransportResult]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, position: int) -> TransportResult:
        if not -len(self) <= (k := operator.index(position)) < len(self):
            raise IndexError(f"there is no problem {k} in a batch of {len(self)}")
        k, problems = k % len(self), self._given()
        if k not in self._outcomes and self._statuses[k] != Status.OPTIMAL:
            cause = problems.faults.get(k, unsolved.never_reached(self.status))
            blank = replace(
                self._outcome, status=Status(self._statuses[k]), point=None, objective=math.nan,
                residuals=unsolved.UNKNOWN, iterations=0, seconds=0.0,
            )  # fmt: skip
            return _Unsolved(blank, self._tol, f"problem {k} was not solved ({cause})")
        problem, names = problems.problem(k)
        if k in self._outcomes:
            return TransportResult(self._outcomes[k][0], self._tol, problem, names)
        first, seconds = problems.packed.layout[k, 2], self.seconds / len(self)
        outcome = outcome_of(problem, Answers(*self._answers), k, first, seconds)
        return TransportResult(outcome, self._tol, problem, names)

    def check(self) -> Check:
        """Solve every problem again with POT. The reference objective adds up the finite ones.

        Returns
        -------
        Check
            True if all agree. Otherwise it is that of the first problem that does not.
        """
        from lpnet.verify.batches import check_all

        return check_all(result.check() for result in self)

    def __repr__(self) -> str:
        names, counts = np.unique(self._statuses, return_counts=True)
        tally = ", ".join(f"{count} {name}" for name, count in zip(names, counts, strict=True))
        return f"<BatchResult: {tally or 'no problems'}, in {self.seconds:.3g} s>"

    def _given(self) -> Problems:
        packed, *others = self._problems
        return Problems(Packed(*packed), *others)

    def _complaint(self) -> str | None:
        def fate(k: int) -> str:
            if isinstance(result := self[k], _Unsolved):
                return result._cause
            return f"problem {k} {unsolved.unfinished(result)}"

        left = np.flatnonzero(np.isnan(self.costs)).tolist()
        return unsolved.complaint("problems", len(self), left, self._given().faults, fate)

    def _potentials(self) -> tuple[Floats, Floats]:
        """f as a (k, n) array and g as (k, m), for matrices of one shape that are all optimal."""
        n, _ = self._common_shape()
        both = Answers(*self._answers).potentials.reshape(len(self), -1).copy()
        for k in self._outcomes:
            both[k] = np.concatenate(self[k].potentials)
        return both[:, :n], both[:, n:]

    def _plans(self) -> Floats:
        """The (k, n, m) plans, likewise."""
        (n, m), problems = self._common_shape(), self._given()
        require_memory(8 * len(self) * n * m, "the plans of a batch", "solve fewer at a time")
        compiled = np.setdiff1d(np.arange(len(self)), list(self._outcomes), assume_unique=True)
        plans = dense_plans(problems.packed, Answers(*self._answers), problems.reg, compiled)
        plans = plans.reshape(len(self), n, m)
        for k in self._outcomes:
            plans[k] = self[k].plan
        return plans

    def _common_shape(self) -> tuple[int, int]:
        if len(others := np.flatnonzero(self._statuses != Status.OPTIMAL)):
            k = others[0]
            raise NoSolutionError(self._complaint() or f"problem {k} is {self._statuses[k]}")
        problems = self._given()
        shapes = problems.packed.layout[:, :2]
        built = (problem.cost.shape for problem, _ in problems.built.values())
        if not len(self) or (shapes != shapes[0]).any() or set(built) - {tuple(shapes[0])}:
            raise ValueError("only matrices of one shape can be stacked")
        return int(shapes[0, 0]), int(shapes[0, 1])


@stored
class _Unsolved(TransportResult):
    """The result of a problem that has neither a plan nor a proof."""

    def __init__(self, outcome: Outcome[Any], tol: float, cause: str) -> None:
        self._outcome, self._tol, self._cause = outcome, tol, cause

    @property
    def _problem(self) -> NoReturn:  # type: ignore[override]
        self._point()

    def _point(self) -> NoReturn:
        raise NoSolutionError(f"there are no values: {self._cause}")

    def check(self) -> Check:
        """Report that there is nothing to compare.

        Returns
        -------
        Check
            Never ok. It prints why the problem was not solved.
        """
        return unsolved.nothing_to_compare(self._cause)

    def __repr__(self) -> str:
        return f"<Result: {self.status}, {self._cause}>"
