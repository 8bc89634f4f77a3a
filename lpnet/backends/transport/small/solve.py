"""Solve small dense problems and test the answers: one with little Python, or many with none."""

from typing import Any

import numpy as np

from lpnet.backends.transport.problem import Plan, Totals, TransportProblem
from lpnet.backends.transport.small.optimality import gibbs_plans, judge_entropic, judge_exact
from lpnet.backends.transport.small.packing import (
    DROWNED,
    FIGURES,
    LISTED,
    Answers,
    Packed,
    scratch,
)
from lpnet.backends.transport.small.scaling import solve_entropic
from lpnet.backends.transport.small.simplex import solve_exact
from lpnet.core.arrays import Floats, Indices
from lpnet.core.limits import clock
from lpnet.core.protocol import Outcome
from lpnet.core.status import Progress, Residuals, Status
from lpnet.costs.cost import Cost, Pairs, Tile, scan
from lpnet.costs.matrices import DenseCost

SIMPLEX, NEWTON = ("flow", "network-simplex"), ("entropic", "newton")

_MOST_PAIRS = 250_000  # beyond, shortlists and truncated kernels save more than their Python costs
_MOST_BINS = 1500  # of an exact problem; a pivot's time grows with them, even if one side is short
_MOST_LINE_BINS = 160  # of an exact problem on a line, beyond which sorting repays its Python
_SHORT = 100  # bins of a side, up to which it has no coarser level and little to truncate
_MOST_NARROW_WORK = 1e8  # of one of Newton's steps there; more would keep Ctrl-C waiting
_BIN_WORK = 20  # bins that the short side counts for besides its own, for the work on vectors

_CHUNK = 100_000  # pairs of one call: a few ms, and costs that are still cached for their test
_FIXED_WORK = 40  # pairs that each problem counts for besides its own


def is_small(n: Any, m: Any, reg: float, on_line: bool = False) -> Any:
    """Whether an n × m problem is quickest here. For arrays of sizes, a mask."""
    if reg:
        return (n * m <= _MOST_PAIRS) | is_narrow(n, m)
    return (n * m <= _MOST_PAIRS) & (n + m <= (_MOST_LINE_BINS if on_line else _MOST_BINS))


def is_narrow(n: Any, m: Any) -> Any:
    """Whether an entropic problem is quickest here by its short side, whatever its cost."""
    wide = (n <= _SHORT) & ((n + _BIN_WORK) ** 2 * m <= _MOST_NARROW_WORK)
    return wide | ((m <= _SHORT) & ((m + _BIN_WORK) ** 2 * n <= _MOST_NARROW_WORK))


def as_matrix(cost: Cost) -> Floats:
    """All of a cost, with inf for the pairs that it forbids. A dense one is not copied."""
    if type(cost) is DenseCost:
        return cost.matrix
    matrix = np.full(cost.shape, np.inf)

    def fill(tile: Tile) -> None:
        if tile.columns is None:
            matrix[tile.rows] = tile.values.reshape(-1, cost.shape[1])
        else:
            rows, columns, values = tile.pairs()
            matrix[rows, columns] = values

    scan(cost, np.zeros(cost.shape[1]), np.inf, fill)
    return matrix


def solve_packed(
    problems: Packed, answers: Answers, reg: float, tol: float, room: tuple[Floats, Indices]
) -> None:
    """Fill in the answers and their residuals, which alone say whether they are optimal.

    The masses must be finite and not negative, and no cost NaN or −inf. `room` is a `scratch`.
    """
    figures, potentials, sums, entries, moved = answers
    if reg:
        unsolved = np.empty(len(figures), np.int64)
        if count := solve_entropic(*problems, reg, tol, False, potentials, unsolved, *room):
            layout = problems.layout[unsolved[:count]]
            sharp = problems._replace(layout=layout[is_small(layout[:, 0], layout[:, 1], 0.0)])
            solve_exact(*sharp, figures, potentials, entries, moved, *room)
            solve_entropic(*sharp, reg, tol, True, potentials, unsolved, *room)
        judge_entropic(*problems, reg, figures, potentials, sums, room[0])
    else:
        solve_exact(*problems, figures, potentials, entries, moved, *room)
        judge_exact(*problems, figures, potentials, sums, entries, moved, room[0])


