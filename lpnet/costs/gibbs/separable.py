"""The separable Gibbs kernel of a grid, which acts axis by axis, by matrix products.

exp(−‖x − y‖² / ε) = Πₖ exp(−(xₖ − yₖ)² / ε), so a product costs at most pixels × the sum of the
sides. At a small ε these factors underflow, and the scalings overflow. So each line is cut into
windows. Between one with the centre c and one with the centre d, for x = c + ξ and y = d + η,

    (x − y)² = (x − d)² + (y − c)² − (c − d)² − 2ξη.

Every pair of windows thus has the same matrix exp(2ξη / ε), between two diagonal scalings that
absorb the potentials. The windows are short enough for all three to stay in range, and those
pairs that carry nothing are left out. At a large ε a window is a whole line.

Solomon and others, "Convolutional Wasserstein distances".
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel, minimum_kernel, scalar_loop, subroutine, vector_kernel
from lpnet.core.limits import checkpoint
from lpnet.core.subscripts import unsigned_index as _U
from lpnet.costs.cost import Cost, moments, weight
from lpnet.costs.gibbs.kernel import DIVIDE, SQUARES, GibbsKernel
from lpnet.costs.gibbs.lattice import Lattice, lattice_of
from lpnet.costs.points import GridCost
from lpnet.linalg.blas import multiply
from lpnet.linalg.operator import dot
from lpnet.linalg.threads import threads_for

# Exponents, in units of ε. Larger ones give fewer windows and kernels, but use up a float's range.
_SPAN = 300.0  # the cost across a window
_THRESHOLD = 200.0  # windows whose entries are all below exp(−this) are left out
_SAFE_DRIFT = 140.0  # of a log-scaling, before those might matter
_FAINT = -_THRESHOLD - 0.75 * _SPAN  # a scaling below this belongs to no entry that is kept

_WIDEST = 512  # pixels in a window; wider ones are no quicker, and their matrix leaves the cache
_BATCH = 136  # windows in one matrix product; more leave the cache, as a power of two would
_STRIP = 8  # lines that are transposed together, which fill a cache line
_SHARPEST_TEST = 1e6  # largest cost / ε; beyond it the plan's own rounding nears `tol`


class _Factor(NamedTuple):
    """exp((target ⊕ source − h (x − y)²) / ε) within each line of an image."""

    lines: int
    matrix: Floats
    first: Indices  # the first pixel of each pair's source window, and of its target window
    scaling: Floats  # likewise

    def applied(self, image: Floats, forward: bool) -> Floats:
        """Forward, the first axis is taken to the targets and becomes the last."""
        checkpoint()
        out, work = np.empty(len(image)), np.empty(len(image) + 2 * _BATCH * len(self.matrix))
        _apply(*self, forward, image, work, out)
        return out

    def squared_distance(self, before: Floats, after: Floats) -> float:
        """afterᵀ (factor ∘ (x − y)²) before, where x − y = (c − d) + (ξ − η)."""
        places, apart = np.arange(len(self.matrix)), self.first[1] - self.first[0]
        within = places - places[:, None]
        terms = [self._replace(matrix=self.matrix * within**2)]
        for matrix, share in ((self.matrix, apart**2), (self.matrix * within, 2 * apart)):
            if share.any():
                scaling = np.array((self.scaling[0], self.scaling[1] * share[:, None]))
                terms.append(self._replace(matrix=matrix, scaling=scaling))
        return max(sum(dot(after, term.applied(before, True)) for term in terms), 0.0)


class SeparableKernel(GibbsKernel):
    """K as a chain of factors, one per axis, each with rows whose largest entry is 1.

    A factor replaces one coordinate of the source pixel by the target's. It is fitted to the
    potential that the factors before it leave, so the chain is as safe as the log domain.
    """

    def __init__(self, lattice: Lattice, g: Floats, eps: float) -> None:
        self._lattice, self._g, self._eps = lattice, g, eps
        self._pixels = lattice.copies * math.prod(lattice.shape)
        self._factors = []
        source = np.full(self._pixels, -np.inf)
        source[lattice.columns] = g
        for side, rate in zip(lattice.shape, lattice.rates, strict=True):
            factor, target = _fitted(np.ascontiguousarray(source.reshape(side, -1).T), rate, eps)
            self._factors.append(factor)
            source = -target.ravel()
        self.f = -source[lattice.rows]
        self.entries = sum(own.first.shape[1] * own.matrix.size for own in self._factors)

    def product(self, p: Floats, w: Floats, mode: int) -> tuple[Floats, Floats]:
        if mode == SQUARES:
            return w, self._squared._images(w, False)[-1][self._lattice.columns]
        rows = self._images(p, True)[-1][self._lattice.rows]
        images = self._images(w / rows if mode == DIVIDE else w * rows, False)
        return rows, images[-1][self._lattice.columns]

    def drift(self, change: Floats) -> float:
        return float(change.max() - change.min()) / _SAFE_DRIFT

    def moments(self, u: Floats) -> tuple[Floats, Floats, float]:
        """The row sums, column sums and cost of the plan diag(u) K."""
        _, rates, rows, columns, _ = self._lattice
        sent, taken = self._images(np.ones(len(columns)), True), self._images(u, False)
        axes = zip(rates, self._factors, sent[:-1], reversed(taken[:-1]), strict=True)
        with threads_for(2 * self.entries):
            cost = sum(rate * factor.squared_distance(p, q) for rate, factor, p, q in axes)
        return u * sent[-1][rows], taken[-1][columns], cost

    @cached_property
    def _squared(self) -> "SeparableKernel":
        return SeparableKernel(self._lattice, self._g, self._eps / 2)

    def _images(self, values: Floats, forward: bool) -> list[Floats]:
        """The columns' values on their way to the rows, or back: before each factor, and after."""
        images = [np.zeros(self._pixels)]
        images[0][self._lattice.columns if forward else self._lattice.rows] = values
        with threads_for(2 * self.entries):
            for factor in self._factors if forward else reversed(self._factors):
                images.append(factor.applied(images[-1], forward))
        return images


