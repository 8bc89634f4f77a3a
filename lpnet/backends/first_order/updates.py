"""The updates x ← x ∘ φ(α g) of both papers, and the sums that their step rules need."""

import math

from lpnet.core.arrays import Floats
from lpnet.core.jit import subroutine, vector_kernel
from lpnet.linalg.elementary import exp

MIRROR, HADAMARD, HADAMARD_PLUS = range(3)

# Algorithm 1 with step η is Hadamard descent with step α = 4η.
UPDATES = {"gd": HADAMARD, "mirror": MIRROR, "hadamard": HADAMARD, "hadamard+": HADAMARD_PLUS}

SAFE_REACH = 1.0
"""Rule 2.4's bound on α‖g‖∞, which keeps u between ½ and 1½ times its last value."""

POLYAK_REACH = 1.79
"""The bound on α‖g‖∞ in Polyak's step: up to here, eᵗ ≤ 1 + t + t²."""

# Weights shrink no further than this. Zero could never grow again, and subnormal numbers make a
# product with A many times slower.
_SMALLEST = 1e-200
_LARGEST_EXPONENT = 700.0


@subroutine
def bounded_exp(z: float) -> float:
    z = z if z < _LARGEST_EXPONENT else _LARGEST_EXPONENT
    return exp(z if z > -_LARGEST_EXPONENT else -_LARGEST_EXPONENT)


@subroutine
def updated(x: float, s: float, update: int) -> float:
    """x φ(s), for s = α g."""
    if update == MIRROR:
        new = x * bounded_exp(-s)
    elif update == HADAMARD:
        new = x * ((1.0 - 0.5 * s) * (1.0 - 0.5 * s))
    else:
        new = x * (1.0 - s + s * s)
    least = x if x < _SMALLEST else _SMALLEST
    return least if new < least else new


@vector_kernel
def multiply(x: Floats, gradient: Floats, step: float, update: int, out: Floats) -> None:
    for j in range(len(x)):
        out[j] = updated(x[j], step * gradient[j], update)


@vector_kernel
def gradient_sizes(x: Floats, gradient: Floats) -> tuple[float, float]:
    """‖g‖∞, and Σ x (g / ‖g‖∞)², which cannot overflow where Σ x g² would."""
    largest = weighted = 0.0
    for j in range(len(x)):
        largest = largest if largest > abs(gradient[j]) else abs(gradient[j])
    if largest > 0.0:
        for j in range(len(x)):
            share = gradient[j] / largest
            weighted += x[j] * (share * share)
    return largest, weighted


@vector_kernel
def divergence(x: Floats, new: Floats) -> float:
    """The entropy's Bregman distance Σ x log(x / new) − x + new, accurate for tiny moves too."""
    total = 0.0
    for j in range(len(x)):
        if x[j] > 0.0:
            change = (new[j] - x[j]) / x[j]
            if abs(change) < 1e-3:
                total += x[j] * change * change * (0.5 - change * (1 / 3 - 0.25 * change))
            else:
                total += x[j] * (change - math.log1p(change))
    return total
