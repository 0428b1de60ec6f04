"""PDEBench's two HDF5 layouts: arrays that hold all runs, or a numbered group for each run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from fluxlearn.io.axes import MAX_UNNAMED_FIELDS
from fluxlearn.io.formats.catalog import read_catalog
from fluxlearn.io.formats.stored import Stored, check_fit
from fluxlearn.io.request import Request

# The order in which PrimitiveToConserved takes them; HDF5 lists them alphabetically.
_GAS = ("density", "Vx", "Vy", "pressure")


def is_pdebench(arrays: Sequence[Stored]) -> bool:
    """Whether the names are those of one of the two layouts."""
    names = {array.name for array in arrays}
    if {"x-coordinate", "t-coordinate"} <= names:
        return bool(names & {"tensor", "density"})
    return any(
        array.leaf == "data" and array.group.isdecimal() and f"{array.group}/grid/t" in names
        for array in arrays
    )


def read_pdebench(arrays: Sequence[Stored], request: Request) -> list[xr.DataArray]:
    """Read a file for which `is_pdebench` holds."""
    if any(array.leaf in ("z-coordinate", "z") and array.size > 1 for array in arrays):
        raise ValueError("the data is 3-D in space; only 1-D and 2-D are supported.")
    by_name = {array.name: array for array in arrays}
    if "x-coordinate" in by_name:
        return [_read_arrays(by_name, request)]

    runs = defaultdict(list)
    for array in arrays:
        run, _, name = array.name.partition("/")
        if run.isdecimal():
            runs[int(run)].append(replace(array, name=name))
    check_fit([array for array in arrays if array.leaf == "data"])
    return [_read_group(runs[run], request) for run in sorted(runs)]


def _read_arrays(arrays: dict[str, Stored], request: Request) -> xr.DataArray:
    names = request.variables or tuple(name for name in ("tensor", *_GAS) if name in arrays)
    request = replace(request, variables=names)
    grid = ("t", "x", "y") if "y-coordinate" in arrays else ("t", "x")
    fields = [list(arrays.values())[i] for i in request.pick(list(arrays))]
    if request.axes is None and _has_devices(fields[0].shape, grid, arrays):
        fields = [_without_devices(array) for array in fields]
        arrays |= {array.name: array for array in fields}
    shape = fields[0].shape
    # The shock tube files hold one run, without an axis for it.
    layout = grid if len(shape) == len(grid) else ("run", *grid, "field")[: len(shape)]
    axes = request.axes or layout
    if len(axes) == len(shape):
        times = arrays["t-coordinate"]
        n_times = shape[axes.index("t")]
        # The solvers list one more time than they save frames.
        if times.size == n_times + 1:
            arrays[times.name] = Stored.from_array(times.name, times.read()[:-1])
    return read_catalog(list(arrays.values()), replace(request, axes=axes))


def _has_devices(shape: tuple[int, ...], grid: Sequence[str], arrays: dict[str, Stored]) -> bool:
    """Whether the runs come in one block for each device that computed them."""
    n_times, *cells = (arrays[f"{role}-coordinate"].size for role in grid)

    def fits(lengths: tuple[int, ...]) -> bool:
        return lengths[0] in (n_times, n_times - 1) and list(lengths[1:]) == cells

    if len(shape) != len(grid) + 2:
        return False
    return fits(shape[2:]) and not (fits(shape[1:-1]) and shape[-1] <= MAX_UNNAMED_FIELDS)


def _without_devices(array: Stored) -> Stored:
    shape = (array.shape[0] * array.shape[1], *array.shape[2:])
    return replace(array, shape=shape, load=lambda: array.load().reshape(shape))


def _read_group(arrays: Sequence[Stored], request: Request) -> xr.DataArray:
    shapes = {array.name: array.shape for array in arrays}
    grid = ("t", "x", "y") if "grid/y" in shapes else ("t", "x")
    layout = (*grid, "field")[: len(shapes["data"])]
    return read_catalog(arrays, replace(request, axes=request.axes or layout))
