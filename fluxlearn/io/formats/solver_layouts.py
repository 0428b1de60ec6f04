"""How solvers lay out their arrays: a file for each frame, meshes, and steps of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from fluxlearn.io.axes import axes_from_lengths
from fluxlearn.io.formats.choice import as_vector, choose_coordinate
from fluxlearn.io.formats.stored import SETTINGS, Stored
from fluxlearn.io.grid import SAME_SPACING
from fluxlearn.io.request import Request
from fluxlearn.trajectories.coordinates import as_decimals
from fluxlearn.trajectories.names import is_counter

Axes = tuple[str | None, ...]


def as_frame(arrays: Sequence[Stored], request: Request) -> list[Stored] | None:
    """If the file has one time and arrays without an axis for it, all with such an axis first."""
    numbers = [array for array in arrays if array.dtype.kind not in "USO"]
    clocks = [array for array in numbers if array.size == 1 and request.role(array.leaf) == "t"]
    # A lone number named T is a final time or a temperature.
    clocks = [a for a in clocks if a.leaf != "T" or request.coordinates.get("t") == "T"]
    if not (request.among_others and clocks):
        return None
    vectors = {request.role(v.leaf): v for a in numbers if (v := as_vector(a, request))}
    lines = {role: vectors[role] for role in "xy" if role in vectors and vectors[role].size > 1}
    states = [a for a in numbers if a.rank and request.role(a.leaf) not in lines]
    states = [a for a in states if a.leaf.lower() not in SETTINGS]
    if request.variables:
        states = [arrays[i] for i in request.pick([array.name for array in arrays])]
    framed = {array: dims for array in states if (dims := _frame_dims(array, lines, request))}
    # Beside a larger array, the time is the last of a recording and these are its end states.
    if not framed or max(a.size for a in states) > max(a.size for a in framed):
        return None
    framed[choose_coordinate(clocks, "t")] = []
    others = [a for a in arrays if a not in framed and request.role(a.leaf) != "t"]
    return others + [_in_time(a, framed[a], request) for a in arrays if a in framed]


def _frame_dims(array: Stored, lines: Mapping[str, Stored], request: Request) -> list[str]:
    """What each axis of a frame is, leaving out those of length 1. Empty if it is no frame."""
    if "t" in map(request.role, array.dims or ()):
        return []
    if request.axes:
        if len(request.axes) == len(array.shape) and array.shape[request.axes.index("t")] > 1:
            return []
        dims = [role for role in request.axes if role != "t"]
    elif array.dims:
        dims = [dim for dim, n in zip(array.dims, array.shape, strict=True) if n > 1]
    elif len(lines) < 2:
        dims = ["x"]
    else:
        lengths = {role: line.size for role, line in lines.items()}
        orders = axes_from_lengths([n for n in array.shape if n > 1], lengths)
        orders = [order for order in orders if fits_meshes(order, lines)]
        dims = list(map(str, orders[0])) if len(orders) == 1 else []
    is_recording = len(dims) != array.rank or "run" in dims and not request.axes
    return [] if is_recording else dims


def _in_time(array: Stored, dims: list[str], request: Request) -> Stored:
    """With one time as its first axis, and its dimensions named as the caller names them."""
    shape = (1, *(n for n in array.shape if n > 1))
    named = tuple(request.coordinates.get(dim, dim) for dim in ("t", *dims))
    return replace(array, shape=shape, dims=named, load=lambda: array.read().reshape(shape))


def fits_meshes(axes: Axes, coordinates: Mapping[str, Stored]) -> bool:
    """Whether the axes come in the order of those along which meshes of coordinates vary."""
    meshes = [coordinates[role].mesh_axis for role in axes if role and role in coordinates]
    order = [axis for axis in meshes if axis is not None]
    return order == sorted(order)


def counted(coordinate: Stored, step: Stored | None, request: Request) -> np.ndarray:
    """Its points. If it only counts cells, frames or steps, times the file's own spacing."""
    points = coordinate.read()
    name = coordinate.leaf
    if step is None or not is_counter(name) or name in request.coordinates.values():
        return points
    if step.size > 1 or {step.dtype.kind, points.dtype.kind} - set("fiu") or (points % 1).any():
        return points
    spacing = as_decimals(step.read()).item()
    if not spacing > 0 or (request.has_dt if step.leaf.lower() == "dt" else request.has_dx):
        return points
    request.notes.append(
        f"{name!r} is taken to count steps of the file's {step.leaf}. If that is not the "
        f"spacing of what it counts, pass {step.leaf}=."
    )
    return points * spacing


def doubt_spacings(runs: xr.DataArray, arrays: Sequence[Stored], request: Request) -> None:
    """A stated spacing may be the solver's own. Note an array that shows another."""
    stated = {} if request.has_dx else dict(runs.attrs["dx"])
    if not request.has_dt:
        stated["t"] = runs.attrs["dt"]
    for (role, spacing), array in product(stated.items(), arrays):
        n = runs.sizes[role]
        if role in runs.coords or spacing is None or n < 3 or array.dtype.kind not in "fiu":
            continue
        if array.rank == 1 and array.size == n and not is_counter(array.leaf):
            fix = f"pass coordinates={{{role!r}: {array.name!r}}}"
        elif request.role(array.leaf) == role and array.shape[-1:] == (n,):
            fix = "save each run in a file of its own"
        else:
            continue
        steps = np.diff(array.read().reshape(-1, n).astype(float))
        if (steps > 0).all() and not np.allclose(steps, spacing, rtol=SAME_SPACING, atol=0):
            request.notes.append(
                f"d{role} is taken from the file's own, which may be the solver's step: "
                f"{array.name!r} has an entry for each {role}, about {steps.mean():g} apart. "
                f"If that is the coordinate, {fix}."
            )
