"""Experiment F.2 of Malitsky and Posch: how the size of the start changes the speed.

Pass --small for a quick run on a smaller problem.
"""

import sys

import numpy as np
from _setting import mirror_problem, require, two_panels

from lpnet import descent

small = "--small" in sys.argv
A, sparse, dense = mirror_problem(small)
steps = 1000 if small else 25_000
starts = [1e-2, 1e-4, 1e-8, 1e-16, 1e-32]

figure, panels = two_panels()
least = {}
for axes, (kind, target) in zip(panels, {"sparse": sparse, "dense": dense}.items(), strict=True):
    for start in starts:
        run = descent.solve_system(A, A @ target, start, max_iter=steps)
        least[kind, start] = curve = np.minimum.accumulate(run.loss)
        axes.loglog(np.arange(1, len(curve)), curve[1:], label=f"x₀ = {start:.0e}")
        print(
            f"{kind}, x0 = {start:.0e}: {curve[100]:.1e} after 100 steps, {curve[-1]:.1e} at last"
        )
    axes.set(title=f"{kind} solution", xlabel="iteration", ylabel="least loss so far")
    axes.legend(fontsize="small", loc="lower left")
figure.savefig("papers-mirror-2.png")

large, tiny = starts[0], starts[-1]
require(
    {
        "a tiny start is slower at first": least["sparse", tiny][30] > least["sparse", large][30],
        "and ahead at last, if sparse": least["sparse", tiny][-1] < least["sparse", large][-1],
        "but behind, if dense": least["dense", tiny][-1] > least["dense", large][-1],
    }
)
