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
from lpnet.backends.transport.problem import TransportProblem
from lpnet.backends.transport.solve import METHODS, transport_steps
from lpnet.cluster.batch import Arrivals, Failure
from lpnet.cluster.processes import YOURS
from lpnet.cluster.tasks import checked_client, heed_cancellation
from lpnet.core.arrays import Floats
from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.inputs import labels, real_array, require_same_labels
from lpnet.core.protocol import Certificate, Outcome, Step, Steps
from lpnet.core.settings import Settings, choose
from lpnet.core.status import Progress, Residuals
from lpnet.core.stored import stored
from lpnet.costs.matrices import DenseCost
from lpnet.costs.points import PointCost
from lpnet.costs.tiles import Cost
from lpnet.problems.batches import arrivals
from lpnet.problems.costs import Grid, as_cost, cost_labels
from lpnet.problems.transport import histogram
from lpnet.result import Result
from lpnet.verify.check import Check

Entry = tuple[float, float, float, float]  # a pair's cost and residuals

_STAGES = 10  # lines under verbose=True


@stored
class _Batch:
    """A point is a table of each pair's cost and three residuals, which are NaN until it ends."""

    def __init__(self, rows: Floats, cost: Cost, reg: float, has_bans: bool) -> None:
        self.rows, self.cost, self.reg, self.has_bans = rows, cost, reg, has_bans

    def pair(self, i: int, j: int) -> TransportProblem:
        return TransportProblem(self.rows[i], self.rows[j], self.cost, self.reg, self.has_bans)

    def start(self) -> Floats:
        return np.full((len(self.rows), len(self.rows), 4), np.nan)

    def objective(self, point: Floats) -> float:
        return float(point[..., 0].sum())

    def residuals(self, point: Floats) -> Residuals:
        worst = np.where(np.isnan(point), np.inf, point)[..., 1:].max(axis=(0, 1))
        return Residuals(*worst.tolist())

    def accepts(self, proof: Certificate[Floats], tol: float) -> bool:
        return False


class _Terms(NamedTuple):
    """What all pairs share."""

    batch: _Batch
    backend: str
    method: str
    tol: float
    max_iter: int | None


def _pair_steps(terms: _Terms, pair: tuple[int, int]) -> Iterator[tuple[int, Entry | None]]:
    """Each step's iterations, and with the last one the pair's entry, if it has come to an end."""
    problem, tol = terms.batch.pair(*pair), terms.tol
    for step in transport_steps(problem, terms.backend, terms.method, tol, None):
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
    """`optimal` once every pair is solved or proved infeasible. `objective` adds up `costs`."""

    def __init__(self, outcome: Outcome[Floats], tol: float, batch: _Batch) -> None:
        super().__init__(outcome, tol)
        self._batch = batch

    @property
    def costs(self) -> Floats:
        """⟨C, P⟩ from histogram i to j: inf where there is no plan, and NaN where unfinished."""
        return self._point()[..., 0].copy()

    def check(self) -> Check:
        """Solve every pair again with POT. The reference objective adds up the finite costs."""
        from lpnet.verify.histograms import check_pairwise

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
    """The cost of transport from each histogram to each, as `.costs`.

    Args:
        histograms: Rows of n masses with equal totals, or images on a `Grid`.
        cost: An n × n cost of any kind that `transport` takes. It need not be symmetric.
        reg, backend, method, tol: As in `transport`, for each pair.
        max_iter, time_limit, verbose, callback: As in `Model.solve`, for the batch as a whole.
        client: A `dask.distributed.Client` to run on. By default this machine's cores are used.
    """
    settings = Settings(backend, method, reg, None, tol, max_iter, time_limit, verbose, callback)
    if client is not None:
        checked_client(client)
    own, has_bans = as_cost(cost, keep=True)
    if own.shape[0] != own.shape[1]:
        raise ValueError(f"cost must be square, but has the shape {own.shape}")
    require_same_labels(labels(histograms, 1), "histograms", cost_labels(cost)[1], "cost's columns")
    batch = _Batch(histogram_rows(histograms, cost, own.shape), own, settings.reg or 0.0, has_bans)
    backend, name = choose(METHODS, settings, "entropic")
    terms, faults = _Terms(batch, backend, name, settings.tol, settings.max_iter), list[str]()
    steps = _steps(terms, client, settings.verbose, faults)
    # The batch has a bar of its own, which counts pairs.
    outcome = drive(batch, steps, replace(settings, verbose=bool(verbose)), backend, name)
    if faults:
        warn(f"{len(faults)} of the pairs failed; the first was {faults[0]}", ConvergenceWarning)
    return PairwiseResult(outcome, settings.tol, batch)


def histogram_rows(histograms: Any, cost: Any, shape: tuple[int, int]) -> Floats:
    """A flat copy of each, checked against the cost's rows and scaled to the first one's total."""
    array = real_array(histograms, "histograms")
    if array.ndim < 2 or not array.size or not all(shape):
        raise ValueError(
            f"histograms must be rows that fit a cost of shape {shape}, not of shape {array.shape}"
        )
    require_same_labels(labels(histograms, 1), "histograms", cost_labels(cost)[0], "cost's rows")
    grid = cost.shape if isinstance(cost, Grid) else None
    rows = np.array(
        [histogram(row, f"histogram {k}", shape[0], shape, grid) for k, row in enumerate(array)]
    )
    totals = rows.sum(axis=1)
    if np.ptp(totals) > 1e-6 * totals.max():
        raise ValueError(
            f"the totals of histograms {totals.argmin()} and {totals.argmax()} differ: they sum "
            f"to {totals.min():.10g} and {totals.max():.10g}. Normalise each row"
        )
    return rows * (totals[0] / totals)[:, None] if totals[0] else rows


def _symmetric(cost: Cost) -> bool:
    if isinstance(cost, PointCost):
        return np.array_equal(cost.x, cost.y)
    return isinstance(cost, DenseCost) and np.array_equal(cost.matrix, cost.matrix.T)
