"""The transport cost between every two of many histograms."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lpnet.backends.driver import drive
from lpnet.backends.reporting import Tally
from lpnet.backends.transport.problem import Forbidding, TransportProblem
from lpnet.backends.transport.small.packing import COST, DUAL, GAP, PRIMAL
from lpnet.backends.transport.small.pairs import Block, blocks, solve_block
from lpnet.backends.transport.small.solve import NEWTON, SIMPLEX, as_matrix, is_small
from lpnet.backends.transport.solve import SORTING, Names, choose_method, transport_steps
from lpnet.cluster.batch import Arrivals, Failure, on_cores, on_workers
from lpnet.cluster.processes import YOURS, arrivals
from lpnet.cluster.tasks import checked_client, heed_cancellation
from lpnet.core.arrays import Floats
from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.protocol import Certificate, Outcome, Step, Steps
from lpnet.core.settings import Settings
from lpnet.core.status import Progress, Residuals
from lpnet.core.stored import stored
from lpnet.costs.cost import Cost, part
from lpnet.costs.function import KEPT_PAIRS, FunctionCost
from lpnet.costs.matrices import DenseCost
from lpnet.costs.points import PointCost
from lpnet.problems.histograms import occupied_histograms
from lpnet.result import Result
from lpnet.verify.check import Check

Entry = tuple[float, float, float, float]  # a pair's cost and residuals

_STAGES = 10  # lines under verbose=True
_DEAR = 12  # coordinates, from which a large pair's costs are better kept than made for each pass


@stored
class _Batch(Forbidding):
    """A point is a table of each pair's cost and three residuals, which are NaN until it ends."""

    def __init__(self, rows: sp.csr_array, cost: Cost, reg: float, has_forbidden: bool) -> None:
        self.rows, self.cost, self.reg, self.has_forbidden = rows, cost, reg, has_forbidden

    def pair(self, i: int, j: int) -> TransportProblem:
        """On the bins that these two histograms occupy."""
        own = [slice(*self.rows.indptr[k : k + 2]) for k in (i, j)]
        a, b = (self.rows.data[entries].copy() for entries in own)
        cost = part(self.cost, *(self.rows.indices[entries].astype(np.int64) for entries in own))
        has_forbidden = self.has_forbidden
        if isinstance(cost, FunctionCost):
            cost, has_forbidden = cost.surveyed()
        elif (
            isinstance(cost, PointCost) and cost.x.shape[1] >= _DEAR and cost.entries <= KEPT_PAIRS
        ):
            cost = DenseCost(as_matrix(cost))
        elif isinstance(cost, DenseCost) and has_forbidden:
            has_forbidden = cost.matrix.max() == np.inf
        return TransportProblem(a, b, cost, self.reg, has_forbidden)

    def start(self) -> Floats:
        return np.full((self.rows.shape[0], self.rows.shape[0], 4), np.nan)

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


def _solve_block(terms: _Terms, block: Block) -> Floats:
    """Each pair's entry, or NaN if it is left to the general route."""
    batch = terms.batch
    passed, figures = solve_block(batch.rows, batch.cost, batch.reg, terms.tol, block)
    return np.where(passed[:, None], figures[:, [COST, PRIMAL, DUAL, GAP]], np.nan)


