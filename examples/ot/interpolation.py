"""From one image to another: each bit of mass travels in a straight line along the exact plan."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import lpnet

side = 24 if "--small" in sys.argv else 96
down, across = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
ring = np.abs(np.hypot(down + 0.3, across + 0.3) - 0.45) < 0.15
near, far = np.sort(np.abs([down - 0.3, across - 0.3]), axis=0)
cross = (near < 0.17) & (far < 0.6)
a, b = ring / ring.sum(), cross / cross.sum()

res = lpnet.transport(a, b, lpnet.Grid(a.shape))
print(res)
moves = res.sparse_plan.tocoo()
start, end = (np.array(np.unravel_index(pixels, a.shape)) for pixels in moves.coords)


def frame(time):
    """Mass that lands between pixels is shared among the four nearest."""
    image, position = np.zeros((side + 1, side + 1)), start + time * (end - start)
    for corner in np.ndindex(2, 2):
        pixel = position.astype(int) + np.array(corner)[:, None]
        np.add.at(image, tuple(pixel), moves.data * (1 - np.abs(position - pixel)).prod(axis=0))
    return image[:side, :side]


assert np.allclose(frame(0), a) and np.allclose(frame(1), b)
assert np.isclose(moves.data @ np.square(end - start).sum(axis=0), res.cost)

figure, axes = plt.subplots(1, 5, figsize=(8, 1.9), layout="constrained")
for ax, time in zip(axes, np.linspace(0, 1, 5), strict=True):
    ax.imshow(frame(time), cmap="Blues", vmin=0, vmax=1.2 * max(a.max(), b.max()))
    ax.set(title=f"t = {time:g}", xticks=[], yticks=[])
figure.savefig("transport-interpolation.png", dpi=90)
