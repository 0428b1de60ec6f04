"""NetCDF files, with the CF conventions for fill values, packing and time."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluxlearn.io.extras import require
from fluxlearn.io.formats import cf
from fluxlearn.io.formats.catalog import read_catalog
from fluxlearn.io.formats.stored import SETTINGS, Stored, flatten
from fluxlearn.io.gridded import GriddedRuns, as_real
from fluxlearn.io.request import Request


def read_netcdf(path: Path, request: Request) -> list[GriddedRuns]:
    """Read the variables that have both a time and a space dimension."""
    # xarray would load the coordinates before their size is checked, and would take entries
    # that were never written for the number 9.97e36.
    with require("netCDF4", "NetCDF files").Dataset(path.resolve()) as file:
        groups = _groups(file)
        arrays = [array for group in groups for array in _variables(group, request.notes)]
        # The library reads zeros past the end of a classic file.
        declared = sum(array.size * array.dtype.itemsize for array in arrays)
        if (
            file.data_model.startswith("NETCDF3")
            and _header_size(file) + declared > path.stat().st_size
        ):
            raise ValueError("the file is cut short: it is smaller than its variables.")
        settings = {name: file.getncattr(name) for name in SETTINGS if name in file.ncattrs()}
        stated = {name: role for group in groups for name, role in cf.stated_roles(group).items()}
        # The caller's order of axes overrules the file's attributes.
        if request.axes is None:
            request = replace(request, stated=stated)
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


def _groups(group: Any) -> list[Any]:
    return [group, *(inner for child in group.groups.values() for inner in _groups(child))]


def _variables(group: Any, notes: list[str]) -> list[Stored]:
    arrays, auxiliary = [], cf.auxiliary_names(group.variables)
    for name, variable in group.variables.items():
        dtype = np.dtype(object if variable.dtype is str else variable.dtype)
        shape, dims = variable.shape, variable.dimensions
        if dtype == "S1":
            shape, dims = shape[:-1], dims[:-1]
        unit = "s" if cf.is_time(variable) else cf.attribute(variable, "units")
        path, load = f"{group.path}/{name}".lstrip("/"), partial(_load, variable, notes)
        arrays.append(Stored(path, shape, dtype, load, dims, unit, name in auxiliary))
    return arrays


def _load(variable: Any, notes: list[str]) -> np.ndarray:
    variable.set_auto_chartostring(False)
    values = np.ma.asarray(variable[...])
    if values.dtype == "S1":
        letters = np.ascontiguousarray(values.filled(b""))
        return letters.view(f"S{letters.shape[-1]}")[..., 0]
    if values.dtype.kind not in "fiu":
        return values.data
    if np.ma.is_masked(values):
        return np.where(values.mask, np.nan, as_real(values.data))
    return cf.to_seconds(values.data, variable, notes) if cf.is_time(variable) else values.data
