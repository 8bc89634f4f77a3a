"""Models whose data come out of a computation, in the terms of `scipy.optimize.linprog`."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.stats import poisson

Arguments = dict[str, Any]


def _fit(rng: Generator, V: np.ndarray, y: np.ndarray, penalty: float) -> Arguments:
    """The least largest error, or the least sum of errors and `penalty` times the ℓ1 norm."""
    (m, n), one, eye = V.shape, np.ones((len(y), 1)), np.eye(len(y))
    if rng.random() < 0.5:
        A, c = np.block([[V, -one], [-V, -one]]), np.r_[np.zeros(n), 1]
        return {"c": c, "A_ub": A, "b_ub": np.r_[y, -y], "bounds": (None, None)}
    return {
        "c": np.repeat([penalty, 1], [2 * n, 2 * m]),
        "A_eq": np.c_[V, -V, eye, -eye],
        "b_eq": y,
    }


def power_flow(rng: Generator, n: int) -> Arguments:
    """Dispatch under line limits. The pseudo-inverse leaves noise where a line feels no bus."""
    tree = np.c_[np.arange(1, n), [rng.integers(max(0, bus - 4), bus) for bus in range(1, n)]]
    ends = np.r_[tree, rng.permutation(n)[: n // 5 * 2].reshape(-1, 2)]
    incidence = np.eye(n)[ends[:, 0]] - np.eye(n)[ends[:, 1]]
    flows = rng.uniform(1, 30, (len(ends), 1)) * incidence
    P = flows @ np.linalg.pinv(incidence.T @ flows)
    P, load, limit = P - P[:, :1], rng.uniform(0, 100, n), rng.uniform(20, 150, len(ends))
    return {
        "c": np.r_[rng.uniform(10, 80, n), np.full(n, 1e4)],
        "A_ub": np.block([[P, P], [-P, -P]]),
        "b_ub": np.r_[limit + P @ load, limit - P @ load],
        "A_eq": np.ones((1, 2 * n)),
        "b_eq": [load.sum()],
        "bounds": np.c_[np.zeros(2 * n), np.r_[300 * (rng.random(n) < 0.4), load]],
    }


def control(rng: Generator, n: int) -> Arguments:
    """Bring a stable system to rest. The matrix and the target both decay with its powers."""
    A, push, steps = rng.normal(size=(3, 3)), rng.normal(size=3), max(n // 3, 2)
    A *= rng.uniform(0.3, 0.9) / np.abs(np.linalg.eigvals(A)).max()
    powers = np.array([np.linalg.matrix_power(A, k) for k in range(steps + 1)])
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    response = (powers @ push)[np.abs(lag)] * (lag >= 0)[..., None]
    return _fit(rng, response.transpose(0, 2, 1).reshape(-1, steps), powers[1:].sum(2).ravel(), 0.1)


def fourier_fit(rng: Generator, n: int) -> Arguments:
    angles = 2 * np.pi * np.outer(np.arange(n + 4), np.arange(1, n // 4 + 2)) / (n + 4)
    return _fit(
        rng, np.c_[np.ones(n + 4), np.cos(angles), np.sin(angles)], rng.normal(size=n + 4), 0
    )


def polynomial_fit(rng: Generator, n: int) -> Arguments:
    t = np.linspace(rng.choice([0, -1]), 1, n + 20)
    return _fit(rng, np.vander(t, rng.integers(3, 11)), np.abs(t - 0.3), 0)


def inventory(rng: Generator, n: int) -> Arguments:
    """A Markov decision process whose demand has Poisson tails."""
    n, rows, rewards = min(n, 100), [], []
    stock, demand = np.arange(n), np.arange(n + 30)
    for order in range(4):
        left = np.maximum(np.minimum(stock + 3 * order, n - 1)[:, None] - demand, 0)
        chances = poisson.pmf(demand, rng.uniform(2, 4))
        rows.append(0.95 * np.array([np.bincount(to, chances, n) for to in left]) - np.eye(n))
        rewards.append(5 * np.minimum(stock, 3) - 0.1 * stock - 2 * order)
    return {"c": -np.concatenate(rewards), "A_eq": -np.vstack(rows).T, "b_eq": np.eye(n)[0]}


def discounting(rng: Generator, n: int) -> Arguments:
    """Consume or save, at costs that decay far below rounding."""
    worth, eye = rng.choice([0.5, 0.7, 0.9]) ** np.arange(n), np.eye(n)
    A = np.c_[eye, eye - rng.uniform(1, 1.1) * np.eye(n, k=-1)]
    bounds = [(0, 2)] * n + [(0, None)] * n
    return {"c": np.r_[-worth, np.zeros(n)], "A_eq": A, "b_eq": rng.random(n), "bounds": bounds}


def softmax_marginals(rng: Generator, n: int) -> Arguments:
    """Transport with a side limit, between masses that span many orders."""
    n = min(n, 30)
    a, b = (masses / masses.sum() for masses in np.exp(8 * rng.normal(size=(2, n))))
    A = np.r_[np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))]
    side = {"A_ub": rng.random((1, n * n)), "b_ub": [1.0]}
    return {"c": rng.random(n * n), "A_eq": A, "b_eq": np.r_[a, b], **side}


MODELS = power_flow, control, fourier_fit, polynomial_fit, inventory, discounting, softmax_marginals
