"""The plan between two histograms sharpens into the exact one as reg shrinks, as POT's does."""

import matplotlib.pyplot as plt
import numpy as np
import ot

import lpnet

t = np.linspace(0, 1, 80)
a = np.exp(-(((t - 0.25) / 0.12) ** 2)) + np.exp(-(((t - 0.7) / 0.1) ** 2)) + 0.05
b = np.exp(-(((t - 0.5) / 0.22) ** 2)) + 0.05
a, b, C = a / a.sum(), b / b.sum(), (t[:, None] - t) ** 2

figure, axes = plt.subplots(2, 4, sharex=True, sharey=True, figsize=(8, 4.3), layout="constrained")
for column, reg in zip(axes.T, (0.1, 0.01, 0.001, None), strict=True):
    ours = lpnet.transport(a, b, C, reg=reg).plan
    theirs = ot.sinkhorn(a, b, C, reg, "sinkhorn_log", numItermax=10**5) if reg else ot.emd(a, b, C)
    assert np.abs(ours - theirs).sum() < 1e-6
    for ax, plan in zip(column, (ours, theirs), strict=True):
        ax.imshow(plan, cmap="Blues", vmin=0, vmax=ours.max())
    column[0].set_title(f"reg = {reg}" if reg else "exact")
    column[1].set_xlabel("target")
axes[0, 0].set_ylabel("lpnet: source")
axes[1, 0].set_ylabel("POT: source")
figure.savefig("transport-histograms.png", dpi=90)
