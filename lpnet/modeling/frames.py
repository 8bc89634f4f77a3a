"""Values and their keys as pandas objects. Only this module imports pandas, when it is called."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.modeling.constants import Shape
from lpnet.modeling.keys import Keys, is_index


def values_table(values: Any, keys: Sequence[Keys | None], name: str | None) -> Any:
    """A DataFrame for two axes, and else a Series."""
    pd, shape = _pandas(), np.shape(values)
    if len(shape) == 2:
        return pd.DataFrame(values, *map(_index, keys, shape))
    return pd.Series(np.ravel(values), _entries(keys, shape, name), name=name)


def rows_table(
    columns: dict[str, Floats], keys: Sequence[Keys | None], shape: Shape, name: str
) -> Any:
    return _pandas().DataFrame(columns, _entries(keys, shape, name))


def joined_tables(tables: Any, scalars: bool) -> Any:
    """A list or dict of tables as one, under its positions or keys. `scalars` have one row."""
    pd = _pandas()
    labels = Keys(list(tables) if isinstance(tables, dict) else list(range(len(tables))))
    parts = list(tables.values()) if isinstance(tables, dict) else tables
    if not parts:
        return pd.Series(dtype=float)
    if scalars:
        return pd.concat(parts).set_axis(_index(labels, len(parts)))
    if all(part.ndim == 1 and part.index.equals(parts[0].index) for part in parts):
        return pd.concat(parts, axis=1).set_axis(_index(labels, len(parts)), axis=1)
    if len({part.ndim for part in parts}) > 1:
        parts = [part.stack() if part.ndim > 1 else part for part in parts]
    if len({part.index.nlevels for part in parts}) > 1:
        # Left to itself, pandas would sort the keys, which fails for tuples of several lengths.
        inner = pd.Index([key for part in parts for key in part.index], tupleize_cols=False)
        table = pd.concat([part.reset_index(drop=True) for part in parts], keys=labels.tolist())
        outer = map(table.index.get_level_values, range(table.index.nlevels - 1))
        codes, levels = zip(*(level.factorize() for level in (*outer, inner)), strict=True)
        return table.set_axis(pd.MultiIndex(levels, codes))
    return pd.concat(parts, keys=labels.tolist())


def _entries(keys: Sequence[Keys | None], shape: Shape, name: str | None) -> Any:
    """A label for each flat entry."""
    pd = _pandas()
    if not shape:
        return pd.RangeIndex(1) if name is None else pd.Index([name])
    axes = list(map(_index, keys, shape))
    if len(axes) == 1:
        return axes[0]
    positions = np.indices(shape).reshape(len(shape), -1)
    levels = [
        axis.get_level_values(level)[picks]
        for axis, picks in zip(axes, positions, strict=True)
        for level in range(axis.nlevels)
    ]
    return pd.MultiIndex.from_arrays(levels)


def _index(keys: Keys | None, length: int) -> Any:
    pd = _pandas()
    if keys is None:
        return pd.RangeIndex(length)
    if is_index(keys.source):
        return keys.source.copy()
    return pd.Index(keys.source, tupleize_cols=bool(keys.levels))


def _pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_pandas needs pandas: pip install pandas; res[...] does not"
        ) from error
    return pandas
