"""Users' numbers on their way into a model: copied, checked and measured."""

import math
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from lpnet.core.arrays import Floats
from lpnet.core.inputs import is_labelled, real_array
from lpnet.modeling.blocks import Sparse, require_dense_room, require_room
from lpnet.modeling.keys import is_dict, spelled
from lpnet.modeling.pandas_operators import Operand

Shape: TypeAlias = tuple[int, ...]

Values: TypeAlias = float | Floats
"""An array, or one number that stands for each of its entries."""

_NUMBERS = (float, int, np.floating, np.integer)  # these skip the conversion to an array


def constant(value: Any, what: str, *, allow_inf: bool = False) -> tuple[Values, float]:
    """A private copy of `value`, a float if it is a scalar, and a bound on its magnitude."""
    if isinstance(value, _NUMBERS):
        try:
            number = float(value)
        except OverflowError:
            raise ValueError(f"{what} is too large for a float") from None
        if math.isfinite(number) or (allow_inf and math.isinf(number)):
            return number, abs(number)
    array, magnitude = dense_copy(value, what, allow_inf=allow_inf)
    return (array if array.ndim else float(array)), magnitude


def dense_copy(
    value: Any, what: str, *, allow_inf: bool = False, transpose: bool = False
) -> tuple[Floats, float]:
    """One C-ordered float64 copy of `value` or its transpose, and a bound on its magnitude."""
    if type(value) is not np.ndarray or value.dtype.kind not in "biuf":
        if is_labelled(value):
            return _labelled_copy(value, what, allow_inf, transpose)
        if sp.issparse(value):
            value = _sparse_values(value, what)
        elif isinstance(value, np.matrix):
            value = np.asarray(value)
        if type(value) is not np.ndarray or value.dtype.kind not in "biuf":
            value = _real(value, what, allow_inf)
    require_dense_room(value.size, what)
    array = np.array(value.T if transpose else value, dtype=np.float64, order="C")
    # The 2-norm takes one pass, and is finite only if every entry is.
    magnitude = math.sqrt(np.vdot(array, array))
    if not magnitude < math.inf:
        real_array(array.T if transpose else array, what, allow_inf=allow_inf, copy=False)
        magnitude = largest(array)
    return array, magnitude


def _real(value: Any, what: str, allow_inf: bool) -> Floats:
    try:
        return real_array(value, what, allow_inf=allow_inf, copy=False)
    except TypeError:
        items = value.flat if isinstance(value, np.ndarray) else value
        listed = isinstance(value, list | tuple | np.ndarray)
        if listed and any(isinstance(item, Operand) for item in items):
            raise TypeError(
                f"{what} must hold real numbers, but holds expressions; "
                "to make one expression of several, use lpnet.stack"
            ) from None
        raise


def _labelled_copy(table: Any, what: str, allow_inf: bool, transpose: bool) -> tuple[Floats, float]:
    """`dense_copy` of a Series or DataFrame. The error for a bad number gives its labels too."""
    values = _pandas_values(table)
    try:
        return dense_copy(values, what, allow_inf=allow_inf, transpose=transpose)
    except ValueError as error:
        if " at index " not in str(error):
            raise
        values = values.astype(float)
        faults = np.isnan(values) if np.isnan(values).any() else np.isinf(values)
        index = np.unravel_index(faults.argmax(), faults.shape)
        labels = ",".join(spelled(axis[k]) for axis, k in zip(table.axes, index, strict=True))
        raise ValueError(f"{error}, which is [{labels}]") from None


def _pandas_values(table: Any) -> np.ndarray:
    """The numbers of a Series or DataFrame, with NaN for what is missing."""
    values = table.to_numpy()
    return np.where(table.isna().to_numpy(), np.nan, values) if values.dtype == object else values


def _sparse_values(matrix: Any, what: str) -> np.ndarray:
    """Every entry of a SciPy matrix. Repeated ones add up as floats, which do not wrap around."""
    require_dense_room(math.prod(matrix.shape), what)
    entries = matrix.tocoo()
    data = entries.data.astype(np.result_type(entries.dtype, np.float64))
    return sp.coo_array((data, entries.coords), shape=entries.shape).toarray()


def sparse_copy(value: Any, what: str, *, transpose: bool = False) -> tuple[Sparse, float]:
    """The rows of a SciPy matrix or its transpose, and its largest magnitude."""
    from lpnet.core.matrices import real_matrix  # it loads scipy.linalg

    if value.ndim == 1:
        value = value.tocoo().reshape((-1, 1) if transpose else (1, -1))
    require_room(max(value.nnz, value.shape[transpose]), what, 16)
    # The rows of a matrix are the columns of its transpose.
    try:
        rows: Any = real_matrix(value if transpose else value.T, what, copy=False)
    except ValueError:
        real_matrix(value, what, copy=False)  # the same error, with the user's own index
        raise
    block = Sparse(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.copy())
    return block, largest(block.weights)


def largest(values: Values) -> float:
    """The largest magnitude, or NaN if there is one."""
    if isinstance(values, float):
        return abs(values)
    return float(max(values.max(), -values.min())) if values.size else 0.0


def has_axes(value: Any) -> bool:
    """NumPy takes a dict for a scalar, but here it stands for an array."""
    return is_dict(value) or np.ndim(value) > 0


def shape_of(values: Values) -> Shape:
    return () if isinstance(values, float) else values.shape


def spread(values: Values, shape: Shape) -> Values:
    """`values` broadcast to `shape`, with a single number left as it is."""
    if isinstance(values, float) or values.shape == shape:
        return values
    return np.broadcast_to(values, shape)


def fitted(value: Any, shape: Shape, what: str, owner: str) -> Values:
    """A private copy of bounds or right-hand sides, broadcast to their owner's `shape`."""
    values, _ = constant(value, what, allow_inf=True)
    try:
        return spread(values, shape)
    except ValueError:
        raise ValueError(
            f"{what} has shape {shape_of(values)}, which does not fit the {owner}'s {shape}"
        ) from None


def read_only(values: Values, shape: Shape) -> Values:
    """What a user sees of stored values: a float, or an array that cannot be written to."""
    return np.broadcast_to(values, shape) if shape else float(values)


def common_shape(left: Shape, right: Shape) -> Shape:
    """NumPy's broadcast shape, except where a missing axis would make an outer product."""
    if left == right or not right:
        return left
    if not left:
        return right
    try:
        shape = np.broadcast_shapes(left, right)
    except ValueError:
        raise ValueError(f"shapes {left} and {right} do not match") from None
    if len(left) != len(right) and math.prod(shape) > max(math.prod(left), math.prod(right)):
        raise ValueError(
            f"shapes {left} and {right} would broadcast to {shape}, which is larger than both; "
            "ravel one of them, or if you mean every pair, write f[:, None] and g[None, :]"
        )
    return shape
