"""The diagonal network in the log domain: each variable as a function of its log-weight z.

A variable is anchor + sign · v, where v is its distance from the nearer bound:

- one bound: v = exp z, continued as a line above a cap, so that no step overflows;
- two bounds: v = width · sigmoid(z);
- no bound: v = z.

Within a stage z = z₀ + sign · rate · (Aᵀy − c), the surface on which training stays.
"""

import numpy as np

from lpnet.core.arrays import Floats, Mask
from lpnet.core.jit import subroutine, vector_kernel
from lpnet.linalg.elementary import exp, log
from lpnet.reductions.equality_form import System

# The rows of a network's table. These hold for a stage; _WIDTH is 0 for no bound and inf for one.
_ANCHOR, _SIGN, _WIDTH, _CAP, _RATE, _Z_START, _V_START = range(7)
# The present z, v and dv/dz; the v that the last step predicted, and the v that it aimed at.
_Z, _V, _SLOPE, _GUESS, _TARGET, _ROWS = range(7, 13)

_FAR = 1e4  # a bound this many times farther away than the variable's size is left out of a stage
_PRUNED = -69.0  # a log-weight below which, without entropy, the weight is taken as 0
_NEGLIGIBLE = -25.0  # a log-weight below which a variable may sit out a stage
_UNDERFLOW = -690.0  # the same under entropy, where exp would soon give subnormal numbers
_SPECK = 1e-300  # keeps a logarithm or a quotient finite, with room for a product
_KEEP = 0.12  # a chord aims at no less than this share of the distance that the last one aimed at
_FLAT = 0.03  # a line search ends at this share of its first slope


class DiagonalNetwork:
    def __init__(self, system: System) -> None:
        self._bounds = np.array([system.lower, system.upper, system.reg, np.log(system.unit)])
        self._table = np.empty((_ROWS, 0))
        self._cutoff = _UNDERFLOW if system.reg.any() else _PRUNED

    def restart(self, x: Floats, reduced: Floats, t: float, floor: float) -> Floats:
        """Start again at α² = x ∘ exp(−t c), with distances lifted to `floor`. Returns x."""
        self._table, moved = np.empty((_ROWS, len(x))), np.empty(len(x))
        _restart(self._table, self._bounds, x, reduced, t, floor, self._cutoff, moved)
        return moved

    def heaviest(self, count: int) -> Mask:
        """The `count` largest weights, any others that are not negligible, and the unbounded."""
        z = np.where(self._table[_WIDTH] > 0, self._table[_Z], np.inf)
        return z >= min(np.partition(z, -count)[-count], _NEGLIGIBLE)

    def prune(self, kept: Mask) -> Floats:
        """Drop the other variables until the next `restart`. Returns x, with 0 for those kept."""
        resting = np.where(kept, 0.0, self._table[_ANCHOR])
        self._table = self._table.compress(kept, axis=1)
        return resting

    def weights(self) -> Floats:
        """The slope of x by Aᵀy, along the chord to where the last step predicted x to be."""
        weights = np.empty(self._table.shape[1])
        _chord(self._table, weights)
        return weights

    def advance(
        self, direction: Floats, weights: Floats, slope: float, curvature: float
    ) -> tuple[Floats, float, float]:
        """Move Aᵀy along `direction`, to near the least value of the stage's dual.

        That has the given `slope` at 0, and `curvature` besides the network's own. Returns x,
        the step's length, and the stage's squared distance travelled in the network's metric.
        """
        x = np.empty(len(direction))
        return x, *_advance(self._table, direction, weights, slope, curvature, self._cutoff, x)


@subroutine
def _activate(z: float, width: float, cap: float, cutoff: float) -> tuple[float, float]:
    """The distance v and its derivative by z."""
    boxed = width < np.inf
    exponent = -abs(z) if boxed else z if z < cap else cap
    e = exp(exponent if exponent > cutoff else cutoff)
    e = e if exponent > cutoff else 0.0
    share = 1.0 / (1.0 + e)
    v = width * share * (e if z < 0.0 else 1.0) if boxed else e * (1.0 + (z - exponent))
    slope = width * e * share * share if boxed else e
    return (z, 1.0) if width == 0.0 else (v, slope)


