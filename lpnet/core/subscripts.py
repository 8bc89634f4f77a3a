"""Casts for the subscripts in kernels. An unsigned one spares numba's test for a negative one.

They are typed `Any`, since compiled code treats their results as plain integers.
"""

from typing import Any

import numpy as np

unsigned_index: Any = np.uint64
signed_index: Any = np.int64
