"""MATLAB files of any version, whose cell arrays may hold frames, fields or runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from fluxlearn.io.axes import GRID, MAX_UNNAMED_FIELDS
from fluxlearn.io.formats.catalog import read_catalog
from fluxlearn.io.formats.stored import SETTINGS, Stored, as_text, check_fit
from fluxlearn.io.request import Request, require
from fluxlearn.trajectories.limits import check_size

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
# A struct is a dict; a cell array, or an array of structs, is a list.
Tree: TypeAlias = "Stored | dict[str, Tree] | list[Tree] | None"


def read_matlab(path: Path, request: Request) -> list[xr.DataArray]:
    """Read the arrays of a ``.mat`` file, those in structs and cells too, as MATLAB shapes them."""
    from scipy.io.matlab import matfile_version

    with path.open("rb") as file:
        if matfile_version(file)[0] < 2:
            return _read_tree(_classic_variables(file), request)
    with require("h5py", "MATLAB 7.3 files").File(path, "r") as file:
        return _read_tree(_hdf5_tree(file), request)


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


@dataclass
class _Contents:
    arrays: list[Stored] = field(default_factory=list)
    lists: dict[str, list[Stored]] = field(default_factory=dict)
    of_structs: set[str] = field(default_factory=set)

    def add(self, name: str, tree: Tree) -> None:
        if isinstance(tree, Stored):
            self.arrays.append(replace(tree, name=name))
        elif isinstance(tree, dict):
            for key, value in tree.items():
                self.add(f"{name}/{key}" if name else key, value)
        elif tree:
            entries = [replace(entry, name=name) for entry in tree if isinstance(entry, Stored)]
            structs = [entry for entry in tree if isinstance(entry, dict)]
            if len(structs) == len(tree):
                for key in structs[0]:
                    self.of_structs.add(f"{name}/{key}")
                    self.add(f"{name}/{key}", [struct.get(key) for struct in structs])
            elif len(entries) == len(tree) and all(e.dtype.kind == "U" for e in entries):
                words = [word for entry in entries for word in entry.strings()]
                self.arrays.append(Stored.from_array(name, np.array(words)))
            elif len(entries) == len(tree):
                self.lists[name] = entries


def _read_tree(tree: Tree, request: Request) -> list[xr.DataArray]:
    """Read the variables of a file. Lists are read if they are named, or if nothing else is."""
    contents = _Contents()
    contents.add("", tree)
    lists = contents.lists
    data = [name for name, (first, *_) in lists.items() if request.role(first.leaf) not in GRID]
    matrices = [name for name in data if lists[name][0].rank > 1]
    if request.variables:
        names = [*(array.name for array in contents.arrays), *lists]
        chosen = [names[i] for i in request.pick(names)]
    elif any(a.rank > 1 and request.role(a.leaf) not in GRID for a in contents.arrays):
        if matrices:
            request.notes.append(f"The cell arrays {matrices} are left out; see variables=.")
        return [read_catalog(contents.arrays, request)]
    elif len(matrices) > 1:
        raise ValueError(
            f"several cell arrays could be the data: {matrices}. Name the fields in order with "
            "variables=."
        )
    else:
        chosen = matrices
    if chosen and set(chosen) <= set(matrices):
        return _read_matrices(contents, chosen, request)
    stacked = [array for entries in lists.values() if (array := _stacked(entries))]
    return [read_catalog(contents.arrays + stacked, request)]


def _stacked(entries: Sequence[Stored]) -> Stored | None:
    """Numbers, or vectors of one length, as the rows of one array."""
    first = entries[0]
    if any(entry.rank > 1 or entry.size != first.size for entry in entries):
        return None
    shape = (len(entries), first.size)
    return Stored(
        first.name, shape, first.dtype, lambda: np.stack([e.read().ravel() for e in entries])
    )


def _read_matrices(contents: _Contents, chosen: list[str], request: Request) -> list[xr.DataArray]:
    entries = contents.lists[chosen[0]]
    if any(len(contents.lists[name]) != len(entries) for name in chosen):
        raise ValueError(f"the cell arrays {chosen} differ in length. Read them separately.")
    check_fit([entry for name in chosen for entry in contents.lists[name]])
    # Coordinates and spacings may come with each entry.
    beside = [
        others
        for name, others in contents.lists.items()
        if len(others) == len(entries)
        and (name in chosen or request.role(others[0].leaf) or others[0].leaf in SETTINGS)
    ]
    axes = request.axes
    role = None
    clock = next((o for o in beside if request.role(o[0].leaf) == "t" and o[0].size == 1), None)
    if axes and len(axes) == len(entries[0].shape) + 1:
        role = axes[0]
        request = replace(request, axes=axes[1:])
    elif clock:
        raise ValueError(
            f"each entry of {chosen[0]!r} has one time, so it is a frame. Pass axes='txy' or "
            "axes='tyx', with the axis of the entries first."
        )
    elif (
        len(chosen) > 1
        or chosen[0] in contents.of_structs
        or len(beside) > 1
        or len(entries) == 1
        or len({entry.shape for entry in entries}) > 1
    ):
        role = "run"
    elif len(entries) > MAX_UNNAMED_FIELDS:
        raise ValueError(
            f"the {len(entries)} entries of {chosen[0]!r} may be runs, frames or fields. Pass "
            "axes= with their axis first, such as 'nxt' for runs whose rows are cells."
        )
    else:
        request.notes.append(
            f"The entries of {chosen[0]!r} are read as fields. To say so, start axes= with 'f', "
            "as in 'fxt'; if they are runs, start it with 'n'."
        )

    if role == "run":
        request = replace(request, variables=tuple(chosen))
        return [
            read_catalog([*contents.arrays, *run], request) for run in zip(*beside, strict=True)
        ]
    if role is None:
        fields = [replace(entry, name=f"{entry.name}{i}") for i, entry in enumerate(entries)]
    else:
        fields = [_joined(contents.lists[name]) for name in chosen]
        request = replace(request, axes=axes)
    times = [array for array in [_stacked(clock) if clock else None] if array]
    request = replace(request, variables=tuple(array.name for array in fields))
    return [read_catalog([*contents.arrays, *times, *fields], request)]


def _joined(entries: Sequence[Stored]) -> Stored:
    first = entries[0]
    if any(entry.shape != first.shape for entry in entries):
        raise ValueError(
            f"the entries of {first.name!r} differ in shape, so they can only be runs."
        )
    shape = (len(entries), *first.shape)
    return Stored(first.name, shape, first.dtype, lambda: np.stack([e.read() for e in entries]))
