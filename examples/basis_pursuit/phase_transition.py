"""How often basis pursuit recovers a sparse signal, beside the curve that theory predicts.

The curve is the limit for large Gaussian matrices. Pass --small for a coarse grid.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import lpnet

n, cells, trials = (40, 4, 2) if "--small" in sys.argv else (120, 15, 8)
rng = np.random.default_rng(0)


def recovered(m, k):
    A, truth = rng.standard_normal((m, n)), np.zeros(n)
    truth[:k] = rng.standard_normal(k)
    return np.allclose(lpnet.basis_pursuit(A, A @ truth).x, truth, atol=1e-6)


shares = (np.arange(cells) + 0.5) / cells
rates = np.zeros((cells, cells))
for i, j in np.ndindex(rates.shape):
    m = round(shares[j] * n)
    rates[i, j] = np.mean([recovered(m, max(round(shares[i] * m), 1)) for _ in range(trials)])
assert rates[0, -1] == 1 and rates[-1, 1] == 0

# The curve, by the threshold z of the best soft-thresholding rule.
z = np.linspace(0.01, 4, 200)
excess = norm.pdf(z) - z * norm.sf(z)
delta, rho = 2 * norm.pdf(z) / (z + 2 * excess), excess / norm.pdf(z)

figure, ax = plt.subplots(figsize=(5.5, 4.4), layout="constrained")
image = ax.imshow(rates, origin="lower", extent=(0, 1, 0, 1), cmap="Blues")
ax.plot(delta, rho, color="C1", linewidth=2, label="theory, as n → ∞")
ax.set(xlabel="measurements / unknowns", ylabel="non-zeros / measurements", title=f"n = {n}")
ax.legend(loc="upper left")
figure.colorbar(image, label="share recovered exactly")
figure.savefig("recovery-phase-transition.png", dpi=100)
