"""Seeded random compositions of cvxpy's piecewise-linear atoms, and their judge.

`python tests/interop/cvxpy_compositions.py FIRST COUNT` runs a range of seeds.
"""

import contextlib
import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.scipy_conif import SCIPY

from lpnet import CvxpySolver


class Composition:
    """A random problem. Its expressions are vectors, and the same seed makes the same one."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.whole = rng.random() < 0.4  # whole numbers make ties
        self.draws, self.anchors = [], []
        self.variables = [self.variable() for _ in range(rng.integers(1, 4))]
        self.redraw()
        terms = [self.scalar(self.convex(rng.integers(1, 4))) for _ in range(rng.integers(1, 4))]
        if rng.random() < 0.6:
            terms += [0.3 * cp.norm1(x) for x in self.variables]
        if rng.random() < 0.6:
            terms.append(cp.sum(self.affine()))
        cost = sum(terms)
        objective = cp.Minimize(cost) if rng.random() < 0.7 else cp.Maximize(2 - cost)
        self.problem = cp.Problem(objective, [self.constraint() for _ in range(rng.integers(5))])

    def pick(self, *options):
        return options[self.rng.integers(len(options))]()

    def numbers(self, *shape):
        values = self.rng.normal(size=shape)
        return np.round(1.5 * values) if self.whole else values

    def sparse(self, *shape):
        return sp.csr_array(self.numbers(*shape) * (self.rng.random(shape) < 0.5))

    def parameter(self, draw, **attributes):
        value = draw()
        parameter = cp.Parameter(np.shape(value), value=value, **attributes)
        self.draws.append((parameter, draw))
        return parameter

    def redraw(self):
        for parameter, draw in self.draws:
            parameter.value = draw()

    def variable(self):
        rng, k = self.rng, int(self.rng.integers(2, 4))
        shape = self.pick(lambda: (), lambda: (k + 1,), lambda: (2 * k,), lambda: (k, k))

        def side(sign, infinite=0.3):
            finite = sign * np.abs(self.numbers(*shape))
            return np.where(rng.random(shape) < infinite, sign * np.inf, finite)

        kinds = [
            dict,
            dict,
            lambda: {"nonneg": True},
            lambda: {"nonpos": True},
            lambda: {"bounds": [-2, 3]},
            lambda: {"bounds": [None, 1.5]},
            lambda: {"bounds": [side(-1), side(1)]},
            lambda: {"nonneg": True, "bounds": [-1, side(1)]},
            lambda: {"bounds": [self.parameter(lambda: side(-1, 0)), 2]},
            lambda: {"bounds": [-np.inf, self.parameter(lambda: side(1))]},
        ]
        if len(shape) == 2:
            pattern = np.nonzero(np.eye(k) + (rng.random(shape) < 0.3))
            kinds += [
                lambda: {"sparsity": pattern},
                lambda: {"sparsity": pattern, "nonneg": True},
                lambda: {"sparsity": pattern, "bounds": [-1, 2]},
                lambda: {"symmetric": True, "bounds": [-1, 2]},
            ]
        return cp.Variable(shape, **self.pick(*kinds))

    def leaf(self):
        X = self.variables[self.rng.integers(len(self.variables))]
        if X.ndim == 2:
            X = self.pick(
                lambda: X,
                lambda: X.T,
                lambda: cp.multiply(self.sparse(*X.shape), X),
                lambda: self.sparse(2, X.shape[0]) @ X,
                lambda: X @ self.numbers(X.shape[1], 2),
                lambda: cp.kron(self.numbers(1, 2), X),
                lambda: cp.kron(X, self.numbers(2, 1)),
                lambda: cp.cumsum(X, axis=1),
                lambda: cp.diff(X, axis=0),
                lambda: cp.trace(X),
            )
        return flat(X)

    def affine(self):
        x = self.leaf()
        n, m = x.size, int(self.rng.integers(1, 6))
        x = self.pick(
            lambda: x,
            lambda: self.numbers(m, n) @ x,
            lambda: 2 * (self.numbers(m, n) @ x),
            lambda: cp.multiply(self.numbers(m), self.numbers(m, n) @ x),
            lambda: self.sparse(m, n) @ x,
            lambda: self.parameter(lambda: self.numbers(m, n)) @ x,
            lambda: cp.multiply(self.parameter(lambda: self.numbers(n)), x),
            lambda: x / -2,
            lambda: cp.cumsum(x),
            lambda: cp.diff(cp.hstack([x, self.leaf()])),
            lambda: cp.convolve(self.numbers(2), x),
            lambda: x[::-1] + cp.mean(self.leaf()),
        )
        size = x.size
        return self.pick(
            lambda: x,
            lambda: x - 1,
            lambda: x + self.numbers(size),
            lambda: x - self.parameter(lambda: self.numbers(size)),
        )

    def convex(self, depth):
        if not depth:
            return self.affine()
        if self.rng.random() < 0.45:
            x = cp.hstack([self.affine(), self.leaf()[:1]])
            X = cp.vstack([x, self.numbers(x.size) - x[::-1]])
            atom = self.pick(
                lambda: cp.abs(x),
                lambda: cp.abs(self.affine()),
                lambda: cp.abs(cp.multiply(self.sparse(*X.shape), X)),
                lambda: cp.norm1(X, axis=0),
                lambda: cp.norm_inf(x),
                lambda: cp.norm(X, "inf", axis=1),
                lambda: cp.norm(X, 1),
                lambda: cp.tv(x),
                lambda: cp.ptp(x),
                lambda: cp.scalene(x, 2, 0.5),
                lambda: cp.dotsort(x, self.numbers(2)),
            )
            return flat(atom)
        f = self.convex(depth - 1)
        n, k = f.size, int(self.rng.integers(1, f.size + 1))
        atom = self.pick(
            lambda: cp.pos(f),
            lambda: cp.neg(1 - f),
            lambda: cp.maximum(f, self.scalar(self.convex(depth - 1)), -1),
            lambda: -cp.minimum(-f, self.numbers(n)),
            lambda: cp.max(cp.vstack([f, f[::-1] - 1]), axis=0),
            lambda: -cp.min(-f),
            lambda: cp.sum_largest(cp.hstack([f, -1]), k),
            lambda: -cp.sum_smallest(cp.hstack([-f, 0]), k),
            lambda: cp.cummax(f),
            lambda: cp.cumsum(f),
            lambda: cp.norm1(cp.pos(f)),
            lambda: cp.dotsort(f, np.abs(self.numbers(k))),
            lambda: abs(self.sparse(3, n)) @ f,
            lambda: cp.multiply(np.abs(self.numbers(n)), f) - 1,
            lambda: cp.hstack([f, self.convex(depth - 1)]),
            lambda: f + cp.sum(self.affine()),
        )
        return flat(atom)

    def scalar(self, f):
        weights = np.abs(self.numbers(f.size))
        return self.pick(lambda: cp.sum(f), lambda: cp.max(f), lambda: weights @ f)

    def constraint(self):
        x, f = self.leaf(), self.convex(self.rng.integers(3))
        return self.pick(
            lambda: f <= 3 + 3 * np.abs(self.numbers(f.size)),
            lambda: -self.scalar(f) >= -8,
            lambda: self.affine()[0] == self.numbers(),
            lambda: x >= self.numbers(x.size) - 1,
            lambda: x <= self.parameter(lambda: self.numbers(x.size) + 1),
            lambda: x[0] >= 0,
        )


def flat(expression):
    return cp.reshape(expression, (expression.size,), order="F")


class _PlainHighs(SCIPY):
    """HiGHS without the bounds that cvxpy infers."""

    BOUNDED_VARIABLES = False

    def name(self):
        return "PLAIN_HIGHS"

    def apply(self, problem):
        data, inverse_data = super().apply(problem)
        if data[cp.settings.H] is not None:  # SciPy refuses inf, and to HiGHS 1e30 is the same
            data[cp.settings.H] = np.minimum(data[cp.settings.H], 1e30)
        return data, inverse_data


def _solve(problem):
    """By Clarabel, or by HiGHS where Clarabel has no sure verdict."""
    with contextlib.suppress(cp.SolverError):
        problem.solve(solver=cp.CLARABEL, ignore_dpp=True, warm_start=False)
        if "inaccurate" not in problem.status:
            return problem.value
    options = {"method": "highs", "presolve": False}
    return problem.solve(solver=_PlainHighs(), ignore_dpp=True, scipy_options=options)


def _peer(problem):
    """Clarabel's verdict. An infeasible problem may have an improving ray too."""
    value, status = _solve(problem), problem.status
    if status == "unbounded":
        nearest = cp.Minimize(sum(cp.norm1(x) for x in problem.variables()))
        anywhere = cp.Problem(nearest, problem.constraints)
        _solve(anywhere)
        status = status if anywhere.status == "optimal" else anywhere.status
    return status, value


