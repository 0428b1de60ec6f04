"""HDF5 files: known layouts go to their own readers, and any other is a set of named arrays."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluxlearn.io.extras import require
from fluxlearn.io.formats.catalog import SETTINGS, read_catalog
from fluxlearn.io.formats.netcdf import read_netcdf
from fluxlearn.io.formats.pdebench import is_pdebench, read_pdebench
from fluxlearn.io.formats.stored import Stored, flatten
from fluxlearn.io.formats.the_well import is_the_well, read_the_well
from fluxlearn.io.gridded import GriddedRuns, as_real
from fluxlearn.io.request import Request


def read_hdf5(path: Path, request: Request) -> list[GriddedRuns]:
    """Read an HDF5 file in the layout that it shows."""
    with require("h5py", "HDF5 files").File(path, "r") as file:
        if is_the_well(file):
            return [read_the_well(file, request)]
        if "_NCProperties" not in file.attrs and path.suffix.lower() not in (".nc", ".nc4"):
            found = datasets(file)
            arrays = [_stored(name, dataset) for name, dataset in found.items()]
            if is_pdebench(arrays):
                return read_pdebench(arrays, request)
            owners = {*found, *(array.group for array in arrays), ""}
            settings = [setting for name in sorted(owners) for setting in _settings(file, name)]
            return [read_catalog(settings + arrays, request)]
    return read_netcdf(path, request)


def datasets(file: Any) -> dict[str, Any]:
    """Every data set of an open file by its path. Links to other files are not followed."""
    found = {}

    def collect(name: str, item: Any) -> None:
        if getattr(item, "shape", None) is not None:
            found[name] = item

    file.visititems(collect)
    return found


def _settings(file: Any, owner: str) -> list[Stored]:
    attrs = file[owner or "/"].attrs
    stated = {name: attrs[name] for name in SETTINGS if name in attrs}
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
    return Stored(name, dataset.shape, dataset.dtype, partial(_load, dataset), dims)


def _load(dataset: Any) -> np.ndarray:
    values, attrs = np.asarray(dataset[()]), dataset.attrs
    if values.dtype.kind not in "fiu":
        return values
    fills = [np.ravel(attrs[name]) for name in ("_FillValue", "missing_value") if name in attrs]
    # HDF5's own fill value is zero unless it was set, and zero is also data.
    if dataset.fillvalue:
        fills.append(np.ravel(dataset.fillvalue))
    if fills:
        missing = np.isin(values, np.concatenate(fills).astype(values.dtype))
        values = np.where(missing, np.nan, as_real(values))
    if "scale_factor" in attrs or "add_offset" in attrs:
        values = as_real(values) * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
    return values
