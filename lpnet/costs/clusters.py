"""An order of points in which every aligned run of 2ᵏ of them is a compact cluster."""

import numpy as np

from lpnet.core.arrays import Floats, Indices
from lpnet.core.jit import kernel

_BOXED = 32  # a run's width is judged from about twice this many of its points


def clustered_order(points: Floats) -> Indices:
    """The leaves of a k-d tree that halves each run across its widest coordinate."""
    order = np.arange(len(points))
    _split(
        np.array(points, order="C"), order, np.empty(len(points)), np.empty((2, points.shape[1]))
    )
    return order


@kernel
def _split(points: Floats, order: Indices, keys: Floats, box: Floats) -> None:
    n, dimension = points.shape
    half = 1
    while 2 * half < n:
        half *= 2
    while half >= 2:
        for begin in range(0, n - half, 2 * half):
            end = min(begin + 2 * half, n)
            for axis in range(dimension):
                box[0, axis], box[1, axis] = np.inf, -np.inf
            for k in range(begin, end, 1 + half // _BOXED):
                for axis in range(dimension):
                    value = points[order[k], axis]
                    box[0, axis] = value if value < box[0, axis] else box[0, axis]
                    box[1, axis] = value if value > box[1, axis] else box[1, axis]
            widest = 0
            for axis in range(dimension):
                if box[1, axis] - box[0, axis] > box[1, widest] - box[0, widest]:
                    widest = axis
            for k in range(begin, end):
                keys[k] = points[order[k], widest]
            # Hoare's selection puts the `half` smallest keys first.
            low, high = begin, end - 1
            while low < high:
                pivot, left, right = keys[begin + half], low, high
                while left <= right:
                    while keys[left] < pivot:
                        left += 1
                    while keys[right] > pivot:
                        right -= 1
                    if left <= right:
                        keys[left], keys[right] = keys[right], keys[left]
                        order[left], order[right] = order[right], order[left]
                        left, right = left + 1, right - 1
                if right < begin + half:
                    low = left
                if left > begin + half:
                    high = right
        half //= 2
