"""Total-variation denoising of a picture in which a fifth of the pixels are random."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet


def data(side=48):
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:side, :side] / side
    clean = 0.15 + 0.4 * (np.hypot(x - 0.62, y - 0.6) < 0.28) + 0.4 * ((x < 0.5) & (y < 0.55))
    return (np.where(rng.random(clean.shape) < 0.2, rng.random(clean.shape), clean),)


def solve(noisy):
    m = lpnet.Model()
    u = m.var(noisy.shape, lb=None, name="u")
    variation = lpnet.norm1(np.diff(u, axis=0)) + lpnet.norm1(np.diff(u, axis=1))
    return m.minimize(lpnet.norm1(u - noisy) + 0.7 * variation).solve()


if __name__ == "__main__":
    (noisy,) = data()
    res = solve(noisy)
    assert res.check()

    figure, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 3.8), layout="constrained")
    for ax, picture, title in zip(axes, (noisy, res["u"]), ("noisy", "denoised"), strict=True):
        shown = ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
        ax.set(title=title, xlabel="column")
    axes[0].set(ylabel="row")
    figure.colorbar(shown, label="brightness")
    plt.savefig("denoising.png", dpi=120)
