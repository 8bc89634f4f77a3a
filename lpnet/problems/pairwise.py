"""The transport cost between every two of many histograms."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lpnet.backends.driver import drive
from lpnet.backends.reporting import Tally
from lpnet.backends.transport.problem import Forbidding, TransportProblem
from lpnet.backends.transport.solve import Names, choose_method, transport_steps
from lpnet.cluster.batch import Arrivals, Failure
from lpnet.cluster.processes import YOURS, arrivals
from lpnet.cluster.tasks import checked_client, heed_cancellation
from lpnet.core.arrays import Floats
from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.inputs import labels, require_same_labels
from lpnet.core.protocol import Certificate, Outcome, Step, Steps
from lpnet.core.settings import Settings
from lpnet.core.status import Progress, Residuals
from lpnet.core.stored import stored
from lpnet.costs.cost import Cost
from lpnet.costs.matrices import DenseCost
from lpnet.costs.points import PointCost
from lpnet.problems.costs import as_cost, cost_labels, histogram_rows
from lpnet.result import Result
from lpnet.verify.check import Check

Entry = tuple[float, float, float, float]  # a pair's cost and residuals

_STAGES = 10  # lines under verbose=True


@stored
class _Batch(Forbidding):
    """A point is a table of each pair's cost and three residuals, which are NaN until it ends."""

    def __init__(self, rows: Floats, cost: Cost, reg: float, has_forbidden: bool) -> None:
        self.rows, self.cost, self.reg, self.has_forbidden = rows, cost, reg, has_forbidden

    def pair(self, i: int, j: int) -> TransportProblem:
        return TransportProblem(self.rows[i], self.rows[j], self.cost, self.reg, self.has_forbidden)

    def start(self) -> Floats:
        return np.full((len(self.rows), len(self.rows), 4), np.nan)

    def objective(self, point: Floats) -> float:
        return float(point[..., 0].sum())

    def residuals(self, point: Floats) -> Residuals:
        worst = np.where(np.isnan(point), np.inf, point)[..., 1:].max(axis=(0, 1))
        return Residuals(*worst.tolist())

    def accepts(self, certificate: Certificate[Floats], tol: float) -> bool:
        return False


class _Terms(NamedTuple):
    """What all pairs share."""

    batch: _Batch
    names: Names
    tol: float
    max_iter: int | None


def _pair_steps(terms: _Terms, pair: tuple[int, int]) -> Iterator[tuple[int, Entry | None]]:
    """Each step's iterations, and with the last one the pair's entry, if it has come to an end."""
    problem, tol = terms.batch.pair(*pair), terms.tol
    for step in transport_steps(problem, terms.names, tol, None):
        found = None
        if step.certificate is not None and problem.accepts(step.certificate, tol):
            found = math.inf, 0.0, 0.0, 0.0
        elif step.converged and step.point is not None:
            residuals = problem.residuals(plan := step.point())
            if all(residual <= tol for residual in residuals):
                found = problem.totals(plan).cost, *residuals
        yield step.iterations, found
        if found is not None:
            return


def _solve_pair(terms: _Terms, pair: tuple[int, int]) -> list[tuple[int, Entry | None]]:
    """A record of `_pair_steps`, so that a pair solved elsewhere counts as one solved here."""
    record, left = [], math.inf if terms.max_iter is None else terms.max_iter
    with np.errstate(all="ignore"):
        for iterations, found in _pair_steps(terms, pair):
            heed_cancellation()
            record.append((iterations, found))
            if (left := left - iterations) <= 0:
                break
    return record


def _steps(terms: _Terms, client: Any, verbose: bool | None, faults: list[str]) -> Steps[Floats]:
    batch = terms.batch
    table, count, mirrored = batch.start(), len(batch.rows), _symmetric(batch.cost)
    pairs = [(i, j) for i, j in product(range(count), repeat=2) if i <= j or not mirrored]
    point, done = partial(np.copy, table), 0
    stream = arrivals(client, _solve_pair, terms, pairs, batch.cost.entries * batch.cost.stored)
    with closing(Tally("pairwise", len(pairs), verbose)) as bar, closing(stream):
        # Where max_iter ends the batch must not depend on which worker was quicker.
        for arrival in stream if terms.max_iter is None else _in_order(stream):
            left, stage = 1 - done / len(pairs), None
            if arrival is not None:
                (i, j), record = pairs[arrival[0]], arrival[1]
                for iterations, found in _replayed(terms, (i, j), record, faults):
                    if found is not None:
                        table[i, j] = table[(j, i) if mirrored else (i, j)] = found
                    bar.show(done)
                    yield Step(left, iterations=iterations, point=point)
                done += 1
                if done * _STAGES // len(pairs) > (done - 1) * _STAGES // len(pairs):
                    stage = f"{done} of {len(pairs)} pairs"
            bar.show(done)
            if done < len(pairs):
                yield Step(1 - done / len(pairs), iterations=0, point=point, stage=stage)
    yield Step(0.0, iterations=0, point=point, converged=True, stage=f"all {done} pairs")
    return None


