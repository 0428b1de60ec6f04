"""Find the fields, their axes and their grid among the named arrays of a container file."""

from collections.abc import Mapping, Sequence

import numpy as np

from fluxlearn.io.axes import GRID, MAX_UNNAMED_FIELDS, arrange, axes_from_lengths, fit_axes
from fluxlearn.io.formats.stored import Stored, check_fit
from fluxlearn.io.gridded import GriddedRuns, as_real, make_gridded
from fluxlearn.io.merge import positive
from fluxlearn.io.request import Request, find_name
from fluxlearn.trajectories.names import is_counter

# These names say "the trajectories" and nothing of what the fields are.
GENERIC_NAMES = ("", "data", "train", "tensor", "trajectories")
SETTINGS = ("dx", "dy", "dt", "boundary")
BOUNDARIES = ("auto", "periodic", "extrapolate", "linear", "reflect", "observed")

Axes = tuple[str | None, ...]


def read_catalog(arrays: Sequence[Stored], request: Request) -> GriddedRuns:
    """Read the fields of a file, with whatever it says about their grid."""
    fields = _choose_fields(arrays, request)
    check_fit(fields)
    others = [array for array in arrays if array not in fields]
    settings = {a.leaf.lower(): a for a in _nearest_last(others, fields[0]) if a.rank <= 1}
    settings = {name: array for name, array in settings.items() if name in SETTINGS}
    # A spacing in words, such as "10 s", is left to the caller.
    settings = {n: a for n, a in settings.items() if n == "boundary" or a.dtype.kind in "fiu"}
    coordinates = _find_coordinates(others, fields[0], request)

    blocks = []
    for stored in fields:
        axes = _find_axes(stored, coordinates, settings, request)
        # A dimension's own variable is its coordinate, whatever the two are called.
        for role, dim in zip(axes, stored.dims or (), strict=False):
            own = [a for a in others if a.dims == (dim,) and a.leaf == dim]
            if role and role not in coordinates and own:
                coordinates[role] = own[0]
        blocks.append(arrange(as_real(stored.read()), axes))
    if len({block.shape[:-1] for block in blocks}) > 1:
        raise ValueError(f"the variables differ in shape: {_listing(fields)}. Pass variables=.")

    values = np.concatenate(blocks, axis=-1) if len(blocks) > 1 else blocks[0]
    points = {role: coordinates[role].read() for role in GRID if role in coordinates}
    names = _field_names(fields, [block.shape[-1] for block in blocks], coordinates, request)
    gridded = make_gridded(values, points, names)
    _apply_settings(gridded, settings)
    return gridded


def _listing(arrays: Sequence[Stored]) -> str:
    return ", ".join(f"{array.name!r} {array.shape}" for array in arrays[:20]) or "none"


def _nearest_last(arrays: Sequence[Stored], field: Stored) -> list[Stored]:
    """The field's attributes, and the arrays in its group and in those above it."""
    above = [a for a in arrays if not a.group or f"{field.name}/".startswith(f"{a.group}/")]
    return sorted(above, key=lambda array: len(array.group))


def _choose_fields(arrays: Sequence[Stored], request: Request) -> list[Stored]:
    if [array.name for array in arrays] == [""]:
        return list(arrays)
    if request.variables:
        return [arrays[i] for i in request.pick([array.name for array in arrays])]
    numeric = [a for a in arrays if a.dtype.kind in "fiubc" and len(a.shape) > 1 and a.rank > 1]
    numeric = [array for array in numeric if not _as_vector(array, request)]
    labelled = [a for a in numeric if {"t", "x"} <= {request.role(dim) for dim in a.dims or ()}]
    if labelled and len({array.group for array in labelled}) == 1:
        return labelled
    generic = [array for array in numeric if array.leaf.lower() in GENERIC_NAMES]
    for choice in (generic, numeric):
        if len(choice) == 1:
            return choice
    if not numeric:
        raise ValueError(f"no array has axes for both time and space; found {_listing(arrays)}.")
    # Arrays of one shape may be fields, or runs, or a solution and its reference.
    raise ValueError(
        f"several arrays could be the data: {_listing(numeric)}. Name the fields in order "
        "with variables=."
    )


