"""Find the axes and the grid of the fields among the named arrays of a container file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fluxlearn.io.axes import GRID, MAX_UNNAMED_FIELDS, arrange, axes_from_lengths, fit_axes
from fluxlearn.io.formats.choice import GENERIC_NAMES, as_vector, choose_coordinate, choose_fields
from fluxlearn.io.formats.solver_layouts import (
    Axes,
    as_frame,
    counted,
    doubt_spacings,
    fits_meshes,
)
from fluxlearn.io.formats.stored import SETTINGS, Stored, check_fit, listing
from fluxlearn.io.gridded import as_real, as_runs
from fluxlearn.io.request import Request, find_name
from fluxlearn.io.tracks import refuse_tracks
from fluxlearn.trajectories.names import is_station
from fluxlearn.trajectories.spacing import check_dt, check_dx

# A table of tracks has a few columns, and anything wider need not be loaded to look.
WIDEST_TABLE = 32
BOUNDARIES = ("auto", "periodic", "extrapolate", "linear", "reflect", "observed")


def read_catalog(arrays: Sequence[Stored], request: Request) -> xr.DataArray:
    """Read the fields of a file, with whatever it says about their grid."""
    if (frame := as_frame(arrays, request)) is not None:
        arrays = frame
        axes = request.axes and ("t", *(role for role in request.axes if role != "t"))
        request = replace(request, axes=axes)
    fields = choose_fields(arrays, request)
    check_fit(fields)
    others = [array for array in arrays if array not in fields]
    settings = {a.leaf.lower(): a for a in _nearest_last(others, fields[0]) if a.rank <= 1}
    settings = {name: array for name, array in settings.items() if name in SETTINGS}
    # A spacing in words, such as "10 s", is left to the caller.
    settings = {n: a for n, a in settings.items() if n == "boundary" or a.dtype.kind in "fium"}
    coordinates = _find_coordinates(others, fields[0], request)

    first = fields[0]
    if len(first.shape) == 2 and first.shape[1] <= WIDEST_TABLE and not (coordinates or first.dims):
        refuse_tracks(pd.DataFrame(as_real(first.read())))

    orders = [_find_axes(stored, coordinates, settings, request) for stored in fields]
    dims = _shared_dimensions(fields, orders, others)
    for role, dim in dims.items():
        # A dimension's own variable is its coordinate, whatever the two are called.
        if role not in coordinates and (own := _own_variable(dim, others)):
            coordinates[role] = own
    blocks = [arrange(as_real(f.read()), axes) for f, axes in zip(fields, orders, strict=True)]
    if len({block.shape[:-1] for block in blocks}) > 1:
        raise ValueError(f"the variables differ in shape: {listing(fields)}. Pass variables=.")

    values = np.concatenate(blocks, axis=-1) if len(blocks) > 1 else blocks[0]
    places = _station_positions(dims.get("x"), coordinates, others, request)
    points = {
        role: counted(coordinates[role], settings.get(f"d{role}"), request)
        for role in GRID
        if role in coordinates
    }
    if places is not None:
        if values.ndim != 4 or len(places) != values.shape[2]:
            raise ValueError(f"{len(places)} stations do not fit the data {listing(fields)}.")
        order = np.argsort(places)
        order = order[~np.isnan(places[order])] if request.stations else order
        values = values[:, :, order]
        points["x"] = places[order]
    names = _field_names(fields, [block.shape[-1] for block in blocks], coordinates, request)
    units = {role: array.unit for role, array in coordinates.items()}
    runs = as_runs(values, points, names, units, places is not None)
    _apply_settings(runs, settings, request.notes)
    unused = [array for array in others if array not in coordinates.values()]
    doubt_spacings(runs, unused, request)
    return runs


def _own_variable(dim: str, arrays: Sequence[Stored]) -> Stored | None:
    return next((array for array in arrays if array.dims == (dim,) and array.leaf == dim), None)


def _shared_dimensions(
    fields: Sequence[Stored], orders: Sequence[Axes], arrays: Sequence[Stored]
) -> dict[str, str]:
    """The dimension of each axis, which must mark out the same points for every field."""
    shared: dict[str, str] = {}
    for stored, axes in zip(fields, orders, strict=True):
        for role, dim in zip(axes, stored.dims or (), strict=False):
            if role is None or shared.setdefault(role, dim) == dim or role not in GRID:
                continue
            one, other = (_own_variable(name, arrays) for name in (shared[role], dim))
            if not (one and other and np.array_equal(one.read(), other.read())):
                raise ValueError(
                    f"{fields[0].name!r} lies along {shared[role]!r} and {stored.name!r} along "
                    f"{dim!r}: different grids, as where cells and their faces are staggered. "
                    "Average one onto the other's points, or choose with variables=."
                )
    return shared


def _station_positions(
    dim: str | None, coordinates: dict[str, Stored], arrays: Sequence[Stored], request: Request
) -> np.ndarray | None:
    """Where each column was measured, if they are stations. Identifiers leave `coordinates`."""
    x = coordinates.get("x")
    along = [a for a in arrays if a.rank == 1 and a.dims == (dim and (dim,))]
    identifiers = next((array for array in along if is_station(array.leaf)), None)
    if x and (is_station(x.leaf) or x.dtype.kind in "USO") and not x.unit:
        identifiers = coordinates.pop("x")
        x = None
        if request.has_dx:
            return None
    elif request.stations:
        identifiers = identifiers if x is None or "x" not in request.coordinates else x
        coordinates.pop("x", None)
    elif x is None and (request.axes or request.has_dx):
        return None
    if identifiers and (request.stations or x is None):
        return request.stations.locate(identifiers.strings(), f"the array {identifiers.name!r}")
    if x and dim and is_station(dim) and not request.stations:
        return as_real(x.read())
    return None


def _nearest_last(arrays: Sequence[Stored], field: Stored) -> list[Stored]:
    """The field's attributes, and the arrays in its group and in those above it."""
    above = [a for a in arrays if not a.group or f"{field.name}/".startswith(f"{a.group}/")]
    return sorted(above, key=lambda array: len(array.group))


