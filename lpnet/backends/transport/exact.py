"""Exact transport: column generation with the network simplex, on a multiscale hierarchy.

An optimal plan uses at most n + m − 1 pairs. So the simplex solves a problem that is restricted to
a shortlist, and then all pairs are priced: those with Cᵢⱼ − fᵢ − gⱼ < 0 join, until none is left.
Each level's potentials choose the next one's shortlist, and centre the box that holds its
potentials. If that stops gaining, or its plan is refused, a plain route takes over.

On a large level a pivot moves a large part of the tree, and the simplex's time grows almost as n².
There an auction solves an assignment. For other masses an interior point finds nearly the optimal
tree, and the simplex only finishes.

Schmitzer and Schnörr, "A hierarchical approach to optimal transport"; Marsten, Hogan and
Blankenship, "The boxstep method for large-scale optimization".
"""

from collections.abc import Generator
from itertools import count, takewhile

import numpy as np

from lpnet.backends.transport.assignment import AUCTION, Assignment, is_assignment, is_near_copy
from lpnet.backends.transport.guess import JITTER, Guess
from lpnet.backends.transport.interior import CentralPath
from lpnet.backends.transport.line import sorted_plan
from lpnet.backends.transport.listed import COARSE_ERROR
from lpnet.backends.transport.multiscale import Level, centre, multiscale, spread_out
from lpnet.backends.transport.problem import Plan, claim, first_claim
from lpnet.backends.transport.restricted import NearOptimum, RestrictedProblem
from lpnet.backends.transport.small.solve import SIMPLEX
from lpnet.core.protocol import Handover, Step, Steps
from lpnet.costs.cost import Pairs, all_pairs, c_transform, finite, typical_cost
from lpnet.costs.huge import DROWNS
from lpnet.costs.monge import is_line, sorted_line
from lpnet.costs.shortlist import shortlist

# The simplex's pivots grow longer with the problem, and these methods' steps grow no more.
_AUCTION_FROM = 500  # sources of an assignment
_INTERIOR_FROM = 100_000  # bins of any other problem, as `_size` counts them
_LEADING_UP = 0.1  # of that size, from which the interior point takes its coarse levels too
_LOOSEST = 1.0  # spreads, by which a coarse plan's pairs may miss being tight for that method
_WARM_UP_TO = 200_000  # beyond, the interior point from nothing beats the simplex from a start
_FINER = 8.0  # the most that a spread falls from level to level, even if repeated points hide it

# More pairs mean fewer rounds of pricing, but dearer pivots.
_ALL_PAIRS = 40_000  # up to here the simplex takes every pair at once, with no coarser level
_PER_ROW = 12  # of the first shortlist
_PRICED = 4, 2  # pairs that join it in one round, per row and per column
_FEWEST, _MOST = 8, 64  # that a row adds in a round of the plain route, at first and at last

# In units of a level's spread. The widths are generous, for rows in sparse regions.
_FIRST_WIDTH, _PRICED_WIDTH, _FIRST_BOX = 60.0, 30.0, 1.0

_CROSSING_BOX = 1e-4  # spreads, at first, about the interior point's potentials
_NARROW_BOX = 200.0  # spreads; up to here the box widens in every round that leaves mass unrouted
_ROUTING = 0.7  # beyond, it widens when a round leaves more than this share of the unrouted mass
_PLAIN_BOX = 1e-3  # of a typical cost: the first box of the plain route

_GOOD_ENOUGH = 0.02  # pairs per bin that may still gain when a coarse level ends
_USUAL_ROUNDS = 8  # of one level; after them pricing looks as far as the box reaches
_PATIENCE = 40  # rounds in which neither the unrouted mass nor the pairs that gain have halved

_POTENTIAL_ERROR = 1e-14  # of the largest potential, by which any other may be off


