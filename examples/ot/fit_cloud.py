"""Fitting a cloud: gradient descent on the Sinkhorn divergence turns a blob into a spiral."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet

rng = np.random.default_rng(0)
turn = 3 * np.pi * np.sqrt(rng.uniform(0.02, 1, 400))
spiral = turn[:, None] / 10 * np.column_stack((np.cos(turn), np.sin(turn)))
spiral += 0.02 * rng.standard_normal(spiral.shape)
x = [-1.3, -0.6] + 0.12 * rng.standard_normal((300, 2))
colours = np.arctan2(*(x - x.mean(axis=0)).T)

figure, axes = plt.subplots(1, 4, figsize=(9, 2.3), sharex=True, sharey=True, layout="constrained")
panels, divergences = dict(zip((0, 2, 5, 20), axes, strict=True)), []
for step in range(21):
    res = lpnet.sinkhorn_divergence(x, spiral, reg=0.01)
    divergences.append(res.objective)
    if step in panels:
        print(f"step {step:2}: divergence {res.objective:.2e}")
        panels[step].scatter(*spiral.T, s=14, color="0.82", linewidths=0)
        panels[step].scatter(*x.T, s=5, c=colours, cmap="hsv", linewidths=0)
        panels[step].set(title=f"step {step}", xticks=[], yticks=[], aspect="equal")
    # Each point has the mass 1 / n, so a step of n / 2 would take it about all the way.
    x = x - 0.15 * len(x) * res.gradient("x")

assert (np.diff(divergences) < 0).all() and divergences[-1] < 1e-3 * divergences[0]
figure.savefig("transport-fit.png", dpi=90)
