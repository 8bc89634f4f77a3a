"""Random awkward problems of every kind. Each trial returns its status, and fails on a wrong
answer or a wrong proof. The judges are POT, HiGHS and the conditions of optimality."""

import warnings
from types import SimpleNamespace

import numpy as np
import ot
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from transport_reference import METRICS, grid_matrix, missed, paid

import lpnet

KINDS = ["random", "ties", "negative", "cloud", "grid", "banned", "sparse", "huge"]
HUGE, WEIGHABLE = 1e20, 1e5


def masses(rng, count):
    v = [
        np.ones(count),
        rng.random(count),
        rng.integers(0, 5, count) * 1.0,
        np.exp(-(np.linspace(-1, 2, count) ** 2) * rng.choice([3, 30, 100])),
        rng.random(count) ** 8,
    ][rng.integers(5)]
    v[rng.integers(count)] += v.sum() == 0
    return v / v.sum()


def draw(seed, largest=(6, 6, 25, 25, 60, 300)):
    """Masses of total one and a cost C, with the units in which lpnet gets them."""
    rng = np.random.default_rng(seed)
    top, kind = rng.choice(largest), str(rng.choice(KINDS))
    n, m = rng.integers(1, top + 1, 2)
    mass, price = np.where(rng.random(2) < 0.3, 10 ** rng.uniform(-15, 15, 2), 1.0)
    C, cost = rng.random((n, m)), None
    if kind == "ties":
        C = np.floor(4 * C)
    elif kind == "negative":
        C -= rng.choice([0.5, 1000])
    elif kind == "cloud":
        metric, axes = str(rng.choice(METRICS)), rng.choice([1, 2, 3, 15])
        x, y = rng.standard_normal((n, axes)), rng.standard_normal((m, axes))
        if rng.random() < 0.3:
            x, y = x.round() + 0.5, y.round() + 0.5
        C, length = cdist(x, y, metric), price**0.5 if metric == "sqeuclidean" else price
        cost = lpnet.PointCloud(length * x, length * y, metric)
        price = 1.0 if metric == "cosine" else price
    elif kind == "grid":
        axes = rng.integers(1, 4)
        shape = tuple(rng.integers(1, 2 + int(top ** (1 / axes)), axes))
        C, cost, price = grid_matrix(shape), lpnet.Grid(shape), 1.0
    elif kind != "random":
        C[rng.random((n, m)) < rng.choice([0.05, 0.3, 0.7])] = HUGE if kind == "huge" else np.inf
    if kind == "sparse":
        cost = sp.coo_array((price * C[np.inf > C], np.nonzero(np.inf > C)), shape=C.shape)
    ordinary = C[C < HUGE]
    spread = np.ptp(ordinary) if len(ordinary) else 0.0
    return SimpleNamespace(
        rng=rng, kind=kind, a=masses(rng, len(C)), b=masses(rng, C.shape[1]), C=C, mass=mass,
        cost=price * C if cost is None else cost, price=price, scale=spread if spread > 1e-9 else 1,
    )  # fmt: skip


def weighable(C):
    """The same order of plans, in numbers that the peers can tell apart."""
    return np.where(C < HUGE, C - C[C < HUGE].min(initial=HUGE), WEIGHABLE)


def solved(function, *data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpnet.ConvergenceWarning)
        warnings.simplefilter("error", RuntimeWarning)
        return function(*data, max_iter=20_000 if "method" in options else 3000, **options)


def assert_cut(ray, a, b, C, mass):
    sources, targets = ray[: len(a)] > 0, ray[len(a) :] < 0
    assert np.isinf(C[np.ix_(sources, ~targets)]).all()
    assert a[~sources].sum() + b[targets].sum() < mass


def assert_cheapest(p, plan, best, rtol):
    """The mass on huge costs is least, and then, where that is clear, so is the rest."""
    dear = p.C >= HUGE
    assert plan.min() >= 0 and not plan[np.isinf(p.C)].any()
    assert abs(plan[dear].sum() - best[dear].sum()) <= 2e-8
    ours, theirs = (paid(P, np.where(dear, 0.0, p.C)) for P in (plan, best))
    assert abs(ours - theirs) <= rtol * abs(theirs) + (1e-7 if dear.any() else 1e-11) * p.scale


def assert_gibbs(p, plan, f, g, reg):
    """Up to the rounding of the potentials, the plan is exp((f ⊕ g − C) / reg)."""
    with np.errstate(all="ignore"):
        exponent = (f[:, None] + g - p.C) / reg
        slack = 1e-6 + 2e-15 * np.nan_to_num(np.abs(f)[:, None] + np.abs(g), posinf=0) / reg
        assert (plan <= np.exp(exponent + slack) + 1e-12 * plan.max()).all()
        assert (plan >= np.exp(exponent - slack) - 1e-12 * plan.max()).all()


