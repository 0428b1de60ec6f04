"""How solvers lay out their arrays: a file for each frame, meshes, and steps of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from fluxlearn.io.axes import axes_from_lengths
from fluxlearn.io.formats.choice import as_vector
from fluxlearn.io.formats.stored import Stored
from fluxlearn.io.grid import SAME_SPACING
from fluxlearn.io.request import Request

Axes = tuple[str | None, ...]


def as_frame(arrays: Sequence[Stored], request: Request) -> list[Stored] | None:
    """If the file has one time and arrays without an axis for it, all with such an axis."""
    vectors = {request.role(v.leaf): v for a in arrays if (v := as_vector(a, request))}
    clock = vectors.get("t")
    if clock is None or clock.size != 1 or "x" not in vectors:
        return None
    lines = {role: vectors[role] for role in "xy" if role in vectors and vectors[role].size > 1}
    lengths = {role: line.size for role, line in lines.items()}
    framed = {}
    for array in arrays:
        long = [i for i, n in enumerate(array.shape) if n > 1]
        shape = tuple(array.shape[i] for i in long)
        if request.role(array.leaf) or sorted(shape) != sorted(lengths.values()) or not long:
            continue
        if array.dims and "t" in map(request.role, array.dims):
            return None
        if array.dims:
            dims = [tuple(array.dims[i] for i in long)]
        elif request.axes:
            dims = [tuple(role for role in request.axes if role in lines)]
        else:
            orders = [o for o in axes_from_lengths(shape, lengths) if fits_meshes(o, lines)]
            dims = [tuple(map(str, order)) for order in orders]
        if len(dims) == 1:
            framed[array] = _reshaped(array, (1, *shape), ("t", *dims[0]))
    # Beside a larger array, the time is the last of a recording and these are its end states.
    if not framed or any(array.size > max(f.size for f in framed) for array in arrays):
        return None
    framed[clock] = _reshaped(clock, (1,), ("t",))
    return [framed.get(array, array) for array in arrays]


def _reshaped(array: Stored, shape: tuple[int, ...], dims: tuple[str, ...]) -> Stored:
    return replace(array, shape=shape, dims=dims, load=lambda: array.read().reshape(shape))


def fits_meshes(axes: Axes, coordinates: Mapping[str, Stored]) -> bool:
    """Whether the axes come in the order of those along which meshes of coordinates vary."""
    meshes = [coordinates[role].mesh_axis for role in axes if role and role in coordinates]
    order = [axis for axis in meshes if axis is not None]
    return order == sorted(order)


def doubt_spacings(runs: xr.DataArray, arrays: Sequence[Stored], notes: list[str]) -> None:
    """A stated spacing may be the solver's own. Note an array that shows another."""
    stated = {"t": runs.attrs["dt"]} | runs.attrs["dx"]
    for role, spacing in stated.items():
        if role in runs.coords or spacing is None or runs.sizes[role] < 3:
            continue
        for array in arrays:
            if array.rank != 1 or array.size != runs.sizes[role] or array.dtype.kind != "f":
                continue
            steps = np.diff(array.read().ravel())
            if (steps > 0).all() and not np.allclose(steps, spacing, rtol=SAME_SPACING, atol=0):
                notes.append(
                    f"d{role} is taken from the file's own, which may be the solver's step: "
                    f"{array.name!r} has an entry for each {role}, about {steps.mean():g} apart. "
                    f"If that is the coordinate, pass coordinates={{{role!r}: {array.name!r}}}."
                )