def _find_coordinates(
    arrays: Sequence[Stored], field: Stored, request: Request
) -> dict[str, Stored]:
    vectors = [vector for array in arrays if (vector := as_vector(array, request))]
    if field.dims:
        vectors = [a for a in vectors if not a.dims or set(a.dims) <= set(field.dims)]
    found = {}
    for role in (*GRID, "field"):
        matches = [array for array in vectors if request.role(array.leaf) == role]
        if role in request.coordinates:
            found[role] = vectors[find_name(request.coordinates[role], [a.name for a in vectors])]
            continue
        if role == "field":
            matches = [array for array in matches if array.dtype.kind in "USO"]
        # A lone number named T is a final time or a temperature.
        matches = [array for array in matches if array.size > 1 or array.dims or role == "field"]
        matches = [a for a in matches if a.group == field.group] or matches
        if matches:
            found[role] = choose_coordinate(matches, role)
    return found


def _find_axes(
    field: Stored,
    coordinates: Mapping[str, Stored],
    settings: Mapping[str, Stored],
    request: Request,
) -> Axes:
    lengths = {role: array.size for role, array in coordinates.items()}
    orders = axes_from_lengths(field.shape, lengths) if {"t", "x"} <= set(lengths) else []
    stated = request.axes
    if not (stated or field.dims) and len(orders) != 1:
        stated = _own_layout(field, settings, lengths.get("field", MAX_UNNAMED_FIELDS))
    if stated:
        # On a square grid, nothing else would show that the axes are swapped.
        sides = {array.size for array in coordinates.values() if array.mesh_axis is not None}
        if len(sides) == 1 and not fits_meshes(stated, coordinates):
            request.notes.append(
                f"The meshgrid coordinates vary along their axes in another order than axes="
                f"{stated}. If the data is laid out like them, it is now transposed: swap "
                "those axes, as in 'tyx' for 'txy'."
            )
        return fit_axes(stated, field.shape)
    if field.dims:
        by_dim = {a.dims[0]: role for role, a in coordinates.items() if a.dims}
        axes = tuple(by_dim.get(dim) or request.role(dim) for dim in field.dims)
        named = [role for role, n in zip(axes, field.shape, strict=True) if role or n != 1]
        if None in named or len(set(named)) < len(named) or not {"t", "x"} <= set(named):
            raise ValueError(
                f"the dimensions {field.dims} of {field.name!r} are not all recognised. Say what "
                "each is with axes=, from 'run', 't', 'x', 'y' and 'field'."
            )
        return axes

    if len(orders) > 1:
        orders = [order for order in orders if fits_meshes(order, coordinates)]
    if len(orders) == 1:
        return orders[0]
    cause = f"coordinates of lengths {lengths} do not settle" if lengths else "nothing tells"
    example = "'tx' if rows are times, or 'xt' if rows are cells"
    if field.rank > 2:
        example = "'ntx' for (run, t, x), 'txf' for (t, x, field) or 'ntxyf'"
    if request.among_others and field.rank == 1:
        example += ". If each file is one frame, join them with numpy.stack and pass that to fit"
    elif request.among_others:
        example += ". For a file that holds one frame, name t too, as in 'tfx' for (field, x)"
    raise ValueError(
        f"{cause} which axis of the array of shape {field.shape} is time and which is space. "
        f"Pass axes=, such as {example}."
    )