class _Sweep:
    """The work on a table: first the small pairs, by blocks in compiled code, and then the rest.

    Both stages yield the iterations that they have taken, and how many pairs have ended.
    """

    def __init__(self, batch: _Batch, settings: Settings, client: Any) -> None:
        self._settings, self._client, self._table = settings, client, batch.start()
        self._terms = _Terms(
            batch, choose_method(settings, batch.cost), settings.tol, settings.max_iter
        )
        self._mirrored, bins = _symmetric(batch.cost), np.diff(batch.rows.indptr).astype(np.int64)
        self._wanted = np.ones((len(bins), len(bins)), bool)
        if self._mirrored:
            self._wanted = np.triu(self._wanted)
        names, compiled = self._terms.names, NEWTON if batch.reg else SIMPLEX
        self._small = self._wanted & is_small(bins[:, None], bins, batch.reg, names == SORTING)
        self._small &= choose_method(settings) == compiled
        self.names = compiled if self._small.any() else names
        self.faults: list[str] = []

    def steps(self) -> Steps[Floats]:
        point, count, done = partial(np.copy, self._table), int(self._wanted.sum()), 0
        with closing(Tally("pairwise", count, self._settings.verbose)) as bar:
            for work in self._small_pairs(), self._other_pairs():
                with closing(work):
                    for iterations, ended in work:
                        done, stage = done + ended, None
                        if (done - ended) * _STAGES // count < done * _STAGES // count < _STAGES:
                            stage = f"{done} of {count} pairs"
                        bar.show(done)
                        left = 1 - done / count
                        yield Step(left, iterations=iterations, point=point, stage=stage)
        yield Step(0.0, iterations=0, point=point, converged=True, stage=f"all {done} pairs")
        return None

    def _small_pairs(self) -> Generator[tuple[int, int], None, None]:
        """Each counts as one iteration. They are entered one by one only if someone is counting."""
        terms, items = self._terms, blocks(self._terms.batch.rows, self._small)
        singly = terms.max_iter is not None or self._settings.callback is not None
        stream: Any = (
            on_cores(_solve_block, terms, items)
            if self._client is None or not items
            else on_workers(self._client, _solve_block, terms, items)
        )
        with closing(stream):
            for arrival in self._ordered(stream):
                # A block that failed leaves its pairs to the general route, which names the fault.
                if arrival is None or isinstance(arrival[1], Failure):
                    yield 0, 0
                    continue
                (i, j), entries = items[arrival[0]].pairs(), arrival[1]
                solved = np.flatnonzero(~np.isnan(entries[:, 0]))
                for some in solved[:, None] if singly else [solved]:
                    self._enter(i[some], j[some], entries[some])
                    yield len(some), len(some)

    def _other_pairs(self) -> Generator[tuple[int, int], None, None]:
        terms, cost = self._terms, self._terms.batch.cost
        left = np.argwhere(self._wanted & np.isnan(self._table[..., 0]))
        if not (pairs := [(i, j) for i, j in left.tolist()]):
            return
        stream = arrivals(self._client, _solve_pair, terms, pairs, _held(cost))
        with closing(stream):
            for arrival in self._ordered(stream):
                if arrival is not None:
                    pair, record = pairs[arrival[0]], arrival[1]
                    for iterations, found in _replayed(terms, pair, record, self.faults):
                        if found is not None:
                            self._enter(*pair, found)
                        yield iterations, 0
                yield 0, arrival is not None

    def _ordered(self, stream: Arrivals) -> Arrivals:
        """Where max_iter ends the batch must not depend on which worker was quicker."""
        return stream if self._terms.max_iter is None else _in_order(stream)

    def _enter(self, i: Any, j: Any, entries: Any) -> None:
        self._table[i, j] = self._table[(j, i) if self._mirrored else (i, j)] = entries


def _held(cost: Cost) -> int:
    return 0 if isinstance(cost, FunctionCost) else cost.entries * cost.stored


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
        from lpnet.verify.batches import check_pairs

        batch = self._batch  # whose rows are dense in older pickles
        return check_pairs(sp.csr_array(batch.rows), batch.cost, batch.reg, self.costs, self._tol)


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

    Each pair is solved on the bins that it occupies, so the bins may be a large vocabulary.

    Parameters
    ----------
    histograms : array_like or sparse matrix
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
        The most iterations, for the batch as a whole. A small pair counts as one.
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
    rows, own, has_forbidden = occupied_histograms(histograms, cost)
    batch = _Batch(rows, own, settings.reg or 0.0, has_forbidden)
    sweep = _Sweep(batch, settings, client)
    # The batch has a bar of its own, which counts pairs.
    outcome = drive(batch, sweep.steps(), replace(settings, verbose=bool(verbose)), *sweep.names)
    if faults := sweep.faults:
        warn(f"{len(faults)} of the pairs failed; the first was {faults[0]}", ConvergenceWarning)
    return PairwiseResult(outcome, settings.tol, batch)


def _symmetric(cost: Cost) -> bool:
    if isinstance(cost, PointCost):
        return np.array_equal(cost.x, cost.y)
    return isinstance(cost, DenseCost) and np.array_equal(cost.matrix, cost.matrix.T)