@moments.register
def _grid_moments(cost: GridCost, f: Floats, g: Floats, eps: float) -> tuple[Floats, Floats, float]:
    lattice = lattice_of(cost)
    if lattice is None or lattice.largest() > _SHARPEST_TEST * eps:
        return moments.dispatch(Cost)(cost, f, g, eps)
    fitted = SeparableKernel(lattice, g, eps)
    return fitted.moments(np.exp(np.minimum((f - fitted.f) / eps, 700.0)))


def _fitted(source: Floats, rate: float, eps: float) -> tuple[_Factor, Floats]:
    """The factor for the potentials `source`, by line, and their c-transform within each line."""
    checkpoint()
    (lines, side), target = source.shape, np.empty_like(source)
    _c_transform(rate, source, np.empty(side, np.int64), target)
    blocks = math.ceil(side / int(min(1 + math.sqrt(_SPAN * eps / rate), _WIDEST)))
    width = math.ceil(side / blocks)
    spans = np.empty((lines, blocks, 2), np.int64)
    count = _find_spans(rate, _THRESHOLD * eps, width, source, target, spans)
    first, scaling = np.empty((2, count), np.int64), np.empty((2, count, width))
    matrix = np.empty((width, width))
    _fill(rate, eps, source, target, spans, matrix, first, scaling)
    return _Factor(lines, matrix, first, scaling), target


@kernel
def _c_transform(rate: float, source: Floats, hull: Indices, target: Floats) -> None:
    """The lower envelope of each line's parabolas, which is inf if the line is empty.

    Felzenszwalb and Huttenlocher, "Distance transforms of sampled functions".
    """
    lines, side = source.shape
    for line in range(lines):
        size = 0
        for y in range(side):
            if not source[line, y] > -np.inf:
                continue
            while size > 1:
                p, q = hull[size - 2], hull[size - 1]
                rise = (source[line, y] - source[line, q]) * (q - p)
                rise -= (source[line, q] - source[line, p]) * (y - q)
                if rise < rate * ((y - p) * (y - q) * (q - p)):
                    break
                size -= 1
            hull[size] = y
            size += 1
        best = 0
        for x in range(side):
            least = np.inf
            for k in range(best, size):
                reduced = rate * (x - hull[k]) * (x - hull[k]) - source[line, hull[k]]
                if reduced > least:
                    break
                best, least = k, reduced
            target[line, x] = least


