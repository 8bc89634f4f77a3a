"""An image from a quarter of its cosine coefficients, through a matrix that is never stored.

The image is a field of stars and rings, most of whose pixels are black. Pass --small for 64 × 64
pixels in place of 256 × 256.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import lpnet

side = 64 if "--small" in sys.argv else 256
n, rng = side * side, np.random.default_rng(0)
down, across = np.indices((side, side))
truth = rng.uniform(0.3, 1, (side, side)) * (rng.random((side, side)) < 0.004)
for row, column, radius in side * rng.uniform((0.2, 0.2, 0.05), (0.8, 0.8, 0.2), (side // 32, 3)):
    truth[np.abs(np.hypot(down - row, across - column) - radius) < 0.6] = rng.uniform(0.6, 1)
seen = rng.choice(n, n // 4, replace=False)


def measure(pixels):
    return fft.dctn(pixels.reshape(side, side), norm="ortho").ravel()[seen]


def back_project(values):
    coefficients = np.zeros(n)
    coefficients[seen] = values
    return fft.idctn(coefficients.reshape(side, side), norm="ortho").ravel()


A = LinearOperator((len(seen), n), matvec=measure, rmatvec=back_project, dtype=float)
b = measure(truth)
res = lpnet.basis_pursuit(A, b, nonneg=True)
error = np.abs(res.x - truth.ravel()).max()
print(res)
assert error < 1e-9

pictures = {
    f"Original: {np.count_nonzero(truth):,} lit pixels": truth,
    f"Least squares, {len(b):,} measurements": back_project(b),
    f"Basis pursuit: error {error:.0e}": res.x,
}
figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for ax, (title, pixels) in zip(axes, pictures.items(), strict=True):
    ax.imshow(pixels.reshape(side, side), cmap="gray", vmin=0, vmax=pixels.max())
    ax.set_title(title, fontsize=11)
    ax.set_axis_off()
figure.savefig("recovery-image.png", dpi=100)
