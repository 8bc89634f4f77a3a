"""Quantile regression: curves with 10%, 50% and 90% of skewed, noisy data below them."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet


def data(points=600, degree=5):
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(-1, 1, points))
    y = np.sin(3 * t) + (0.5 + 0.35 * t) * rng.gamma(2, 0.5, points)
    return np.polynomial.chebyshev.chebvander(t, degree), y


def solve(X, y, quantile=0.9):
    m = lpnet.Model()
    error = y - X @ m.var(X.shape[1], lb=None)
    return m.minimize((lpnet.pos(error) - (1 - quantile) * error).sum()).solve()


if __name__ == "__main__":
    X, y = data()
    _, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    ax.plot(X[:, 1], y, ".", color="silver")
    for quantile in (0.9, 0.5, 0.1):
        res = solve(X, y, quantile)
        assert res.check()
        print(f"{np.mean(y < X @ res.x):.1%} of the points lie below the {quantile:.0%} curve")
        ax.plot(X[:, 1], X @ res.x, label=f"{quantile:.0%} quantile")
    ax.set(xlabel="t", ylabel="y")
    ax.legend()
    plt.savefig("quantile_regression.png", dpi=120)