@kernel
def _find_spans(
    rate: float, reach: float, width: int, source: Floats, target: Floats, spans: Indices
) -> int:
    """For each window of targets, the range of the sources that come within `reach` of a best one.

    The best source moves right as the target does, so the window's two ends decide. Returns the
    number of windows that cover all the ranges.
    """
    (lines, side), count = source.shape, 0
    for line in range(lines):
        for block in range(spans.shape[1]):
            left, right = min(block * width, side - 1), min((block + 1) * width, side) - 1
            low, high = 0, side if target[line, 0] < np.inf else 0
            most = target[line, left] + reach
            while low < high and rate * (left - low) * (left - low) - source[line, low] > most:
                low += 1
            most, last = target[line, right] + reach, high - 1
            while low < last and rate * (right - last) * (right - last) - source[line, last] > most:
                last -= 1
            spans[line, block, 0], spans[line, block, 1] = low, last + 1
            count += (last - low + width) // width
    return count


@minimum_kernel
def _fill(
    rate: float,
    eps: float,
    source: Floats,
    target: Floats,
    spans: Indices,
    matrix: Floats,
    first: Indices,
    scaling: Floats,
) -> None:
    """A window that would overrun its line is moved back, with zeros for the overlap."""
    (lines, side), width, pair = source.shape, len(matrix), 0
    middle, sharpness = (width - 1) / 2, 1.0 / eps
    for j in range(width):
        for k in range(width):
            matrix[j, k] = weight(2 * rate * (j - middle) * (k - middle) * sharpness)
    for line in range(lines):
        for block in range(spans.shape[1]):
            for new_y in range(spans[line, block, 0], spans[line, block, 1], width):
                x0, y0 = min(block * width, side - width), min(new_y, side - width)
                first[0, pair], first[1, pair] = line * side + y0, line * side + x0
                apart, top_sent, top_taken = float(x0 - y0), -1e300, -1e300
                for k in range(width):
                    near, far = k - middle - apart, k - middle + apart
                    p = source[line, _U(y0 + k)] - rate * near * near
                    q = target[line, _U(x0 + k)] - rate * (far * far - apart * apart)
                    p = p if y0 + k >= new_y else -np.inf
                    q = q if x0 + k >= block * width else -np.inf
                    scaling[0, pair, k], scaling[1, pair, k] = p, q
                    top_sent = p if p > top_sent else top_sent
                    top_taken = q if q > top_taken else top_taken
                for end in range(2):
                    shift = (top_taken - top_sent) * (0.5 - end)
                    for k in range(width):
                        exponent = (scaling[end, pair, k] + shift) * sharpness
                        scaling[end, pair, k] = weight(exponent if exponent > _FAINT else -np.inf)
                pair += 1


@vector_kernel
def _apply(
    lines: int,
    matrix: Floats,
    first: Indices,
    scaling: Floats,
    forward: bool,
    image: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """`work` holds the image by line, and then a batch of windows before and after the matrix."""
    pixels, width, origin = len(image), len(matrix), 0 if forward else 1
    sent_at, taken_at = pixels, pixels + _BATCH * width
    by_line, sums = (work, out) if forward else (image, work)
    if forward:
        _transpose(image, pixels // lines, lines, work)
    for k in range(pixels):
        sums[k] = 0.0
    for begin in range(0, first.shape[1], _BATCH):
        count = min(_BATCH, first.shape[1] - begin)
        for pair in range(begin, begin + count):
            at, slot = _U(first[origin, pair]), _U(sent_at + pair - begin)
            for k in range(_U(width)):
                scalar_loop()
                work[slot + k * _U(count)] = scaling[origin, _U(pair), k] * by_line[at + k]
        multiply(work, taken_at, width, matrix, 0, width, work, sent_at, width, count, width, 0.0)
        for pair in range(begin, begin + count):
            at, slot = _U(first[1 - origin, pair]), _U(taken_at + (pair - begin) * width)
            for k in range(_U(width)):
                sums[at + k] += scaling[1 - origin, _U(pair), k] * work[slot + k]
    if not forward:
        _transpose(work, lines, pixels // lines, out)


@subroutine
def _transpose(matrix: Floats, rows: int, columns: int, out: Floats) -> None:
    for top in range(0, rows, _STRIP):
        for j in range(columns):
            for i in range(top, min(top + _STRIP, rows)):
                scalar_loop()
                out[_U(j * rows + i)] = matrix[_U(i * columns + j)]
