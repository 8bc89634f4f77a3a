"""The papers' random problems, and the figure that every script draws on."""

import sys

import matplotlib.pyplot as plt
import numpy as np


def network_problem(small: bool) -> tuple[np.ndarray, np.ndarray]:
    """Section 4 of the network paper: Gaussian A, and b = Ax for x uniform on [0, 1]."""
    m, n = (20, 200) if small else (300, 3000)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n))
    return A, A @ rng.random(n)


def mirror_problem(small: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Appendix F of the mirror paper: half-normal singular values; a sparse and a dense target."""
    m, n, spikes = (30, 50, 3) if small else (300, 500, 30)
    rng = np.random.default_rng(0)
    left = np.linalg.qr(rng.standard_normal((m, m))).Q
    right = np.linalg.qr(rng.standard_normal((n, m))).Q
    A = (left * np.abs(rng.standard_normal(m))) @ right.T
    sparse = np.zeros(n)
    sparse[rng.choice(n, spikes, replace=False)] = rng.random(spikes)
    return A, sparse, rng.random(n)


def two_panels(**options):
    return plt.subplots(1, 2, figsize=(9, 3.4), dpi=90, layout="constrained", **options)


def require(claims: dict[str, bool]) -> None:
    """Exit with an error if one of the claims fails."""
    failed = [claim for claim, holds in claims.items() if not holds]
    if failed:
        sys.exit("not reproduced: " + "; ".join(failed))
