"""Exact partial transport between samples of equal mass on a line, by successive shortest paths.

The plan grows by one sample a side at a time, and a sample that is in use stays so. With a convex
cost, the cheapest addition is a source and a target with no unused sample between them. All
samples from the one to the other are then paired anew, in order, and what that adds is its price.
Each addition brings one new candidate, whose price is a sum over such a run: O(n²) terms at worst,
but contiguous ones. The last price is the multiplier of the total mass. A point may stand for
several samples.

Chapel and Tavenard, "One for all and all for one: efficient computation of partial Wasserstein
distances on the line", have this for the distance itself.
"""

import math

import numpy as np

from lpnet.backends.transport.line import staircase
from lpnet.backends.transport.problem import PartialProblem, Plan, claim
from lpnet.core.arrays import Floats, Indices, sums_by
from lpnet.core.jit import kernel, subroutine, vector_kernel
from lpnet.core.limits import STEPS_PER_CALL
from lpnet.core.protocol import Step, Steps
from lpnet.costs.monge import Line, between, is_line, rise

_EQUAL = 1e-14  # masses, or numbers of samples, that differ by a smaller share differ by rounding
_MOST_SAMPLES = 20  # per point, on average; time grows with their square, up to the simplex's
_TREE_STEPS = 50  # irregular steps of one addition, in the tree of prices
_TERMS_PER_STEP = 10  # of a contiguous sum, which take as long as one irregular step


def sample_mass(problem: PartialProblem) -> float | None:
    """On a line, the mass of which each point holds a few, as counts do. None if there is none."""
    if not (problem.mass and is_line(problem.cost)):
        return None
    masses = np.concatenate((problem.a, problem.b))
    multiples = np.unique(masses[masses > 0]) / (least := masses[masses > 0].min())
    for parts in range(1, 1 + int(_MOST_SAMPLES * least / masses[masses > 0].mean())):
        if (np.abs(np.rint(parts * multiples) / parts - multiples) <= _EQUAL * multiples).all():
            return float(least / parts)
    return None


def by_shortest_paths(problem: PartialProblem, unit: float) -> Steps[Plan]:
    """`unit` is the problem's `sample_mass`."""
    line = problem.line
    held = [
        np.rint(masses[side.order] / unit).astype(np.int64)
        for masses, side in ((problem.a, line.sources), (problem.b, line.targets))
    ]
    x, y = np.repeat(line.sources.points, held[0]), np.repeat(line.targets.points, held[1])
    wanted = min(problem.mass / unit, len(x), len(y))
    count = math.ceil(wanted * (1 - _EQUAL))
    # All samples in one order, with a last one that stands for both ends of the line.
    order = np.argsort(np.concatenate((x, y)), kind="stable")
    size = len(order)
    sources = np.concatenate(([0], np.cumsum(order < len(x))))
    links = np.stack([np.roll(np.arange(size + 1), shift) for shift in (1, -1)])
    prices, runs = np.full(2 << size.bit_length(), np.inf), np.zeros((2, size + 1))
    turns, done, price = np.zeros(size, np.int64), 0, 0.0
    while done < count:
        done, price = _add(x, y, line.exponent, sources, links, runs, prices, turns, done, count)
        yield Step(1 - done / count, stage=f"paired {done} of {len(x)} × {len(y)} samples")
    shares, last = np.empty(size), wanted - count + 1
    shares[order] = np.where(turns == count, last if last < 1 - _EQUAL * count else 1.0, turns > 0)
    a, b = (
        sums_by(np.repeat(np.arange(len(counts)), counts), own, len(counts))
        for counts, own in zip(held, np.split(shares, [len(x)]), strict=True)
    )
    yield claim(_plan(line, a, b, held, unit, price))
    return None