def _least_lagrangian(twin, duals, weight):
    """The dual function at `duals`, by Clarabel, within a box that rounding cannot exploit."""
    problem = twin.problem
    total = weight * problem.objective.expr if weight else cp.Constant(0)
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        if not isinstance(constraint, cp.constraints.Equality):
            assert np.min(dual) >= -1e-7, "an inequality has a negative multiplier"
            dual = np.maximum(dual, 0)
        total += cp.sum(cp.multiply(dual, constraint.expr))
    box = [cp.abs(x) <= 100 for x in twin.variables]
    relaxed = cp.Problem(cp.Minimize(total), box)
    return _solve(relaxed)


def judge(seed, solver=None):
    """The verdicts of a problem and of its solve with other parameters, each one verified."""
    ours, twin, solver, verdicts = Composition(seed), Composition(seed), solver or CvxpySolver(), []
    problem = ours.problem
    for _ in range(2 if problem.parameters() else 1):
        status, value = _peer(twin.problem)
        problem.solve(solver=solver)
        assert problem.status == status, f"{problem.status}, where Clarabel has {status}"
        duals = [constraint.dual_value for constraint in problem.constraints]
        if status == "optimal":
            size = 1 + abs(value)
            for found in (problem.value, problem.solution.opt_val):
                assert abs(found - value) <= 2e-6 * size, f"{found}, where Clarabel has {value}"
            assert all(np.max(row.violation()) <= 1e-6 * size for row in problem.constraints)
            # Multipliers need not be unique: right ones are those that close the duality gap.
            sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
            least = _least_lagrangian(twin, duals, sign)
            assert least >= sign * value - 1e-4 * size, f"the duals prove {least}, not {value}"
        elif status == "infeasible":
            largest = max(np.abs(dual).max() for dual in duals)
            least = _least_lagrangian(twin, [dual / largest for dual in duals], 0)
            assert least > 1e-6, f"the ray proves {least}"
        verdicts.append(status)
        ours.redraw()
        twin.redraw()
    return verdicts


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    first, count = map(int, sys.argv[1:])
    tally = Counter()
    for seed in range(first, first + count):
        try:
            tally.update(judge(seed))
        except Exception as error:
            tally["failed"] += 1
            print(seed, repr(error), flush=True)
    print(dict(tally))
    sys.exit(tally["failed"] > 0)
