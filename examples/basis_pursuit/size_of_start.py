"""Descent on x = u∘u − v∘v has no penalty, yet the size of its start decides how sparse it ends.

From a large start it ends near the least-squares solution, and from a small one near the
solution of basis pursuit. Pass --small for fewer starts.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import lpnet
from lpnet import descent

m, n, k = 40, 120, 5
rng = np.random.default_rng(0)
A, truth = rng.standard_normal((m, n)) / np.sqrt(m), np.zeros(n)
truth[rng.choice(n, k, replace=False)] = rng.choice([-1, 1], k) * rng.uniform(0.5, 1.5, k)
b = A @ truth

starts = np.logspace(1, -12, 3 if "--small" in sys.argv else 14)
ends = [descent.solve_system(A, b, np.full(n, s), signed=True, max_iter=5000).x for s in starts]
sizes, least = np.abs(ends).sum(axis=1), lpnet.basis_pursuit(A, b).objective
assert sizes[0] > 1.5 * least and sizes[-1] < 1.01 * least

figure, axes = plt.subplot_mosaic("ab;ac", figsize=(9, 3.8), layout="constrained")
axes["a"].semilogx(starts, sizes, "o-", label="end of descent")
axes["a"].axhline(np.abs(np.linalg.lstsq(A, b)[0]).sum(), color="C2", ls=":", label="least squares")
axes["a"].axhline(least, color="C1", ls="--", label="basis pursuit")
axes["a"].set(xlabel="start, u² = v²", ylabel="‖x‖₁")
axes["a"].legend(loc="center left")
for name, index in (("b", 0), ("c", -1)):
    axes[name].vlines(np.arange(n), 0, ends[index])
    axes[name].plot(np.flatnonzero(truth), truth[truth != 0], "o", color="C1", fillstyle="none")
    axes[name].set(title=f"from {starts[index]:g}; circles are true", xlabel="index", ylabel="x")
figure.savefig("recovery-start.png", dpi=100)