def exact(finest: Level, warm: Plan | None, may_bid: bool = False) -> Steps[Plan]:
    """`may_bid` lets the auction answer an assignment, in place of the simplex."""
    bidding = may_bid and is_assignment(finest) and len(finest.a) >= _AUCTION_FROM
    if bidding and (warm is not None or is_near_copy(finest)):
        g = np.zeros(len(finest.b)) if warm is None else warm.g
        yield from _by_auction(finest, Guess(g, close=True))
    if warm is not None and not bidding and _size(finest) < _WARM_UP_TO:
        level, guess = finest, Guess(warm.g)
    else:
        level, guess = yield from _through_coarse_levels(finest, bidding)
    if bidding and not guess.tied:
        yield from _by_auction(level, guess)
    first = _shortlisted(level, level, guess, warm and warm.sparse)
    for route in (first, _plain(level, None)):
        plan = yield from route
        if plan is None:
            continue
        if plan.size() <= DROWNS * typical_cost(level.cost):
            yield claim(plan)
        # A wide box may have cost it some digits.
        yield claim((yield from _plain(level, plan)) or plan)
    return None


def optimum(level: Level, warm: Plan | None = None) -> Generator[Step[Plan], None, Plan | None]:
    """The exact plan, for a method that builds on it. None if forbidden pairs leave no plan."""
    if is_line(level.cost):
        return sorted_plan(level.a, level.b, sorted_line(level.cost))
    steps = exact(level, warm, may_bid=True)
    return (yield from first_claim(takewhile(lambda step: step.certificate is None, steps)))


def _by_auction(level: Level, guess: Guess) -> Steps[Plan]:
    yield Handover.to(*AUCTION)
    if plan := (yield from Assignment(level, level, guess).solve()):
        yield claim(plan)
    yield Handover.to(*SIMPLEX)
    return None


def _through_coarse_levels(
    finest: Level, bidding: bool
) -> Generator[Step[Plan], None, tuple[Level, Guess]]:
    """The finest level, with the orders of its bins, and what the coarser ones say of it."""
    hierarchy = multiscale(finest, _ALL_PAIRS, centred=True)
    level, finest = hierarchy[0], hierarchy[-1]
    guess = Guess(level.first_guess())
    for finer in hierarchy[1:]:
        method: Assignment | CentralPath | None = None
        if bidding and len(level.a) >= _AUCTION_FROM and not guess.tied:
            method = Assignment(level, finest, guess)
        elif _size(finest) >= _INTERIOR_FROM and _suits_interior(level, guess, _LEADING_UP):
            method = CentralPath(level, finest, guess)
        plan = (yield from method.approach()) if method else None
        if plan is None:
            plan = yield from _shortlisted(level, finest, guess._replace(pairs=None))
            method = None
        if plan is None:
            level, guess = finer, Guess(finer.first_guess())
            continue
        assert plan.sparse is not None
        g, pairs = finer.refined(plan.f, 0.0), spread_out(plan.sparse, level, finer)
        if method:  # whose potentials are too rough to show ties
            guess = Guess(g, pairs, least_spread=method.listed.spread / _FINER)
        else:
            guess = Guess(g, pairs, tied=level.is_tied(plan.g, _PER_ROW))
        level = finer
    return level, guess


def _size(level: Level) -> float:
    """The number of bins if the masses are even. Skewed ones count less: they shorten the pivots,
    and take the interior point more steps."""
    shares = (masses / masses.sum() for masses in level[:2])
    return sum(float(len(own) / np.square(own).sum()) ** 0.5 for own in shares)


def _suits_interior(level: Level, guess: Guess, share: float = 1.0) -> bool:
    """A spare bin meets all others, and slows it. Where the coarse plan is far from tight, as in
    many dimensions or under an unsquared distance, the simplex mends the guess more quickly."""
    if guess.pairs is None or guess.tied or level.has_spare:
        return False
    if _size(level) < share * _INTERIOR_FROM:
        return False
    return level.slack(guess.g, guess.pairs) < _LOOSEST * guess.spread(level, _PER_ROW)


def _shortlisted(
    level: Level, finest: Level, guess: Guess, used: Pairs | None = None
) -> Generator[Step[Plan], None, Plan | None]:
    """One level's optimum, unless there is none or it is not near. An earlier plan `used` pairs."""
    if _suits_interior(level, guess):
        path = CentralPath(level, finest, guess)
        if point := (yield from path.solve()):
            spread = path.listed.spread
            del path
            if plan := (yield from _crossed_over(level, point, spread)):
                return plan
    cost, g = level.cost, guess.g
    complete = cost.entries <= _ALL_PAIRS
    if complete:
        pairs, f = all_pairs(cost), c_transform(cost, g)
        spread = typical_cost(cost) / _FIRST_BOX
    else:
        pairs, f, spread = guess.shortlist(level, _PER_ROW, _FIRST_WIDTH)
    restricted = RestrictedProblem(level, finest, f, g, _FIRST_BOX * spread)
    if used is not None and not complete:
        yield from restricted.resume(used)
    return (yield from _priced(restricted, pairs, spread, complete, level is finest))