def _scaled(p, res, reg):
    f, g = res.potentials
    return res.plan / p.mass, f / p.price - (reg or 0) * np.log(p.mass), g / p.price


def balanced(seed, decades=None, **options):
    p = draw(seed, (6, 25, 60)) if "backend" in options else draw(seed)
    reg = decades and p.scale * 10 ** p.rng.uniform(*decades)
    data = p.mass * p.a, p.mass * p.b, p.cost
    res = solved(lpnet.transport, *data, reg=reg and reg * p.price, **options)
    if res.status == "infeasible":
        assert_cut(res.ray, p.a, p.b, p.C, 1.0)
    elif res.status == "optimal":
        plan, f, g = _scaled(p, res, reg)
        assert missed(plan, p.a, p.b) <= 2e-8
        assert np.abs(res.sparse_plan.toarray() / p.mass - plan).max() < 1e-7
        assert np.allclose(res.apply(p.b) / p.mass, plan @ p.b)
        best = ot.emd(p.a, p.b, weighable(p.C), 10**8)
        if reg:
            assert_gibbs(p, plan, f, g, reg)
            excess = paid(plan, weighable(p.C)) - paid(best, weighable(p.C))
            assert excess <= reg * np.log(p.C.size) + 2e-8 * weighable(p.C).max()
        else:
            assert_cheapest(p, plan, best, 1e-7 if options else 1e-9)
    return res.status


def in_a_model(seed, decades=None):
    p = draw(seed, (6, 25, 40))
    if p.C.shape[0] == p.C.shape[1] and p.rng.random() < 0.5:
        p.b = p.a
    reg, allowed = decades and p.scale * 10 ** p.rng.uniform(*decades), np.isfinite(p.C)
    model = lpnet.Model()
    P = model.var(p.C.shape, ub=np.where(allowed, np.inf, 0))
    rows = model.add(P.sum(axis=1) == p.mass * p.a)
    columns = model.add(P.sum(axis=0) == p.mass * p.b)
    model.minimize((p.price * np.where(allowed, p.C, 0) * P).sum())
    res = solved(model.solve, reg=reg and reg * p.price)
    if res.status == "infeasible":
        f, g = np.split(res.ray, [len(p.a)])
        assert (f[:, None] + g)[allowed].max(initial=0) <= 0 < p.a @ f + p.b @ g
    elif res.status == "optimal":
        plan = res[P] / p.mass
        assert missed(plan, p.a, p.b) <= 1e-7
        if reg:
            f = res.dual(rows) / p.price - reg * np.log(p.mass)
            assert_gibbs(p, plan, f, res.dual(columns) / p.price, reg)
        else:
            assert_cheapest(p, plan, ot.emd(p.a, p.b, weighable(p.C)), 1e-8)
    return res.status


def partial(seed, decades=None):
    p = draw(seed)
    a, b = p.a, p.b * p.rng.choice([1, 1, 3, 1e4])
    moved = p.rng.choice([1, 0.5, p.rng.random(), 1e-6])
    reg = decades and p.scale * 10 ** p.rng.uniform(*decades)
    data = p.mass * a, p.mass * b, p.cost
    res = solved(lpnet.transport, *data, mass=p.mass * moved, reg=reg and reg * p.price)
    if res.status == "infeasible":
        assert_cut(res.ray, a, b, p.C, moved)
    elif res.status == "optimal":
        plan, f, g = _scaled(p, res, reg)
        room = a - plan.sum(axis=1), b - plan.sum(axis=0)
        over = np.maximum(-np.concatenate(room), 0).sum()
        assert over + abs(plan.sum() - moved) <= 1e-7 * moved
        if reg:
            assert_gibbs(p, plan, f, g, reg)
            for left, own in zip(room, (f, g), strict=True):  # a bin with room is at the top
                lower = own < own.max() - 1e-3 * reg
                assert np.minimum(left, (a if own is f else b) - left)[lower].sum() <= 1e-4 * moved
        else:
            a, b = np.minimum(a / moved, 1), np.minimum(b / moved, 1)
            M = np.pad(weighable(p.C), (0, 1))
            M[-1, -1] = 10 * WEIGHABLE
            a, b = np.append(a, max(b.sum() - 1, 0)), np.append(b, max(a.sum() - 1, 0))
            assert_cheapest(p, plan / moved, ot.emd(a, b, M, 10**8)[:-1, :-1], 1e-8)
    return res.status


