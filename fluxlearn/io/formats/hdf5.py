"""HDF5 files: known layouts go to their own readers, and any other is a set of named arrays."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fluxlearn.io.formats.catalog import read_catalog
from fluxlearn.io.formats.netcdf import read_netcdf
from fluxlearn.io.formats.pdebench import is_pdebench, read_pdebench
from fluxlearn.io.formats.stored import Stored, as_text, flatten, is_setting
from fluxlearn.io.formats.the_well import is_the_well, read_the_well
from fluxlearn.io.request import Request, require
from fluxlearn.trajectories.packing import unpacked


def read_hdf5(path: Path, request: Request) -> list[xr.DataArray]:
    """Read an HDF5 file in the layout that it shows."""
    with require("h5py", "HDF5 files").File(path, "r") as file:
        if is_the_well(file):
            return [read_the_well(file, request)]
        if "_NCProperties" not in file.attrs and path.suffix.lower() not in (".nc", ".nc4"):
            # Links to other files are not followed.
            names: list[str] = []
            file.visit(names.append)
            found = {n: file[n] for n in names if getattr(file[n], "shape", None) is not None}
            arrays = [_stored(name, dataset) for name, dataset in found.items()]
            if is_pdebench(arrays):
                return read_pdebench(arrays, request)
            owners = {*found, *(array.group for array in arrays), ""}
            settings = [setting for name in sorted(owners) for setting in _settings(file, name)]
            settings = [setting for setting in settings if setting.name not in found]
            return [read_catalog(settings + arrays, request)]
    return read_netcdf(path, request)


def _settings(file: Any, owner: str) -> list[Stored]:
    attrs = file[owner or "/"].attrs
    stated = {name: value for name, value in attrs.items() if is_setting(name, value)}
    return flatten(stated, f"{owner}/" if owner else "")


def _stored(name: str, dataset: Any) -> Stored:
    dims = None
    if "DIMENSION_LABELS" in dataset.attrs or "DIMENSION_LIST" in dataset.attrs:
        labels = tuple(
            dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "")
            for dim in dataset.dims
        )
        dims = labels if all(labels) else None
    elif dataset.ndim == 1 and dataset.is_scale:
        dims = (name.rpartition("/")[2],)
    unit = as_text(dataset.attrs.get("units", ""))
    return Stored(
        name, dataset.shape, dataset.dtype, lambda: np.asarray(unpacked(dataset)[()]), dims, unit
    )
