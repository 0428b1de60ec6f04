"""Arrays that come without a fitted model to say whether their last axis holds fields."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.arrays import as_indexable

# Grids have at least this many cells, and the usual systems have fewer fields.
FEWEST_CELLS = 8


def ends_in_fields(shape: tuple[int, ...], n_axes: int, field_axis: bool | None) -> bool:
    """Whether the last axis holds fields: as the user says, or else if it is short."""
    if field_axis is None:
        return len(shape) > n_axes and shape[-1] < FEWEST_CELLS
    return bool(field_axis)


def as_values(values: Any, name: str) -> NDArray[np.float64]:
    """Float64 with NaN for masked entries. Infinities stay: a prediction may have blown up."""
    return np.ma.filled(np.ma.asarray(as_indexable(values, name)).astype(np.float64), np.nan)


def is_ragged(values: Any) -> bool:
    """Whether ``values`` is a list of arrays of different shapes."""
    listed = isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object)
    return listed and len({np.shape(item) for item in values}) > 1


def as_items(values: Any, name: str) -> list[NDArray[np.float64]]:
    """One array, or one for each item of a ragged list."""
    return [as_values(item, name) for item in (values if is_ragged(values) else [values])]
