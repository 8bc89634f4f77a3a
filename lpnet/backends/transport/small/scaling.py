"""Entropic transport on a dense matrix: over-relaxed Sinkhorn steps, and Newton's where they crawl.

The plan is diag(u) K diag(v), with K = exp((f ⊕ g − C) / ε) and f the c-transform of g. A v that
grows large is absorbed into g.

    Sinkhorn:  u ← u* (u* / u)^θ for u* = a / Kv, and likewise v
    Newton:    log v += (L + damping)⁻¹ (b − Pᵀ1)

If plain steps converge at the rate ρ, the best θ is 2 / (1 + √(1 − ρ)) − 1, and is the new rate.
L is the Laplacian of the weights Pᵀ diag(1/a) P, on the shorter side. Its elimination takes each
pivot as a sum of weights, so nothing cancels however weakly the plan hangs together.

A step moves a potential by only a few ε, so under a small ε a cold start has too far to go. It is
given up early for the exact plan's potentials, which are within a few ε of the optimum.

Lehmann, von Renesse, Sambale and Uschmajew, "A note on overrelaxation in the Sinkhorn algorithm";
Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov
chains".
"""

import math
from typing import NamedTuple

import numpy as np

from lpnet.backends.transport.small.lanes import (
    LANES,
    Lanes,
    Pointer,
    at,
    lane_sum,
    lane_sums,
    least_difference,
    lesser,
    load,
    magnitude,
    padded,
    repeated,
    store,
)
from lpnet.backends.transport.small.packing import VECTORS, aligned, take_occupied
from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, scalar_loop, subroutine
from lpnet.linalg.elementary import exp, log

_LAST_GOAL = 0.3  # of tol, which leaves room for the rounding of the potentials
_LIGHTEST = 1e-6  # of tol: a lighter bin is solved as if it had this share of the mass
_FLOOR = -200.0  # of an exponent in K, which keeps every sum positive and no product subnormal
_STALE = 1e12  # a v this far from b is absorbed, long before the floor could show
_ROUND = 6  # Sinkhorn steps between two estimates of their rate
_MOST_THETA = 0.99  # at 1 the steps would no longer converge
_NEWTON_COST = 1.5  # Sinkhorn steps per column that are worth as much as a stage of Newton's
_DAMPING = 0.1  # of the gradient; it holds a cluster that is cut off to a move of about ten ε
_LONGEST = 25.0  # move of one potential in a step, in units of ε
_WEAK = 1e-3  # of the error: a link with a smaller share of its bins is left out of L
_STEPS = 80  # of Newton, after which the general route takes over
_NEAR = 0.05  # the error above which a cold start is not worth Newton's steps
_SLOW_STEPS = 3  # that fail to halve the error, after which a cold start is given up
_LOPSIDED = 4  # rows per column that earn one more: the steps get cheaper beside the exact plan


class _State(NamedTuple):
    """Rows are padded with empty ones to a multiple of four, and columns to `width`."""

    rows: int
    columns: int
    width: int
    costs: Pointer
    gibbs: Pointer  # K, and below it the rows of L's factor
    a: Pointer
    b: Pointer
    f: Pointer
    g: Pointer
    u: Pointer
    v: Pointer
    reached: Pointer  # Kᵀu


