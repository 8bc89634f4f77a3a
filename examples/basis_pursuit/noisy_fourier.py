"""An image from a fifth of its Fourier coefficients, each with noise, as a radio telescope sees it.

The measurements are complex and the pixels real. `sigma` is the norm that the noise is expected to
have, and the answer is the image of least total brightness that comes so near to the measurements.
Pass --small for 64 × 64 pixels in place of 192 × 192.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import lpnet

side = 64 if "--small" in sys.argv else 192
n, rng = side * side, np.random.default_rng(0)
down, across = np.indices((side, side)) / side - 0.5
radius, angle = np.hypot(down, across), np.arctan2(down, across)
arms = np.abs(np.sin(angle - 14 * radius)) * radius * side < 0.5 + 0.03 * side * radius
truth = arms * (radius < 0.42) * (1 - 1.4 * radius)
truth = np.maximum(truth, rng.uniform(0.3, 1, truth.shape) * (rng.random(truth.shape) < 0.004))
seen = rng.choice(n, n // 5, replace=False)


def measure(pixels):
    return fft.fft2(pixels.reshape(side, side), norm="ortho").ravel()[seen]


def back_project(values):
    coefficients = np.zeros(n, complex)
    coefficients[seen] = values
    return fft.ifft2(coefficients.reshape(side, side), norm="ortho").ravel()


A = LinearOperator((len(seen), n), matvec=measure, rmatvec=back_project, dtype=complex)
clean = measure(truth)
sigma = 0.1 * np.linalg.norm(clean)
noise = rng.standard_normal((len(seen), 2)) @ [1, 1j] * sigma / np.sqrt(2 * len(seen))
res = lpnet.basis_pursuit(A, clean + noise, sigma=sigma, nonneg=True)
print(res)

pictures = {
    "Original": truth.ravel(),
    "Inverse transform, with zeros filled in": back_project(clean + noise).real,
    "Basis pursuit denoising": res.x,
}
errors = [np.linalg.norm(x - truth.ravel()) / np.linalg.norm(truth) for x in pictures.values()]
assert res.status == "optimal" and errors[2] < 0.3 * errors[1]

figure, axes = plt.subplots(1, 3, figsize=(10, 3.9), layout="constrained")
for ax, (title, pixels), error in zip(axes, pictures.items(), errors, strict=True):
    ax.imshow(pixels.reshape(side, side), cmap="gray", vmin=0, vmax=pixels.max())
    note = f"error {error:.0%}" if error else f"{len(seen):,} measurements, 10% noise"
    ax.set_title(f"{title}\n{note}", fontsize=11)
    ax.set_axis_off()
figure.savefig("recovery-fourier.png", dpi=100)
