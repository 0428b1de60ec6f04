"""NetCDF files, with the CF conventions for fill values, packing and time."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluxlearn.io.extras import require
from fluxlearn.io.formats.catalog import SETTINGS, read_catalog
from fluxlearn.io.formats.stored import Stored, flatten
from fluxlearn.io.gridded import GriddedRuns, as_real
from fluxlearn.io.request import Request

_SECONDS = {
    name: seconds
    for names, seconds in {
        "nanosecond ns": 1e-9,
        "microsecond us": 1e-6,
        "millisecond msec ms": 1e-3,
        "second sec s": 1.0,
        "minute min": 60.0,
        "hour hr h": 3600.0,
        "day d": 86400.0,
    }.items()
    for name in names.split()
}


def read_netcdf(path: Path, request: Request) -> list[GriddedRuns]:
    """Read the variables that have both a time and a space dimension."""
    # xarray would load the coordinates before their size is checked, and would take entries
    # that were never written for the number 9.97e36.
    with require("netCDF4", "NetCDF files").Dataset(path.resolve()) as file:
        arrays = _variables(file, "")
        # The library reads zeros past the end of a classic file.
        declared = sum(array.size * array.dtype.itemsize for array in arrays)
        if (
            file.data_model.startswith("NETCDF3")
            and _header_size(file) + declared > path.stat().st_size
        ):
            raise ValueError("the file is cut short: it is smaller than its variables.")
        settings = {name: file.getncattr(name) for name in SETTINGS if name in file.ncattrs()}
        return [read_catalog(flatten(settings) + arrays, request)]


def _header_size(file: Any) -> int:
    """The fewest bytes that the header of a classic file can take."""

    def counted(n_bytes: int) -> int:
        # A 4-byte count, then the content padded to a multiple of 4.
        return 4 + 4 * math.ceil(n_bytes / 4)

    def attributes(owner: Any) -> int:
        return 8 + sum(
            counted(len(name)) + 4 + counted(len(v) if isinstance(v, str | bytes) else v.nbytes)
            for name, v in owner.__dict__.items()
        )

    offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8
    dimensions = sum(counted(len(name)) + 4 for name in file.dimensions)
    variables = sum(
        counted(len(name)) + counted(4 * variable.ndim) + attributes(variable) + 8 + offset
        for name, variable in file.variables.items()
    )
    return 24 + dimensions + attributes(file) + variables


def _variables(group: Any, prefix: str) -> list[Stored]:
    arrays = []
    for name, variable in group.variables.items():
        dtype = np.dtype(object if variable.dtype is str else variable.dtype)
        shape, dims = variable.shape, variable.dimensions
        if dtype == "S1":
            shape, dims = shape[:-1], dims[:-1]
        arrays.append(Stored(prefix + name, shape, dtype, partial(_load, variable), dims))
    for name, child in group.groups.items():
        arrays += _variables(child, f"{prefix}{name}/")
    return arrays


def _load(variable: Any) -> np.ndarray:
    variable.set_auto_chartostring(False)
    values = np.ma.asarray(variable[...])
    if values.dtype == "S1":
        letters = np.ascontiguousarray(values.filled(b""))
        return letters.view(f"S{letters.shape[-1]}")[..., 0]
    if values.dtype.kind not in "fiu":
        return values.data
    unit, since, _ = str(getattr(variable, "units", "")).lower().partition(" since ")
    scale = None
    # xarray picks the unit of timestamps and durations to suit them, so it cannot be kept.
    if values.ndim == 1 and (since or "timedelta" in str(variable.__dict__.get("dtype"))):
        scale = _SECONDS.get(unit.strip()) or _SECONDS.get(unit.strip().removesuffix("s"))
        if scale is None:
            raise ValueError(f"the time is in {unit}, which have no fixed length in seconds.")
        if values.dtype.kind in "iu":
            values = values - values.min()
    numbers = as_real(values.data)
    if np.ma.is_masked(values):
        numbers = np.where(values.mask, np.nan, numbers)
    return numbers if scale is None else numbers * scale