@kernel
def solve_entropic(
    layout: Indices,
    masses: Floats,
    costs: Floats,
    reg: float,
    tol: float,
    warm: bool,
    potentials: Floats,
    unsolved: Indices,
    floats: Floats,
    integers: Indices,
) -> int:
    """Each problem's potentials, as `Answers` has them. If `warm`, they hold the start.

    Returns how many were given up, and lists them in `unsolved`.
    """
    count = 0
    for k in range(len(layout)):
        n, m, first = layout[k, 0], layout[k, 1], layout[k, 2]
        mass, own, room = at(masses, first), at(potentials, first), padded(n + m + LANES)
        bins, work = at(integers, room), aligned(floats)
        matrix = at(work, VECTORS * room)  # after the state's seven vectors and Newton's five
        rows, columns = take_occupied(n, m, mass, at(costs, layout[k, 3]), True, bins, matrix)
        width = padded(columns)
        state = _State(
            rows, columns, width, matrix, at(matrix, rows * width), work, at(work, room),
            at(work, 2 * room), at(work, 3 * room), at(work, 4 * room), at(work, 5 * room),
            at(work, 6 * room),
        )  # fmt: skip
        for place in range(7 * room):
            work[place] = 0.0
        for j in range(columns):
            scalar_loop()
            state.g[j] = own[bins[rows + j]] if warm else 0.0
        total = 0.0
        for place in range(n + m):
            scalar_loop()
            own[place], total = -np.inf, total + mass[place] / 2
        for node in range(rows + columns):
            scalar_loop()
            share = max(mass[bins[node]] / total, _LIGHTEST * min(tol, 1e-8) / (n + m))
            side, place = (state.a, node) if node < rows else (state.b, node - rows)
            side[place] = share
        goal, listed = _LAST_GOAL * tol, at(integers, 0)
        if columns and not _converge(state, reg, goal, warm, at(work, 7 * room), room, listed):
            unsolved[count] = k
            count += 1
            continue
        for i in range(rows):
            scaling = math.log(state.u[i] / state.a[i]) + math.log(mass[bins[i]])
            own[bins[i]] = state.f[i] + reg * scaling
        for j in range(columns):
            scaling = math.log(mass[bins[rows + j]] / total) - math.log(state.reached[j])
            own[bins[rows + j]] = state.g[j] + reg * scaling
    return count


@subroutine
def _converge(
    state: _State, eps: float, goal: float, warm: bool, work: Pointer, room: int, listed: Pointer
) -> bool:
    """Returns whether the error has reached the goal."""
    if not _tighten(state):
        return False
    theta, damping_factor, slow_steps, newton, stale = 0.0, _DAMPING, 0, False, True
    leeway = state.rows // (_LOPSIDED * state.columns)
    for _ in range(_STEPS):
        if stale:
            _absorb(state, eps)
        error, theta, crawls = _sinkhorn(state, goal, 0.0 if newton else theta, newton)
        if error > goal and newton:
            _newton_direction(state, error, damping_factor, work, room, listed)
            before, (error, length) = error, _line_search(state, error, work, room)
            damping_factor = min(damping_factor * (1 / 3 if length == 1 else 10), _DAMPING)
            slow_steps += error > before / 2
        newton, stale = newton or crawls, _is_stale(state)
        if not (error > goal or stale):
            return error <= goal
        if not warm and slow_steps > (-1 if newton and error > _NEAR else _SLOW_STEPS) + leeway:
            break
    return False


@subroutine
def _tighten(state: _State) -> bool:
    """Raise g until every column is some row's best. Returns whether all bins have a pair."""
    rows, columns, width, costs, _, _, b, f, g, _, v, _ = state
    connected = True
    for i in range(rows):
        f[i] = least_difference(at(costs, i * width), g, width)
        connected &= f[i] < np.inf
    for j in range(0, width, LANES):
        least = repeated(np.inf)
        for i in range(rows):
            least = lesser(load(costs, i * width + j) - repeated(f[i]), least)
        store(v, j, least)
    for j in range(width):
        scalar_loop()
        g[j], v[j] = v[j] if j < columns else 0.0, b[j]
        connected &= g[j] < np.inf
    return connected


@subroutine
def _absorb(state: _State, eps: float) -> None:
    """Move v / b into g, and build K."""
    rows, columns, width, costs, gibbs, _, b, f, g, _, v, _ = state
    for j in range(columns):
        scalar_loop()
        g[j], v[j] = g[j] + eps * log(v[j] / b[j]), b[j]
    for i in range(rows):
        f[i] = least_difference(at(costs, i * width), g, width)
        least = repeated(f[i])
        for j in range(0, width, LANES):
            store(gibbs, i * width + j, least - (load(costs, i * width + j) - load(g, j)))
    for k in range(rows * width, padded(rows) * width):
        scalar_loop()
        gibbs[k] = 0.0
    rate = 1.0 / eps
    for k in range(padded(rows) * width):
        exponent = gibbs[k] * rate
        gibbs[k] = exp(exponent if exponent > _FLOOR else _FLOOR)


