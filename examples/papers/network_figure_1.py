"""Figure 1 of Wang, Ghosal and Mazumder: Algorithm 1 beside mirror descent, at two step sizes.

Pass --small for a quick run on a smaller problem.
"""

import sys

import numpy as np
from _setting import network_problem, require, two_panels

from lpnet import descent

small = "--small" in sys.argv
A, b = network_problem(small)
scales = (1, 10) if small else (1, 30)  # a smaller matrix leaves rule 2.4 less room

figure, panels = two_panels()
losses = {}
for axes, scale in zip(panels, scales, strict=True):
    for method, label, style in (("gd", "Algorithm 1", "-"), ("mirror", "mirror descent", "--")):
        run = descent.solve_system(A, b, 1e-6, method=method, step="safe", step_scale=scale)
        losses[method, scale] = loss = 2 * run.loss / (b @ b)
        axes.semilogy(loss, style, label=label)
        below = np.flatnonzero(loss < 1e-20)
        reached = f", below 1e-20 from step {below[0]}" if len(below) else ""
        print(f"{label}, step × {scale}: loss {loss[-1]:.2e}{reached}")
    title = "rule 2.4" if scale == 1 else f"rule 2.4, second term × {scale}"
    axes.set(title=title, xlabel="iteration", ylabel="‖Ax − b‖² / ‖b‖²")
    axes.legend()
figure.savefig("papers-network-1.png")

safe, large = scales
apart = np.abs(np.log(losses["gd", safe][:1000] / losses["mirror", safe][:1000])).max()
require(
    {
        "with the safe step the two curves nearly coincide": apart < 1,
        "the larger step is much faster": losses["gd", large][-1] < 1e-3 * losses["gd", safe][-1],
    }
)