def _replayed(
    terms: _Terms, pair: tuple[int, int], record: Any, faults: list[str]
) -> Iterator[tuple[int, Entry | None]]:
    """A pair's steps. A ValueError refuses the options; any other error costs only this pair."""
    if record is YOURS:
        try:
            yield from _pair_steps(terms, pair)
            return
        except Exception as error:
            record = Failure.of(error)
    if not isinstance(record, Failure):
        yield from record
    elif record.kind == "ValueError":
        raise ValueError(record.message)
    else:
        faults.append(f"pair {pair} ({record})")


def _in_order(stream: Arrivals) -> Arrivals:
    early, due = {}, 0
    for arrival in stream:
        if arrival is not None:
            early[arrival[0]] = arrival[1]
        if due not in early:
            yield None
        while due in early:
            yield due, early.pop(due)
            due += 1


@stored
class PairwiseResult(Result[Floats]):
    """What `pairwise` returns.

    It is `optimal` once every pair is solved or proved infeasible. `objective` adds up `costs`.

    Examples
    --------
    >>> import numpy as np, lpnet
    >>> res = lpnet.pairwise(np.eye(2), [[0, 5], [np.inf, 0]])
    >>> res.status == "optimal", res.costs.tolist()
    (True, [[0.0, 5.0], [inf, 0.0]])
    """

    def __init__(self, outcome: Outcome[Floats], tol: float, batch: _Batch) -> None:
        super().__init__(outcome, tol)
        self._batch = batch

    @property
    def costs(self) -> Floats:
        """⟨C, P⟩ from histogram i to j: inf where there is no plan, and NaN where unfinished."""
        return self._point()[..., 0].copy()

    def check(self) -> Check:
        """Solve every pair again with POT. The reference objective adds up the finite costs.

        Returns
        -------
        Check
            True if the two agree.
        """
        from lpnet.verify.transport import check_pairwise

        batch = self._batch
        return check_pairwise(batch.rows, batch.cost, batch.reg, self.costs, self._tol)


def pairwise(
    histograms: Any,
    cost: Any,
    *,
    reg: float | None = None,
    backend: str = "auto",
    method: str | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
    client: Any = None,
) -> PairwiseResult:
    """The cost of transport from each histogram to each.

    Parameters
    ----------
    histograms : array_like
        Rows of n masses with equal totals, or images on a `Grid`.
    cost : array_like, sparse matrix, PointCloud or Grid
        An n × n cost, as in `transport`. It need not be symmetric.
    reg : float, optional
        The weight of the entropy, as in `transport`.
    backend : str
        As in `transport`, for each pair.
    method : str, optional
        Likewise.
    tol : float
        Likewise.
    max_iter : int, optional
        The most iterations, for the batch as a whole.
    time_limit : float, optional
        The most seconds, for the batch as a whole.
    verbose : bool, optional
        `True` prints a line per stage, and `False` nothing. By default, long solves get a bar.
    callback : callable, optional
        Gets a `Progress` after each iteration, and stops the solve by returning true.
    client : dask.distributed.Client, optional
        The cluster to run on. By default this machine's cores are used.

    Returns
    -------
    PairwiseResult
        The table, as `costs`.

    Raises
    ------
    ValueError
        If the totals differ, or the cost is not square.

    Warns
    -----
    ConvergenceWarning
        If some pair ends without a verdict.

    Examples
    --------
    >>> import numpy as np, lpnet
    >>> lpnet.pairwise(np.eye(3), lpnet.Grid(3)).costs.tolist()
    [[0.0, 1.0, 4.0], [1.0, 0.0, 1.0], [4.0, 1.0, 0.0]]
    """
    settings = Settings(backend, method, reg, None, tol, max_iter, time_limit, verbose, callback)
    if client is not None:
        checked_client(client)
    own, has_forbidden = as_cost(cost, keep=True)
    if own.shape[0] != own.shape[1]:
        raise ValueError(f"cost must be square, but has the shape {own.shape}")
    require_same_labels(labels(histograms, 1), "histograms", cost_labels(cost)[1], "cost's columns")
    batch = _Batch(
        histogram_rows(histograms, cost, own.shape), own, settings.reg or 0.0, has_forbidden
    )
    names = choose_method(settings)
    terms, faults = _Terms(batch, names, settings.tol, settings.max_iter), list[str]()
    steps = _steps(terms, client, settings.verbose, faults)
    # The batch has a bar of its own, which counts pairs.
    outcome = drive(batch, steps, replace(settings, verbose=bool(verbose)), *names)
    if faults:
        warn(f"{len(faults)} of the pairs failed; the first was {faults[0]}", ConvergenceWarning)
    return PairwiseResult(outcome, settings.tol, batch)


def _symmetric(cost: Cost) -> bool:
    if isinstance(cost, PointCost):
        return np.array_equal(cost.x, cost.y)
    return isinstance(cost, DenseCost) and np.array_equal(cost.matrix, cost.matrix.T)