def _own_layout(field: Stored, settings: Mapping[str, Stored], n_fields: int) -> tuple[str, ...]:
    """The axes of a data set of this library that was saved key by key. Otherwise none."""
    if not (field.leaf in GENERIC_NAMES and {"dx", "dt"} <= set(settings)):
        return ()
    two_d = "dy" in settings or settings["dx"].size == 2
    layout = ("run", "t", "x", "y") if two_d else ("run", "t", "x")
    if len(field.shape) == len(layout) + 1 and field.shape[-1] <= n_fields:
        return (*layout, "field")
    return layout if len(field.shape) == len(layout) else ()


def _field_names(
    fields: Sequence[Stored],
    counts: Sequence[int],
    coordinates: Mapping[str, Stored],
    request: Request,
) -> list[str] | None:
    if len(fields) == 1:
        if not fields[0].name:
            return list(request.variables)
        if "field" in coordinates and coordinates["field"].size == counts[0]:
            return coordinates["field"].strings()
        if fields[0].leaf.lower() in (*GENERIC_NAMES, "arr_0"):
            return None
    return [
        stored.leaf if count == 1 else f"{stored.leaf}{i}"
        for stored, count in zip(fields, counts, strict=True)
        for i in range(count)
    ]


def _apply_settings(runs: xr.DataArray, settings: Mapping[str, Stored], notes: list[str]) -> None:
    """Fill in what the file states as numbers and words, and no coordinate does."""
    axes = runs.dims[2:-1]
    n_times = runs.sizes["t"]
    stated = [settings[name].read().ravel() for name in ("dx", "dy") if name in settings]
    if stated and any(axis not in runs.coords or runs.sizes[axis] == 1 for axis in axes):
        widths = check_dx(np.concatenate(stated).astype(float))
        runs.attrs["dx"] = dict(zip(axes, widths, strict=False))
    if "dt" in settings and ("t" not in runs.coords or n_times == 1):
        dt = settings["dt"].read().ravel()
        dt = np.ravel(check_dt(dt if dt.dtype.kind == "m" else dt.astype(float)))
        if len(dt) not in (1, n_times - 1):
            raise ValueError(f"the file's dt has {len(dt)} intervals for {n_times} frames.")
        runs.attrs["dt"] = float(dt[0]) if np.ptp(dt) == 0 else dt
    if "boundary" in settings and settings["boundary"].dtype.kind in "USO":
        kinds = tuple(kind.lower() for kind in settings["boundary"].strings())
        if not set(kinds) <= set(BOUNDARIES) or len(kinds) > 2:
            notes.append(f"The file's boundary {kinds} is not known; 'auto' is used.")
        elif len(kinds) > len(axes):
            runs.attrs["boundary"] = {"x": kinds}
        else:
            runs.attrs["boundary"] = dict(zip(axes, 2 * kinds, strict=False))
