"""Turn a ring into a cross through barycentres, at five weights."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet

y, x = np.indices((24, 24)) - 11.5
ring = abs(np.hypot(x, y) - 9) < 1.5
cross = (np.minimum(abs(x), abs(y)) < 2) & (np.maximum(abs(x), abs(y)) < 10)
images = [ring / ring.sum(), cross / cross.sum()]

figure, panels = plt.subplots(1, 5, figsize=(10, 2.4), layout="constrained")
for panel, t in zip(panels, np.linspace(0, 1, 5), strict=True):
    res = lpnet.barycenter(images, lpnet.Grid(ring.shape), weights=[1 - t, t], reg=0.7)
    print(res)
    panel.imshow(res.x, cmap="Blues")
    panel.set(title=f"{t:.0%} cross", xticks=[], yticks=[])
figure.savefig("barycenter.png")
