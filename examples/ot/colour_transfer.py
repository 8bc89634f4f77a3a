"""Repaint a picture in another's colours, by transport between their pixels in RGB space."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import lpnet

side = 24 if "--small" in sys.argv else 80
rng = np.random.default_rng(0)


def landscape(zenith, horizon, sun, hills):
    down, across = np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j]
    image = zenith + np.subtract(horizon, zenith) * np.minimum(down / 0.6, 1)[..., None]
    image[np.hypot(down - 0.25, across - 0.75) < 0.1] = sun
    for k, shade in enumerate((1.0, 0.7, 0.45)):
        ridge = 0.56 + 0.15 * k + 0.06 * np.sin((5 + 2 * k) * across + 2 * k)
        image[down > ridge] = shade * np.array(hills)
    return np.clip(image + rng.normal(0, 0.015, image.shape), 0, 1)


noon = landscape((0.3, 0.55, 0.95), (0.75, 0.88, 0.97), (1, 1, 0.85), (0.15, 0.45, 0.15))
dusk = landscape((0.35, 0.15, 0.5), (0.97, 0.55, 0.25), (1, 0.92, 0.3), (0.3, 0.13, 0.25))
dusk = dusk[:, ::-1]
x, y = noon.reshape(-1, 3), dusk.reshape(-1, 3)

res = lpnet.transport(np.ones(len(x)), None, lpnet.PointCloud(x, y))
painted = res.apply(y)  # each pixel has a mass of one, so this is the colour that it goes to
print(res)
assert np.allclose(np.sort(painted, axis=0), np.sort(y, axis=0))  # exactly the other's colours
assert np.isclose(np.square(painted - x).sum(), res.cost)

pictures = {"Picture": noon, "Palette": dusk, "Repainted": painted.reshape(noon.shape).clip(0, 1)}
figure, axes = plt.subplots(1, 3, figsize=(8, 3), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("transport-colour.png", dpi=90)