def _plan(line: Line, a: Floats, b: Floats, held: list[Indices], unit: float, price: float) -> Plan:
    """The sorted points move a and b of the samples that they hold. Those with room have f = 0 or
    g = `price`, and each other g is the greatest that those and the pairs in use allow."""
    roomy, empty = np.where(a < held[0], 0.0, -np.inf), held[1] == 0
    g = np.where(empty, -np.inf, np.minimum(line.transposed().c_transform(roomy), price))
    stairs = staircase(a, b)[0]
    _lower(line.sources.points, line.targets.points, line.exponent, *stairs[:2], g)
    f = np.minimum(line.c_transform(g), 0.0)
    g[empty] = line.transposed().c_transform(f)[empty]
    rows, columns = line.sources.order, line.targets.order
    f[rows], g[columns] = f.copy(), g.copy()
    return Plan(f, g, stairs._replace(values=unit * stairs.values).renumbered(rows, columns))


@subroutine
def _in_order(x: Floats, y: Floats, exponent: float, i: int, j: int, count: int) -> float:
    """The cost of pairing `count` samples from i and from j on. The usual powers vectorise."""
    total, rows, columns = 0.0, np.uint64(i), np.uint64(j)
    if exponent == 2.0 or exponent == 1.0:
        for k in range(np.uint64(count)):
            apart = abs(x[rows + k] - y[columns + k])
            total += apart * (apart if exponent == 2.0 else 1.0)
    else:
        for k in range(np.uint64(count)):
            total += between(x[rows + k], y[columns + k], exponent)
    return total


@subroutine
def _set_price(prices: Floats, sample: int, price: float) -> None:
    """`prices` is a binary tree whose leaves are the samples, with the least below at each node."""
    node = len(prices) // 2 + sample
    prices[node] = price
    while node > 1:
        node //= 2
        prices[node] = min(prices[2 * node], prices[2 * node + 1])


@vector_kernel
def _add(
    x: Floats, y: Floats, exponent: float, sources: Indices, links: Indices, runs: Floats,
    prices: Floats, turns: Indices, done: int, count: int,
) -> tuple[int, float]:  # fmt: skip
    """Go on for a while towards `count` additions. Returns their number, and the last price.

    `sources` counts those before each sample, and `links` gives an unused sample's unused
    neighbours. `runs` holds the cost of the samples up to its next one, without and with those two.
    `turns` numbers the addition that took each sample.
    """
    end, work, price = len(turns), 0, 0.0
    first, last = 0, 0 if done else end  # the samples whose candidates are yet to be priced
    while True:
        for left in range(first, last):
            right = links[1, left]
            own = sources[left + 1] - sources[left]
            if right < end and own != sources[right + 1] - sources[right]:
                i, pairs = sources[left], (right + 1 - left) // 2
                runs[1, left] = _in_order(x, y, exponent, i, left - i, pairs)
                work += pairs // _TERMS_PER_STEP if exponent == 2.0 or exponent == 1.0 else pairs
                _set_price(prices, left, runs[1, left] - runs[0, left])
        if done == count or (done and work > STEPS_PER_CALL):
            return done, price
        node, price, done, work = 1, prices[1], done + 1, work + _TREE_STEPS
        while node < len(prices) // 2:
            node = 2 * node + (prices[2 * node] > price)
        left = node - len(prices) // 2
        right = links[1, left]
        before, after = links[0, left], links[1, right]
        turns[left] = turns[right] = done
        links[1, before], links[0, after] = after, before
        runs[0, before] += runs[1, left] + runs[0, right]
        for sample in (before, left, right):
            _set_price(prices, sample, np.inf)
        first, last = before, min(before + 1, end)


@kernel
def _lower(
    x: Floats, y: Floats, exponent: float, rows: Indices, columns: Indices, g: Floats
) -> None:
    """Until no source in use would rather have a neighbour of its target."""
    for k in range(1, len(rows)):
        left, right = columns[k - 1], columns[k]
        g[right] = min(g[right], g[left] + rise(x[rows[k - 1]], y[left], y[right], exponent))
    for k in range(len(rows) - 1, 0, -1):
        left, right = columns[k - 1], columns[k]
        g[left] = min(g[left], g[right] - rise(x[rows[k]], y[left], y[right], exponent))
