"""Nested dissection by METIS, which orders a graph's separators after the parts that they divide.

Karypis and Kumar, "A fast and high quality multilevel scheme for partitioning irregular graphs".
"""

import numpy as np

from lpnet.core.arrays import Indices
from lpnet.core.limits import checkpoint
from lpnet.core.products import Unsigned

_HUB = 200  # tenths of the mean degree; such a vertex goes last, as it would spoil every separator


def nested_dissection(start: Indices, neighbours: Unsigned) -> Indices | None:
    """The order in which to eliminate the vertices, or None if METIS is missing or fails."""
    try:
        import pymetis
    except ImportError:
        return None
    if not len(neighbours):
        return None
    checkpoint()
    if hasattr(pymetis, "zero_copy_dtype"):
        index = pymetis.zero_copy_dtype()
        graph = {"adjacency": pymetis.CSRAdjacency(start.astype(index), neighbours.astype(index))}
    else:  # before pymetis 2025.2
        graph = {"xadj": start.tolist(), "adjncy": neighbours.tolist()}
    try:
        order, _ = pymetis.nested_dissection(**graph, options=pymetis.Options(pfactor=_HUB))
    except RuntimeError:  # as METIS reports a lack of memory
        return None
    return np.array(order, np.int64)