def unbalanced(seed):
    """The plan is a fixed point of the scaling iteration (Chizat, Peyré, Schmitzer and Vialard)."""
    p = draw(seed)
    reg, penalty = p.scale * 10 ** p.rng.uniform([-4, -2], [1, 5])
    if p.C.min() < -100 * penalty:  # the plan's mass would be beyond a float
        penalty = -p.C.min()
    a, b = p.mass * p.a, p.mass * p.b * p.rng.choice([1, 3, 1e-3])
    res = solved(lpnet.transport, a, b, p.cost, reg=reg * p.price, penalty=penalty * p.price)
    if res.status == "optimal":
        plan, (f, g) = res.plan, res.potentials
        assert_gibbs(p, plan, f / p.price, g / p.price, reg)
        for sums, own, potential in ((plan.sum(axis=1), a, f), (plan.sum(axis=0), b, g)):
            held = own > 0
            slope = (potential[held] / p.price - reg * np.log(own[held])) / penalty
            error = np.abs(sums[held] - own[held] * np.exp(-slope)).sum() + sums[~held].sum()
            assert error <= 1e-6 * plan.sum() + 1e-280
    return res.status


def _least_mean_cost(rows, weights, C):
    (n, m), k = C.shape, len(rows)
    marginals = sp.vstack(
        (sp.kron(sp.eye(n), np.ones((1, m))), sp.kron(np.ones((1, n)), sp.eye(m)))
    )
    A = sp.hstack((sp.block_diag([marginals] * k), sp.vstack([-sp.eye(n + m, m, -n)] * k)))
    c = np.append(np.outer(weights, C), np.zeros(m))
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    b = np.pad(rows, ((0, 0), (0, m))).ravel()
    return linprog(c, A_eq=A, b_eq=b, options={"presolve": False, **tight}).fun


def barycentre(seed, decades=None):
    p = draw(seed, (4, 8, 16))
    rows = np.array([masses(p.rng, len(p.a)) for _ in range(p.rng.integers(1, 5))])
    weights = masses(p.rng, len(rows)) + 0.1 * (p.C >= HUGE).any()
    weights /= weights.sum()
    reg = decades and p.scale * 10 ** p.rng.uniform(*decades)
    res = solved(
        lpnet.barycenter, p.mass * rows, p.cost, weights=weights, reg=reg and reg * p.price
    )
    rows, weights = rows[weights > 0], weights[weights > 0]
    if res.status == "infeasible":
        assert np.isinf(p.C).any()
        stranded = _least_mean_cost(rows, np.ones(len(rows)), np.isinf(p.C) * 1.0)
        assert stranded > 1e-13 or rows[rows > 0].min() < 1e-9
    elif res.status == "optimal":
        x, M = res.x / p.mass, weighable(p.C)
        assert x.min() >= 0 and abs(x.sum() - 1) < 1e-7
        ours = weights @ [ot.emd2(row, x / x.sum(), M) for row in rows]
        blur = (reg or 0) * 2 * np.log(p.C.size) + 1e-7 * M.max()
        if res.objective > 1e-9 * HUGE * p.mass * p.price:  # the other costs are then below `tol`
            blur += np.ptp(p.C[p.C < HUGE]) if p.C.min() < HUGE else 0
        assert ours <= _least_mean_cost(rows, weights, M) + blur
        if reg and p.kind != "huge" and reg > 0.1 * p.scale and M.max() < WEIGHABLE:
            assert np.abs(x - _bregman_barycentre(rows, weights, M / reg)).sum() < 1e-6
    return res.status


def _bregman_barycentre(rows, weights, M):
    """The iteration of Benamou, Carlier, Cuturi, Nenna and Peyré, on logarithms."""
    g = np.zeros((len(rows), 1, M.shape[1]))
    with np.errstate(divide="ignore"):
        for _ in range(3000):
            f = np.log(rows)[..., None] - logsumexp(g - M, axis=2, keepdims=True)
            columns = logsumexp(f + g - M, axis=1)
            g += (move := weights @ columns - columns)[:, None]
            if np.abs(move).max() < 1e-10:
                break
    return np.exp(weights @ columns)


TRIALS = {
    "exact": balanced,
    "newton": lambda seed: balanced(seed, (-5, 1)),
    "extreme reg": lambda seed: balanced(seed, (-14, -5) if seed % 2 else (1, 14)),
    "sinkhorn": lambda seed: balanced(seed, (-2, 1), method="sinkhorn"),
    "dln": lambda seed: balanced(seed, (-3, 1) if seed % 2 else None, backend="dln"),
    "model": lambda seed: in_a_model(seed, (-3, 1) if seed % 2 else None),
    "partial": partial,
    "entropic partial": lambda seed: partial(seed, (-4, 1)),
    "unbalanced": unbalanced,
    "barycentre": barycentre,
    "entropic barycentre": lambda seed: barycentre(seed, (-3, 1)),
}