@vector_kernel
def _restart(
    table: Floats,
    bounds: Floats,
    x: Floats,
    reduced: Floats,
    t: float,
    floor: float,
    cutoff: float,
    moved: Floats,
) -> None:
    for j in range(len(x)):
        lower, upper, reg = bounds[0, j], bounds[1, j], bounds[2, j]
        value = lower if x[j] < lower else upper if x[j] > upper else x[j]
        sign = 1.0 if value - lower <= upper - value else -1.0
        near, far = (value - lower, upper - value) if sign > 0 else (upper - value, value - lower)
        horizon = np.inf if reg > 0.0 else _FAR * (1.0 + abs(value))
        if near >= horizon or lower == upper:
            anchor, width, start, v = value, 0.0, 0.0, 0.0
            rate = 0.0 if lower == upper else t * (abs(value) if abs(value) > 1.0 else 1.0)
            z = -sign * rate * reduced[j]
        else:
            anchor = lower if sign > 0 else upper
            width = upper - lower if far < horizon else np.inf
            least = floor if floor < 0.5 * width else 0.5 * width
            v = near if near > least else least
            start = log((v / (width - v) if width < np.inf else v) + _SPECK)
            # The stage minimises cost + entropy + KL(v, v₀) / t, so their slopes cancel.
            rate = t / (1.0 + t * reg)
            entropy = reg * (start + (bounds[3, j] if width == np.inf else 0.0))
            z = start + rate * (-sign * reduced[j] - entropy)
        cap = 1.0 + (start if start > 0.0 else 0.0)
        table[_ANCHOR, j], table[_SIGN, j], table[_WIDTH, j] = anchor, sign, width
        table[_CAP, j], table[_RATE, j], table[_Z, j] = cap, rate, z
        table[_Z_START, j] = start
        table[_V_START, j] = table[_GUESS, j] = table[_TARGET, j] = v
        table[_V, j], table[_SLOPE, j] = _activate(z, width, cap, cutoff)
        moved[j] = anchor + sign * table[_V, j]


@vector_kernel
def _chord(table: Floats, weights: Floats) -> None:
    """w = rate · (v̂ − v) / (ẑ − z), where v̂ = v(ẑ) is what the last linear step predicted.

    That is a primal–dual Newton weight. It is large for a v that fell below v̂ and must return,
    where the tangent rate · dv/dz is tiny.
    """
    for j in range(len(weights)):
        v, guess, last = table[_V, j], table[_GUESS, j], table[_TARGET, j]
        width, cap = table[_WIDTH, j], table[_CAP, j]
        boxed = width < np.inf
        low = (guess if guess > _KEEP * last else _KEEP * last) + _SPECK
        high = width - guess if width - guess > _KEEP * (width - last) else _KEEP * (width - last)
        high += 1e-16 * width + _SPECK
        top = exp(cap)
        target = low * (width / (low + high)) if boxed else low
        z = log(low / high + _SPECK if boxed else low)
        z = cap + low / top - 1.0 if not boxed and low > top else z
        apart = z - table[_Z, j]
        slope = (target - v) / apart
        slope = slope if width > 0.0 and abs(apart) > 1e-3 and slope > 0.0 else table[_SLOPE, j]
        table[_TARGET, j] = target
        weights[j] = slope * table[_RATE, j] if slope > 1e-40 else 0.0


@vector_kernel
def _advance(
    table: Floats,
    direction: Floats,
    weights: Floats,
    first_slope: float,
    first_curvature: float,
    cutoff: float,
    x: Floats,
) -> tuple[float, float]:
    """Safeguarded Newton on the dual's slope, which costs no product with A."""
    step, low, high = 1.0, 0.0, np.inf
    for attempt in range(60):
        slope, curvature = first_slope + step * first_curvature, first_curvature
        for j in range(len(x)):
            along = table[_SIGN, j] * direction[j]
            z = table[_Z, j] + step * table[_RATE, j] * along
            v, derivative = _activate(z, table[_WIDTH, j], table[_CAP, j], cutoff)
            slope += along * (v - table[_V, j])
            curvature += along * along * table[_RATE, j] * derivative
            x[j] = v
            table[_SLOPE, j] = derivative
        if abs(slope) < -_FLAT * first_slope or attempt == 59:
            break
        low, high = (step, high) if slope < 0.0 else (low, step)
        step -= slope / curvature
        if not low < step < high:
            step = 0.5 * (low + high)
    travelled = 0.0
    for j in range(len(x)):
        v, along = x[j], table[_SIGN, j] * direction[j]
        z = table[_Z, j] + step * table[_RATE, j] * along
        table[_GUESS, j] = table[_V, j] + weights[j] * along
        table[_Z, j], table[_V, j] = z, v
        travelled += (
            (v - table[_V_START, j]) * (z - table[_Z_START, j]) / (table[_RATE, j] + _SPECK)
        )
        x[j] = table[_ANCHOR, j] + table[_SIGN, j] * v
    return step, travelled