@subroutine
def _is_stale(state: _State) -> bool:
    stale = False
    for j in range(state.columns):
        scalar_loop()
        stale |= (state.v[j] > _STALE * state.b[j]) | (state.b[j] > _STALE * state.v[j])
    return stale


@subroutine
def _relaxed(old: Lanes, new: Lanes, theta: float) -> Lanes:
    """About new (new / old)^θ, but within a factor of 3 of `new`."""
    push = repeated(theta) * (new - old)
    return new + new * (push + push) / (new + old + magnitude(push + push) + repeated(1e-300))


@subroutine
def _add_rows(
    out: Pointer, rows: tuple[Pointer, ...], weights: Pointer, begin: int, end: int
) -> None:
    """Add four rows to `out`, each times its weight."""
    w, x = repeated(weights[0]), repeated(weights[1])
    y, z = repeated(weights[2]), repeated(weights[3])
    while begin < end:
        total = load(out, begin) + w * load(rows[0], begin) + x * load(rows[1], begin)
        store(out, begin, total + y * load(rows[2], begin) + z * load(rows[3], begin))
        begin += LANES


@subroutine
def _sweep(state: _State, theta: float) -> float:
    """Fit u to v, and find Kᵀu in the same pass. Returns the columns' error."""
    rows, _, width, _, gibbs, a, b, _, _, u, v, reached = state
    for j in range(0, width, LANES):
        scalar_loop()
        store(reached, j, repeated(0.0))
    for i in range(0, rows, LANES):
        first = at(gibbs, i * width)
        four = first, at(first, width), at(first, 2 * width), at(first, 3 * width)
        w = x = y = z = repeated(0.0)
        for j in range(0, width, LANES):
            own = load(v, j)
            w, x = w + own * load(four[0], j), x + own * load(four[1], j)
            y, z = y + own * load(four[2], j), z + own * load(four[3], j)
        fitted = load(a, i) / lane_sums(w, x, y, z)
        store(u, i, _relaxed(load(u, i), fitted, theta) if theta else fitted)
        _add_rows(reached, four, at(u, i), 0, width)
    error = repeated(0.0)
    for j in range(0, width, LANES):
        error += magnitude(load(reached, j) * load(v, j) - load(b, j))
    return lane_sum(error)


@subroutine
def _sinkhorn(state: _State, goal: float, theta: float, once: bool) -> tuple[float, float, bool]:
    """Steps until the goal is met, K is stale, or Newton's would be quicker. The rows end exact.

    Returns the error, the best θ so far, and whether the steps crawl.
    """
    b, v, budget = state.b, state.v, _NEWTON_COST * (state.columns + 12)
    step, before, exact, crawls, ends = 0, np.inf, True, False, False
    while True:
        error = _sweep(state, 0.0 if exact else theta)
        if exact and (ends or not error > goal):
            return error, theta, crawls
        if step % _ROUND == 1:
            rate = math.exp(math.log(error / before) / _ROUND)
            if rate > theta:  # Young's relation gives ρ; a plateau must not carry θ too far
                rho = min((rate + theta) ** 2 / (rate * (1 + theta) ** 2), 1.0)
                theta = min(2 / (1 + math.sqrt(1 - rho)) - 1, (_MOST_THETA + theta) / 2)
            crawls = step + math.log(goal / error) / math.log(theta) > budget
            before, ends = error, crawls or _is_stale(state)
        for j in range(0, state.width, LANES):
            store(v, j, _relaxed(load(v, j), load(b, j) / load(state.reached, j), theta))
        ends |= once
        step, exact = step + 1, ends or not error > goal


