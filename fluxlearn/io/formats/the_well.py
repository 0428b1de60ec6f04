"""The Well's HDF5 layout: scalars, vectors and tensors in groups, with grid and boundaries."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fluxlearn.io.axes import GRID
from fluxlearn.io.formats.stored import as_text
from fluxlearn.io.gridded import as_runs
from fluxlearn.io.request import Request
from fluxlearn.trajectories.limits import check_size

_BOUNDARIES = {"periodic": "periodic", "open": "extrapolate", "wall": "reflect"}
# A file that has all of one set is a gas, and its other fields follow from those.
_GASES = (("density", "momentum", "energy"), ("density", "velocity", "pressure"))


class _Field(NamedTuple):
    name: str
    dataset: Any
    component: tuple[int, ...]  # the index into the last axes


def is_the_well(file: Any) -> bool:
    """Whether an open file has the groups of this layout."""
    return "dimensions" in file and "t0_fields" in file


def read_the_well(file: Any, request: Request) -> xr.DataArray:
    """Read the fields that vary in time."""
    dims = _words(file["dimensions"].attrs["spatial_dims"])
    grid_type = as_text(file.attrs.get("grid_type", "cartesian"))
    if len(dims) > 2 or grid_type.lower() != "cartesian":
        raise ValueError(
            f"the grid is {grid_type} in {dims}; only Cartesian grids in 1-D and 2-D are supported."
        )
    stored = [file["dimensions"][name] for name in ("time", *dims)]
    fields = _choose(_all_fields(file, dims), request)
    n_runs = max(
        field.dataset.shape[0] if field.dataset.attrs.get("sample_varying", True) else 1
        for field in fields
    )
    shape = (n_runs, *(coordinate.shape[-1] for coordinate in stored), len(fields))
    dtype = np.result_type(np.float32, *(field.dataset.dtype for field in fields))
    check_size(shape, dtype.itemsize, f"the data of shape {shape}")

    values = np.empty(shape, dtype)
    for i, field in enumerate(fields):
        values[..., i] = _load(field, len(dims))
    points = {role: _shared_points(c) for role, c in zip(GRID, stored, strict=False)}
    runs = as_runs(values, points, [field.name for field in fields])
    for role, dim in zip(GRID[1:], dims, strict=False):
        low, high = _sides(file, dim, request.notes)
        if points[role][0] > points[role][-1]:
            low, high = high, low
        runs.attrs["boundary"][role] = low if low == high else (low, high)
    return runs


def _words(attribute: Any) -> list[str]:
    return [as_text(word) for word in np.ravel(attribute)]


def _all_fields(file: Any, dims: Sequence[str]) -> dict[str, list[_Field]]:
    fields = {}
    for rank in range(3):
        group = file.get(f"t{rank}_fields", {})
        for name in _words(group.attrs.get("field_names", list(group))) if group else ():
            parts = list(product(range(len(dims)), repeat=rank))
            names = ["_".join([name, "".join(dims[i] for i in p)]) if p else name for p in parts]
            # The specification has one axis of D² components, and its files have two of D.
            if rank == 2 and len(dims) > 1 and group[name].shape[-1] == len(parts):
                parts = [(i,) for i in range(len(parts))]
            fields[name] = [_Field(n, group[name], p) for n, p in zip(names, parts, strict=True)]
    return fields


def _choose(fields: dict[str, list[_Field]], request: Request) -> list[_Field]:
    if request.variables:
        fields = fields | {part.name: [part] for parts in fields.values() for part in parts}
        choices = list(fields.values())
        return [part for i in request.pick(list(fields)) for part in choices[i]]
    moving = [n for n, parts in fields.items() if parts[0].dataset.attrs.get("time_varying", True)]
    if not moving:
        raise ValueError("no field varies in time.")
    names = next((gas for gas in _GASES if set(gas) <= set(moving)), moving)
    # The pressure of a gas is a function of its conserved variables; anything else may matter.
    if dropped := [name for name in moving if name not in (*names, "pressure")]:
        request.notes.append(f"The fields {dropped} are left out; choose fields with variables=.")
    return [part for name in names for part in fields[name]]


def _load(field: _Field, n_dims: int) -> np.ndarray:
    """The values with an axis of length 1 wherever they do not vary."""
    dataset = field.dataset
    attrs = field.dataset.attrs
    check_size(dataset.shape, dataset.dtype.itemsize, f"the field {field.name!r}")
    values = dataset[(..., *field.component)]
    varies = [attrs.get("sample_varying", True), attrs.get("time_varying", True)]
    # Writers either drop a constant space axis or keep it with length 1.
    kept = values.ndim == sum(map(bool, varies)) + n_dims
    varies += [True] * n_dims if kept else list(attrs.get("dim_varying", [True] * n_dims))
    if values.ndim == len(varies):
        return values
    return np.expand_dims(values, tuple(i for i, flag in enumerate(varies) if not flag))


def _shared_points(coordinate: Any) -> np.ndarray:
    check_size(coordinate.shape, 8, f"the coordinate {coordinate.name!r}")
    points = coordinate[()].reshape(-1, coordinate.shape[-1])
    if not np.allclose(np.diff(points), np.diff(points[0]), rtol=1e-3, atol=0):
        raise ValueError(f"the steps of {coordinate.name!r} differ from run to run.")
    return points[0]


def _sides(file: Any, dim: str, notes: list[str]) -> list[str]:
    """The boundary at the first and at the last cell of an axis."""
    sides = ["auto", "auto"]
    for name, condition in file.get("boundary_conditions", {}).items():
        dims = _words(condition.attrs["associated_dims"])
        if dim not in dims:
            continue
        kind = _BOUNDARIES.get(as_text(condition.attrs["bc_type"]).lower())
        check_size(condition["mask"].shape, 1, f"the mask of {name!r}")
        mask = condition["mask"][()]
        if kind == "periodic":
            sides = [kind, kind]
        elif kind is None or mask.ndim != 1 or mask[1:-1].any():
            notes.append(f"The boundary condition {name!r} has no counterpart here and is ignored.")
        else:
            sides = [kind if mask[end] else side for end, side in zip((0, -1), sides, strict=True)]
    return sides