def _crossed_over(
    level: Level, point: NearOptimum, spread: float
) -> Generator[Step[Plan], None, Plan | None]:
    """In a narrow box the forest is mended where it stands. A wide one then lets a pair that was
    missed join the tree without breaking it up."""
    restricted = RestrictedProblem(level, level, point.f, point.g, _CROSSING_BOX * spread)
    restricted.cross_over(point)
    none = point.pairs.where(slice(0))
    while restricted.box < spread:
        yield from restricted.optimise(none)
        restricted.widen()
    return (yield from _priced(restricted, none, spread, False, True))


def _priced(
    restricted: RestrictedProblem, pairs: Pairs, spread: float, complete: bool, final: bool
) -> Generator[Step[Plan], None, Plan | None]:
    """Rounds of pivots and of pricing, from these pairs on. They may be `complete` already."""
    least, idle = np.full(2, np.inf), 0
    for rounds in count():
        if idle == _PATIENCE:
            break
        before = restricted.unrouted
        pivoted = yield from restricted.optimise(pairs)
        stuck = len(pairs.rows) > 0 and not pivoted
        # While the box is small, hardly a pair outside the shortlist can gain.
        if complete or stuck or (restricted.unrouted and restricted.box <= spread):
            pairs = pairs.where(slice(0))
        else:
            # Where points are sparse, potentials move by far more than the spread.
            width = max(_PRICED_WIDTH * spread, restricted.box * (rounds >= _USUAL_ROUNDS))
            pairs = restricted.gaining(*_PRICED, width, JITTER * spread)
        yield restricted.report(pairs, 0.0 if final else COARSE_ERROR)
        gaining, box = len(pairs.rows), restricted.box
        if restricted.unrouted:
            if not gaining and box > 1e3 * spread and (certificate := restricted.certificate()):
                if final:
                    yield Step(1.0, iterations=0, certificate=certificate)
                return None
            # The simplex's rounding grows with the box, so new pairs get their chance first.
            slow = restricted.unrouted > _ROUTING * before
            if not gaining or box < _NARROW_BOX * spread or (slow and box < restricted.largest()):
                restricted.widen()
        elif not gaining or (not final and gaining < _GOOD_ENOUGH * restricted.bins):
            return restricted.plan()
        left = np.array([restricted.unrouted, gaining])
        halved = left < least / 2
        least[halved], idle = left[halved], 0 if halved.any() or not gaining else idle + 1
    return None


def _plain(level: Level, start: Plan | None) -> Generator[Step[Plan], None, Plan | None]:
    """The optimum, if there is one, with no coarser level and no pair left out of pricing.

    It always ends. A round either pivots, and so lists a new pair; or doubts the rounding more; or,
    when no pair gains, widens the box. Pairs are finite, and the other two grow to a bound.

    The box is never much wider than the way from `start` to the optimum, and the simplex's
    rounding is in proportion to it. So from a good start this also regains lost digits.
    """
    start = start or Plan(np.zeros(len(level.a)), level.first_guess())
    cost, g = level.cost, start.g - centre(start.g, level.b)
    doubt = 1.0
    box = max(_PLAIN_BOX * typical_cost(cost), _POTENTIAL_ERROR * start.size())
    restricted = RestrictedProblem(level, level, finite(c_transform(cost, g)), g, box)
    if start.sparse is not None:
        yield from restricted.resume(start.sparse)
    pairs = shortlist(cost, g, _FEWEST, _FEWEST // 2)[0]
    for rounds in count():
        pivoted = yield from restricted.optimise(pairs)
        if rounds and len(pairs.rows) and not pivoted:
            doubt *= 2
        per_row = min(_FEWEST + rounds // 4, _MOST)
        pairs = restricted.gaining(per_row, per_row // 2, np.inf, 0.0, doubt)
        yield restricted.report(pairs)
        if len(pairs.rows):
            continue
        if not restricted.unrouted:
            break
        if certificate := restricted.certificate():
            yield Step(1.0, iterations=0, certificate=certificate)
            return None
        restricted.widen()
    return restricted.plan()