def _find_coordinates(
    arrays: Sequence[Stored], field: Stored, request: Request
) -> dict[str, Stored]:
    vectors = [vector for array in arrays if (vector := _as_vector(array, request))]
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
        matches = [array for array in matches if array.size > 1 or role == "field"]
        matches = [a for a in matches if a.group == field.group] or matches
        matches = [a for a in matches if not is_counter(a.leaf)] or matches
        matches = [a for a in matches if a.leaf == role] or matches
        if len(matches) > 1:
            raise ValueError(
                f"several arrays could be the coordinate {role}: {_listing(matches)}. Choose "
                f"with coordinates={{{role!r}: {matches[0].name!r}}}."
            )
        if matches:
            found[role] = matches[0]
    return found


def _as_vector(array: Stored, request: Request) -> Stored | None:
    """The array if it has one axis, or the one along which a mesh of coordinates varies."""
    if array.rank <= 1:
        return array
    if request.role(array.leaf) not in GRID:
        return None
    mesh = array.read()
    for axis, length in enumerate(mesh.shape):
        lines = np.moveaxis(mesh, axis, -1).reshape(-1, length)
        if length > 1 and (lines == lines[0]).all():
            return Stored.from_array(array.name, lines[0])
    return None


def _find_axes(
    field: Stored,
    coordinates: Mapping[str, Stored],
    settings: Mapping[str, Stored],
    request: Request,
) -> Axes:
    if request.axes:
        return fit_axes(request.axes, field.shape)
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

    lengths = {role: array.size for role, array in coordinates.items()}
    orders = axes_from_lengths(field.shape, lengths) if {"t", "x"} <= set(lengths) else []
    if len(orders) == 1:
        return orders[0]
    if field.leaf in GENERIC_NAMES and {"dx", "dt"} <= set(settings):
        # A data set of this library, saved key by key.
        two_d = "dy" in settings or settings["dx"].size == 2
        layout = ("run", "t", "x", "y") if two_d else ("run", "t", "x")
        if len(field.shape) == len(layout):
            return layout
        n_fields = lengths.get("field", MAX_UNNAMED_FIELDS)
        if len(field.shape) == len(layout) + 1 and field.shape[-1] <= n_fields:
            return (*layout, "field")
    cause = f"coordinates of lengths {lengths} do not settle" if lengths else "nothing tells"
    example = "'tx' if rows are times, or 'xt' if rows are cells"
    if field.rank > 2:
        example = "'ntx' for (run, t, x), 'txf' for (t, x, field) or 'ntxyf'"
    raise ValueError(
        f"{cause} which axis of the array of shape {field.shape} is time and which is space. "
        f"Pass axes=, such as {example}."
    )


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


def _apply_settings(gridded: GriddedRuns, settings: Mapping[str, Stored]) -> None:
    """Fill in what the file states as numbers and words."""
    # Coordinates take precedence: a stored dt is often the solver's step and not the frames'.
    n_axes, n_times = len(gridded.dx), gridded.values.shape[1]
    stated = [settings[name].read().ravel() for name in ("dx", "dy") if name in settings]
    if stated and None in gridded.dx:
        widths = positive(np.concatenate(stated), "the file's dx").tolist()
        if len(widths) > 2:
            raise ValueError("the file's dx is a list of widths; a non-uniform grid is refused.")
        widths += [None] * n_axes
        gridded.dx = tuple(own or w for own, w in zip(gridded.dx, widths, strict=False))
    if "dt" in settings and gridded.dt is None:
        dt = positive(settings["dt"].read(), "the file's dt")
        if len(dt) not in (1, n_times - 1):
            raise ValueError(f"the file's dt has {len(dt)} intervals for {n_times} frames.")
        gridded.dt = float(dt[0]) if np.ptp(dt) == 0 else dt
    if "boundary" in settings and settings["boundary"].dtype.kind in "USO":
        kinds = tuple(kind.lower() for kind in settings["boundary"].strings())
        if not set(kinds) <= set(BOUNDARIES) or len(kinds) > 2:
            gridded.notes.append(f"The file's boundary {kinds} is not known; 'auto' is used.")
        elif set(kinds) != {"auto"}:
            kinds = kinds * n_axes if len(kinds) == 1 else kinds
            gridded.boundary = kinds[0] if len(kinds) == 1 else kinds
