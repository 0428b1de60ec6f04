"""MATLAB files: up to version 7 through scipy, and version 7.3, which is HDF5."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluxlearn.io.extras import require
from fluxlearn.io.formats.catalog import read_catalog
from fluxlearn.io.formats.hdf5 import datasets
from fluxlearn.io.formats.stored import Stored, as_text, flatten
from fluxlearn.io.gridded import GriddedRuns
from fluxlearn.io.limits import check_size
from fluxlearn.io.request import Request

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_matlab(path: Path, request: Request) -> list[GriddedRuns]:
    """Read the numeric arrays of a ``.mat`` file, those in structs too, as MATLAB shapes them."""
    from scipy.io.matlab import matfile_version

    with path.open("rb") as file:
        if matfile_version(file)[0] < 2:
            return [read_catalog(_classic_arrays(file), request)]
    with require("h5py", "MATLAB 7.3 files").File(path, "r") as file:
        arrays = [_hdf5_array(name, dataset) for name, dataset in datasets(file).items()]
        return [read_catalog([array for array in arrays if array], request)]


def _dtype(matlab_class: str) -> np.dtype:
    return np.dtype(np.float32 if matlab_class == "single" else np.float64)


def _classic_arrays(file: Any) -> list[Stored]:
    from scipy.io import loadmat, whosmat

    def load(name: str, **options: bool) -> Any:
        return loadmat(file, variable_names=[name], **options)[name]

    arrays = []
    for name, shape, matlab_class in whosmat(file):
        if matlab_class in _NUMERIC:
            arrays.append(Stored(name, shape, _dtype(matlab_class), partial(load, name)))
        elif matlab_class in ("struct", "char") or (matlab_class == "cell" and min(shape) == 1):
            check_size(shape, 8, f"the variable {name!r}")
            value = load(name, simplify_cells=True)
            if matlab_class == "cell":
                # Only a list of names is of use.
                words = list(np.atleast_1d(value))
                value = words if all(isinstance(word, str) for word in words) else None
            arrays += flatten({name: value})
    return arrays


def _hdf5_array(name: str, dataset: Any) -> Stored | None:
    matlab_class = as_text(dataset.attrs.get("MATLAB_class", ""))
    if name.startswith("#") or dataset.attrs.get("MATLAB_empty"):
        return None
    if matlab_class == "char" and dataset.shape[-1] == 1:
        check_size(dataset.shape, 8, f"the variable {name!r}")
        return Stored.from_array(name, np.array("".join(map(chr, dataset[()].ravel()))))
    # Writers other than MATLAB may leave the class out.
    if matlab_class not in _NUMERIC and (matlab_class or dataset.dtype.kind not in "fiu"):
        return None

    def load() -> np.ndarray:
        # MATLAB is column-major, so HDF5 sees the axes reversed.
        values = np.asarray(dataset[()]).T
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    dtype = np.dtype(np.complex128) if dataset.dtype.names else _dtype(matlab_class)
    return Stored(name, dataset.shape[::-1], dtype, load)
