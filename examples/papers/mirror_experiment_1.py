"""Experiment F.1 of Malitsky and Posch: Polyak's step beside a constant step and backtracking.

Pass --small for a quick run on a smaller problem.
"""

import sys
import warnings

import numpy as np
from _setting import mirror_problem, require, two_panels
from scipy.special import kl_div

from lpnet import ConvergenceWarning, descent

small = "--small" in sys.argv
A, target, _ = mirror_problem(small)
b, start = A @ target, 1e-4
steps = 1000 if small else 25_000
marks = np.unique(np.geomspace(1, steps, 20).round().astype(int))


def best_constant() -> float:
    """The best of some steps around 2 / λmax(A diag(z) Aᵀ), beyond which z is unstable."""
    edge = 2 / np.linalg.norm(A * np.sqrt(target), 2) ** 2
    candidates = edge * np.array([0.25, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 1.05, 1.2])
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        runs = [descent.solve_system(A, b, start, step=s, max_iter=steps) for s in candidates]
    return candidates[np.argmin([run.loss.min() for run in runs])]


constant = best_constant()
print(f"best constant step: {constant:.3g}")
methods = {
    "MD-constant": {"step": constant},
    "MD-backtracking": {"step": "backtracking"},
    "MD-Polyak": {},
    "HD-Polyak": {"method": "hadamard"},
    "HD+Polyak": {"method": "hadamard+"},
}

figure, (left, right) = two_panels()
least = {}
for label, options in methods.items():
    run = descent.solve_system(A, b, start, max_iter=2 * steps, **options)
    least[label] = run.loss[: steps + 1].min()
    left.loglog(
        np.arange(1, steps + 1), np.minimum.accumulate(run.loss)[1 : steps + 1], label=label
    )
    # A run keeps only its last iterate, so the earlier ones come from shorter runs.
    iterates = [descent.solve_system(A, b, start, max_iter=k, **options).x for k in marks]
    distances = [kl_div(run.x, x).sum() for x in iterates]
    right.loglog(marks, distances)
    print(f"{label}: least loss {least[label]:.1e}, distance to the limit {distances[-1]:.1e}")
left.set(xlabel="iteration", ylabel="least loss so far")
right.set(xlabel="iteration", ylabel="Bregman distance to the limit")
left.legend(fontsize="small")
figure.savefig("papers-mirror-1.png")

require(
    {
        f"Polyak's step beats {other}": least["MD-Polyak"] < least[other]
        for other in ("MD-constant", "MD-backtracking")
    }
)
