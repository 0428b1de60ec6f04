"""Array-likes as real-valued arrays, without copying or loading more than is needed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def as_indexable(values: Any, name: str = "X") -> Any:
    """Return something real-valued with a ``shape`` that slices like an array.

    Memory maps and HDF5 data sets stay on disk, and masks are kept.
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
        values = values.detach().cpu()
        values = (values.float() if values.element_size() == 2 else values).numpy()
    on_disk = hasattr(values, "chunks") and isinstance(getattr(values, "dtype", None), np.dtype)
    if not (on_disk or isinstance(values, np.ndarray)):
        masked = isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values))
        values = np.ma.array(values) if masked else np.asarray(values)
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


def as_array(values: Any, name: str = "X") -> NDArray[np.float64]:
    """Return a float64 copy with NaN for masked entries. Infinities are refused."""
    values = as_indexable(values, name)
    array = np.array(values, dtype=np.float64, order="C")
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    refuse_infinities(array, name)
    return array


def refuse_infinities(array: NDArray, name: str) -> None:
    """Raise if an entry that is not masked is infinite."""
    if array.dtype.kind == "f" and np.ma.filled(np.isinf(array), False).any():
        raise ValueError(
            f"{name} contains infinities. Mark values that were not observed with NaN, for example "
            f"np.where(np.isinf({name}), np.nan, {name})."
        )
