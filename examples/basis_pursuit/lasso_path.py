"""The lasso's path, beside the path that plain descent on x = u∘u − v∘v takes from a start α.

Descent has no penalty. Yet a weight grows as α exp(2∫g dt), for g = Aᵀ(b − Ax), and so stays tiny
until the mean of g reaches log(1/α) / 2t. That is the lasso's rule with this number as its penalty.
So as α shrinks, the running mean of x comes near the lasso's path, while x itself jumps from fit to
fit. Pass --small for shorter paths.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import lpnet

m, n, rate = 40, 80, 0.04
rng = np.random.default_rng(1)
A, truth = rng.standard_normal((m, n)) / np.sqrt(m), np.zeros(n)
truth[:5] = 2.0, -1.5, 1.0, -0.7, 0.4
b = A @ truth + 0.03 * rng.standard_normal(m)
penalties = np.abs(A.T @ b).max() * np.geomspace(1.5, 0.1 if "--small" in sys.argv else 0.02, 100)

res, path = None, []
for penalty in penalties:
    res = lpnet.lasso(A, b, penalty, warm_start=res)
    path.append(res.x)


def descend(alpha):
    """x and its running mean, at the times that stand for the penalties."""
    steps = np.ceil(np.log(1 / alpha) / (2 * penalties * rate)).astype(int)
    u, v, xs = np.full(n, alpha), np.full(n, alpha), []
    for _ in range(steps[-1]):
        xs.append(x := u * u - v * v)
        g = A.T @ (b - A @ x)
        u, v = u * (1 + 2 * rate * g), v * (1 - 2 * rate * g)
    return np.array(xs)[steps - 1], np.cumsum(xs, axis=0)[steps - 1] / steps[:, None]


def draw(ax, lines, **style):
    for j, line in enumerate(np.transpose(lines)):
        ax.semilogx(penalties, line, color=f"C{j}" if truth[j] else "0.6", **style)


figure, axes = plt.subplots(1, 4, figsize=(12, 3.6), sharex=True, sharey=True, layout="constrained")
distances = []
for ax, alpha in zip(axes, (1e-1, 1e-3, 1e-12), strict=False):
    x, mean = descend(alpha)
    distances.append(np.linalg.norm(mean - path) / np.linalg.norm(path))
    draw(ax, x, linewidth=0.7, linestyle=":")
    draw(ax, mean, linewidth=1.3)
    ax.set(title=f"From α = {alpha:g}: {distances[-1]:.0%} off", xlabel="log(1/α) / 2t")
assert distances[0] > distances[1] > distances[2] and distances[2] < 0.1

draw(axes[-1], path, linewidth=1.3)
axes[-1].set(title="Lasso", xlabel="penalty", xlim=penalties[[0, -1]])
axes[0].set_ylabel("x (dotted) and its running mean")
figure.savefig("recovery-lasso-path.png", dpi=100)