@subroutine
def _newton_direction(
    state: _State, error: float, damping_factor: float, work: Pointer, room: int, listed: Pointer
) -> None:
    """Solve (L + damping) d = b − Pᵀ1 into `work`.

    Row j of the factor is a combination of the rows of K, and of its own, that have a link to j.
    All of them lack the factor v, which they share.
    """
    rows, columns, width, _, gibbs, a, b, _, _, u, v, reached = state
    d, leak, inverse, weights = work, at(work, room), at(work, 2 * room), at(work, 3 * room)
    factor, weak = at(gibbs, padded(rows) * width), _WEAK * error
    for i in range(0, rows, LANES):
        store(at(work, 4 * room), i, load(u, i) / (load(a, i) + repeated(1e-300)))
    for j in range(columns):
        gradient = b[j] - reached[j] * v[j]
        damping, count = damping_factor * (abs(gradient) + 0.01 * error * b[j]), 0
        for i in range(rows):
            scalar_loop()
            link = gibbs[i * width + j] * v[j]
            listed[count], weights[count] = i * width, link * u[i] * work[4 * room + i]
            count += link * u[i] > weak * min(a[i], b[j])
        for k in range(j):
            scalar_loop()
            link = factor[k * width + j] * v[j]
            share = link * inverse[k]
            gradient, damping = gradient + share * d[k], damping + share * leak[k]
            listed[count], weights[count] = (padded(rows) + k) * width, share
            count += link > weak * min(b[k], b[j])
        row, begin = at(factor, j * width), j & -LANES
        store(weights, count, repeated(0.0))
        for k in range(count, count + LANES):
            listed[k] = 0
        for k in range(begin, width, LANES):
            scalar_loop()
            store(row, k, repeated(0.0))
        for k in range(0, count, LANES):
            four = (
                at(gibbs, listed[k]), at(gibbs, listed[k + 1]),
                at(gibbs, listed[k + 2]), at(gibbs, listed[k + 3]),
            )  # fmt: skip
            _add_rows(row, four, at(weights, k), begin, width)
        for k in range(begin, j + 1):
            scalar_loop()
            row[k] = 0.0
        d[j], leak[j], inverse[j] = gradient, damping, 1 / (damping + _dot(row, v, begin, width))
    moves = weights  # v ∘ d, as far as d is known
    for j in range(0, width, LANES):
        scalar_loop()
        store(moves, j, repeated(0.0))
    for j in range(columns - 1, -1, -1):
        d[j] = (d[j] + _dot(at(factor, j * width), moves, j & -LANES, width)) * inverse[j]
        moves[j] = v[j] * d[j]


@subroutine
def _dot(x: Pointer, y: Pointer, begin: int, end: int) -> float:
    total = repeated(0.0)
    for j in range(begin, end, LANES):
        total += load(x, j) * load(y, j)
    return lane_sum(total)


@subroutine
def _line_search(state: _State, error: float, work: Pointer, room: int) -> tuple[float, float]:
    """Move log v along the direction in `work`, as far as the semi-dual bᵀ log v + aᵀ log u gains
    or the error falls well. Returns the new error, and the share of the step."""
    rows, columns, _, _, _, a, b, _, _, u, v, _ = state
    d, old_u, old_v, mean = work, at(work, room), at(work, 2 * room), 0.0
    for i in range(0, rows, LANES):
        scalar_loop()
        store(old_u, i, load(u, i))
    for j in range(columns):
        scalar_loop()
        old_v[j], mean = v[j], mean + b[j] * d[j]
    length = 1.0
    while True:
        gain = 0.0
        for j in range(columns):
            scalar_loop()
            move = length * max(min(d[j] - mean, _LONGEST), -_LONGEST)
            v[j], gain = old_v[j] * exp(move), gain + b[j] * move
        after = _sweep(state, 0.0)
        if after < error / 2 or length < 1e-3:
            return after, length
        for i in range(rows):
            scalar_loop()
            gain += a[i] * log(u[i] / old_u[i])
        if gain > -1e-15:
            return after, length
        length /= 3
