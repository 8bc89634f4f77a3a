"""The separable Gibbs kernel of a grid, which acts axis by axis.

exp(−‖x − y‖² / ε) = Πₖ exp(−(xₖ − yₖ)² / ε), so a product costs pixels × the sum of the sides.
Solomon and others, "Convolutional Wasserstein distances".
"""

from typing import Any

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import minimum_kernel
from lpnet.core.limits import STEPS_PER_CALL, checkpoint
from lpnet.costs.cost import NEGLIGIBLE, least_reduced, weight
from lpnet.costs.gibbs.kernel import DIVIDE, SQUARES, GibbsKernel
from lpnet.costs.points import GridCost
from lpnet.linalg.threads import over_ranges

_U: Any = np.uint64


class SeparableKernel(GibbsKernel):
    """K as a chain of factors, one per axis, each with rows whose largest entry is 1.

    A factor replaces one coordinate of the source pixel by the target's. It is fitted to the
    potential that the factors before it leave, so the chain is as safe as the log domain.
    """

    def __init__(self, cost: GridCost, g: Floats, eps: float) -> None:
        self._grid, self._eps, self.entries = cost.grid, eps, cost.entries
        self._rows, self._columns = (
            np.ravel_multi_index(tuple(points.T.astype(np.int64)), cost.grid)
            for points in (cost.x, cost.y)
        )
        self._factors = []
        source = self._image(g, self._columns, -np.inf)
        for _ in cost.grid:
            source = _next_axis(source)
            side = source.shape[-1]
            distances = np.square(np.arange(1.0 - side, side))
            target = np.empty_like(source)
            _fit(distances, source.reshape(-1, side), target.reshape(-1, side))
            # An empty line has a potential of inf, and carries nothing either way.
            self._factors.append((distances, source, np.where(target < np.inf, target, -np.inf)))
            source = -target
        self.f = -source.ravel()[self._rows]

    def product(self, p: Floats, w: Floats, mode: int) -> tuple[Floats, Floats]:
        rate, rows = (2 if mode == SQUARES else 1) / self._eps, w
        if mode != SQUARES:
            image = self._image(p, self._columns, 0.0)
            for distances, source, target in self._factors:
                image = _along_axis(distances, source, target, rate, _next_axis(image))
            rows = image.ravel()[self._rows]
            w = w / rows if mode == DIVIDE else w * rows
        image = self._image(w, self._rows, 0.0)
        for distances, source, target in reversed(self._factors):
            image = _along_axis(distances, target, source, rate, image)
            image = np.ascontiguousarray(np.moveaxis(image, -1, 0))
        return rows, image.ravel()[self._columns]

    def drift(self, change: Floats) -> float:
        return float(np.ptp(change)) / (4 * NEGLIGIBLE)

    def _image(self, values: Floats, pixels: Indices, elsewhere: float) -> Floats:
        image = np.full(self._grid, elsewhere)
        image.ravel()[pixels] = values
        return image


def _next_axis(image: Floats) -> Floats:
    """With the first axis moved last, where the compiled loops work."""
    return np.ascontiguousarray(np.moveaxis(image, 0, -1))


def _along_axis(
    distances: Floats, source: Floats, target: Floats, rate: float, p: Floats
) -> Floats:
    out, side = np.empty_like(p), p.shape[-1]
    lines = [array.reshape(-1, side) for array in (source, target, p, out)]

    def work(begin: int, end: int) -> None:
        height = 1 + STEPS_PER_CALL // side**2
        for first in range(begin, end, height):
            checkpoint()
            own = slice(first, min(first + height, end))
            _apply(distances, rate, *(array[own].ravel() for array in lines))

    over_ranges(work, len(lines[0]), 3 * p.size * side)
    return out


@minimum_kernel
def _fit(distances: Floats, source: Floats, target: Floats) -> None:
    side = source.shape[1]
    for line in range(len(source)):
        for x in range(side):
            target[line, x] = least_reduced(
                distances, _U(side - 1 - x), source[line], _U(0), _U(side)
            )


@minimum_kernel
def _apply(
    distances: Floats, rate: float, source: Floats, target: Floats, p: Floats, out: Floats
) -> None:
    """out[x] = Σ p[y] exp(rate (target[x] + source[y] − (x − y)²)) within each line."""
    side = (len(distances) + 1) // 2
    for pixel in range(len(out)):
        line, at = _U(pixel - pixel % side), _U(side - 1 - pixel % side)
        own, total = target[pixel], 0.0
        for y in range(_U(side)):
            total += p[line + y] * weight(rate * (own + source[line + y] - distances[at + y]))
        out[pixel] = total