def chunks(layout: Indices, chosen: Indices) -> list[Indices]:
    """The chosen problems in runs of about equal work."""
    work = np.cumsum(layout[chosen, 0] * layout[chosen, 1] + _FIXED_WORK) // _CHUNK
    return np.split(chosen, np.flatnonzero(np.diff(work)) + 1) if len(chosen) else []


def solve_some(problems: Packed, answers: Answers, reg: float, tol: float, chosen: Indices) -> None:
    """`solve_packed` for the chosen problems. Threads may do so for different ones at once."""
    layout = problems.layout[chosen]
    n, m, figures = layout[:, 0], layout[:, 1], np.zeros((len(layout), FIGURES))
    room = scratch((n + m).max(), (n * m).max())
    solve_packed(
        problems._replace(layout=layout), answers._replace(figures=figures), reg, tol, room
    )
    answers.figures[chosen] = figures


def dense_plans(problems: Packed, answers: Answers, reg: float, chosen: Indices) -> Floats:
    """The chosen problems' plans, laid out as the costs are."""
    layout, plans = problems.layout[chosen], np.zeros(len(problems.costs))
    if reg:
        gibbs_plans(layout, problems.costs, reg, answers.potentials, plans)
        return plans
    counts = answers.figures[chosen, LISTED].astype(np.int64)
    pairs = np.arange(counts.sum()) + np.repeat(layout[:, 2] - np.cumsum(counts) + counts, counts)
    plans[np.repeat(layout[:, 3], counts) + answers.entries[pairs]] = answers.moved[pairs]
    return plans


def solve_small(problem: TransportProblem, tol: float) -> Outcome[Plan] | None:
    """The optimum of a balanced problem that `is_small`, or None if the general route must try."""
    began, (n, m) = clock(), problem.cost.shape
    masses, bins = np.concatenate((problem.a, problem.b)), n + m
    packed = Packed(np.array([[n, m, 0, 0]]), masses, as_matrix(problem.cost).ravel())
    answers = Answers(
        np.empty((1, FIGURES)), np.empty(bins), np.empty(bins), np.empty(bins, np.int64),
        np.empty(bins),
    )  # fmt: skip
    solve_packed(packed, answers, problem.reg, tol, scratch(bins, n * m))
    outcome = outcome_of(problem, answers, 0, 0, clock() - began)
    primal, dual, gap = outcome.residuals
    passed = primal <= tol and dual <= tol and gap <= tol and not answers.figures[0, DROWNED]
    return outcome if passed else None


def outcome_of(
    problem: TransportProblem, answers: Answers, k: int, first: int, seconds: float
) -> Outcome[Plan]:
    """Answer k, whose bins begin at `first`, as the optimum of `problem`, which learns its totals.

    The compiled solve counts as one iteration.
    """
    (n, m), (figures, potentials, sums, entries, moved) = problem.cost.shape, answers
    cost, objective, primal, dual, gap, listed, _ = figures[k].tolist()
    rows, columns, sparse = slice(first, first + n), slice(first + n, first + n + m), None
    if not problem.reg:
        own = slice(first, first + int(listed))
        sparse = Pairs(*np.divmod(entries[own], m), moved[own])
    plan = Plan(potentials[rows], potentials[columns], sparse)
    problem._latest = plan, Totals(sums[rows], sums[columns], cost)
    history = (Progress(1, seconds, objective, max(primal, dual, gap)),)
    return Outcome(
        Status.OPTIMAL, plan, None, objective, Residuals(primal, dual, gap), 1, seconds,
        *(NEWTON if problem.reg else SIMPLEX), history,
    )  # fmt: skip
