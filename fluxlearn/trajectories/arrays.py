"""Array-likes as real-valued arrays, without copying or loading more than is needed."""

from mmap import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.packing import unpacked

# Grids have at least this many cells, and the usual systems have fewer fields.
FEWEST_CELLS = 8


def as_indexable(values: Any, name: str = "X") -> Any:
    """Return something real-valued with a ``shape`` that slices like an array.

    What is on disk stays there, and is unpacked as it is read. Masks are kept.
    """
    if hasattr(values, "toarray"):
        raise TypeError(
            f"{name} is sparse, and sparse input is not supported: pass {name}.toarray()."
        )
    if isinstance(values, dict):
        raise TypeError(
            f"{name} is a mapping. If it is a data set or a file's Bunch, pass its .data."
        )
    if hasattr(values, "detach"):
        values = values.to_dense()
        half = values.is_floating_point() and values.element_size() < 4
        values = (values.float() if half else values).numpy(force=True)
    elif hasattr(values, "iloc"):
        values = _from_pandas(values)
    elif isinstance(values, np.matrix) or not (isinstance(values, np.ndarray) or is_lazy(values)):
        values = _from_sequence(values, name)
    else:
        values = unpacked(values)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: pass the real part of {name}.")
    if values.dtype.kind == "O":
        try:
            values = values.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must hold numbers, with NaN for gaps: {error}.") from None
    if values.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold numbers, with NaN for gaps; got dtype {values.dtype}.")
    return values


def is_lazy(values: Any) -> bool:
    """Whether the values are read on demand, as from a memory map, HDF5, NetCDF, Zarr or dask."""
    if not isinstance(values, np.ndarray):
        chunked = hasattr(values, "chunks") or hasattr(values, "chunking")
        return chunked and hasattr(values, "dtype") and not hasattr(values, "coords")
    # A plain view of a memory map no longer has its class.
    while isinstance(values, np.ndarray):
        values = values.base
    return isinstance(values, mmap)


def _from_pandas(table: Any) -> NDArray:
    values = table.to_numpy()
    # Nullable columns come as objects, with a marker for gaps that numpy cannot convert.
    return np.where(table.isna(), np.nan, values) if values.dtype == object else values


def _from_sequence(values: Any, name: str) -> NDArray:
    if isinstance(values, list | tuple) and any(getattr(item, "ndim", 0) for item in values):
        values = [as_indexable(item, name) for item in values]
    masked = isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values))
    try:
        return np.ma.array(values) if masked else np.asarray(values)
    except ValueError:
        raise ValueError(
            f"The rows of {name} have different lengths. Trajectories may differ in frames and in "
            "cells, but the frames of one trajectory must all have one shape; pad them with NaN."
        ) from None


def as_array(values: Any, name: str = "X") -> NDArray[np.float64]:
    """Return a float64 copy with NaN for masked entries. Infinities are refused."""
    # Converting a dask array directly would drop its mask.
    values = as_indexable(values.compute() if hasattr(values, "dask") else values, name)
    values = values if isinstance(values, np.ndarray) else values[...]
    array = np.array(values, dtype=np.float64, order="C")
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    refuse_infinities(array, name)
    return array


def refuse_infinities(array: NDArray, name: str) -> None:
    """Raise if an entry that is not masked is infinite."""
    if array.dtype.kind != "f":
        return
    # Reductions need no copy of a large array.
    values, unmasked = np.ma.getdata(array), ~np.ma.getmask(array)
    ends = [end.reduce(values, None, initial=0, where=unmasked) for end in (np.fmin, np.fmax)]
    if np.isinf(ends).any():
        raise ValueError(
            f"{name} contains infinities. Mark values that were not observed with NaN, for example "
            f"np.where(np.isinf({name}), np.nan, {name})."
        )


def check_states(states: Any, n_fields: int) -> NDArray:
    """Return ``(n, n_fields)``; a scalar law's states may come as a plain row."""
    values = as_array(states, "states")
    if n_fields == 1 and values.ndim < 2:
        values = values.reshape(-1, 1)
    if values.ndim != 2 or values.shape[1] != n_fields or not len(values):
        raise ValueError(
            f"states must have shape (n, {n_fields}), one column per field; got {values.shape}."
        )
    return values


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
