"""MATLAB files: up to version 7 through scipy, and version 7.3, which is HDF5."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fluxlearn.io.extras import require
from fluxlearn.io.formats.cell_arrays import Tree, read_tree
from fluxlearn.io.formats.stored import Stored, as_text
from fluxlearn.io.gridded import GriddedRuns
from fluxlearn.io.request import Request
from fluxlearn.trajectories.limits import check_size

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_matlab(path: Path, request: Request) -> list[GriddedRuns]:
    """Read the arrays of a ``.mat`` file, those in structs and cells too, as MATLAB shapes them."""
    from scipy.io.matlab import matfile_version

    with path.open("rb") as file:
        if matfile_version(file)[0] < 2:
            return read_tree(_classic_variables(file), request)
    with require("h5py", "MATLAB 7.3 files").File(path, "r") as file:
        return read_tree(_hdf5_tree(file), request)


def _dtype(matlab_class: str) -> np.dtype:
    return np.dtype(np.float32 if matlab_class == "single" else np.float64)


def _classic_variables(file: Any) -> Tree:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        return loadmat(file, variable_names=[name])[name]

    variables: dict[str, Tree] = {}
    for name, shape, matlab_class in whosmat(file):
        if matlab_class in _NUMERIC:
            variables[name] = Stored(name, shape, _dtype(matlab_class), partial(load, name))
        elif matlab_class in ("struct", "char", "cell"):
            check_size(shape, 8, f"the variable {name!r}")
            variables[name] = _classic_tree(load(name))
    return variables


def _classic_tree(value: Any) -> Tree:
    # Objects, function handles and sparse matrices have classes of their own.
    if type(value) is not np.ndarray:
        return None
    if names := value.dtype.names:
        structs: list[Tree] = [
            {name: _classic_tree(item[name]) for name in names} for item in value.ravel("F")
        ]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype == object:
        return [_classic_tree(item) for item in value.ravel("F")]
    return Stored.from_array("", value) if value.size else None


def _hdf5_tree(item: Any) -> Tree:
    if item.attrs.get("MATLAB_empty") or "MATLAB_sparse" in item.attrs:
        return None
    if not hasattr(item, "shape"):
        # Links to other files are not followed.
        own = [name for name in item if not hasattr(item.get(name, getlink=True), "path")]
        names = [name for name in own if not name.startswith("#")]
        members = {name: _hdf5_tree(item[name]) for name in names}
        # Each member of an array of structs is a list without a class of its own.
        lists = [tree for tree in members.values() if isinstance(tree, list)]
        if lists and not any("MATLAB_class" in item[name].attrs for name in names):
            return [dict(zip(names, struct, strict=True)) for struct in zip(*lists, strict=True)]
        return members
    matlab_class = as_text(item.attrs.get("MATLAB_class", ""))
    if item.dtype == object or matlab_class == "char":
        check_size(item.shape, 8, f"the variable {item.name!r}")
    if "ref" in (item.dtype.metadata or {}):
        return [_hdf5_tree(item.file[reference]) for reference in item[()].ravel()]
    if matlab_class == "char" and item.shape[-1] == 1:
        return Stored.from_array("", np.array("".join(map(chr, item[()].ravel()))))
    # Writers other than MATLAB may leave the class out.
    if matlab_class not in _NUMERIC and (matlab_class or item.dtype.kind not in "fiu"):
        return None

    def load() -> np.ndarray:
        # MATLAB is column-major, so HDF5 sees the axes reversed.
        values = np.asarray(item[()]).T
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    dtype = np.dtype(np.complex128) if item.dtype.names else _dtype(matlab_class)
    return Stored("", item.shape[::-1], dtype, load)
