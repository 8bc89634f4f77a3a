"""Figure 2 of Wang, Ghosal and Mazumder: a smaller start is more accurate, and slower.

The paper does not state its step, so both steps of its Figure 1 are drawn.
Pass --small for a quick run on a smaller problem.
"""

import sys

import numpy as np
from _setting import network_problem, require, two_panels

from lpnet import Model, descent

small = "--small" in sys.argv
A, b = network_problem(small)
large = 10 if small else 30
alphas = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7]

model = Model()
x = model.var(A.shape[1])
model.add(A @ x == b)
optimum = model.minimize(x.sum()).solve().objective

figure, (left, right) = two_panels()
gaps, last = {}, {}
for scale, style in ((large, "-"), (1, ":")):
    runs = [
        descent.solve_system(A, b, alpha**2, method="gd", step="safe", step_scale=scale)
        for alpha in alphas
    ]
    gaps[scale] = [(run.x.sum() - optimum) / max(1, optimum) for run in runs]
    last[scale] = [2 * run.loss[-1] / (b @ b) for run in runs]
    left.semilogx(alphas, gaps[scale], f"ko{style}", label=f"step × {scale}")
    for k, (alpha, run) in enumerate(zip(alphas, runs, strict=True)):
        label = f"α = {alpha:.0e}" if scale == large else None
        right.semilogy(2 * run.loss / (b @ b), f"C{k}{style}", label=label)
        print(
            f"step × {scale}, α = {alpha:.0e}: gap {gaps[scale][k]:.2e}, loss {last[scale][k]:.1e}"
        )
left.set(xlabel="α", ylabel="relative gap after 5,000 steps")
right.set(xlabel="iteration", ylabel="‖Ax − b‖² / ‖b‖²")
left.legend()
right.legend(fontsize="small", loc="lower left")
figure.savefig("papers-network-2.png")

require(
    {
        "the gap shrinks with α": np.all(np.diff(gaps[large]) < 0),
        "the smallest α is slower than the largest": last[1][-1] > last[1][0],
    }
)
