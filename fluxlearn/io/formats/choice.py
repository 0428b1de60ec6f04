"""Choose the fields among the named arrays of a container file."""

from collections.abc import Sequence

import numpy as np

from fluxlearn.io.axes import GRID
from fluxlearn.io.formats.stored import Stored, listing
from fluxlearn.io.request import Request
from fluxlearn.io.tracks import BIN_THEM
from fluxlearn.trajectories.names import is_counter, is_individual, is_station, role_of

# These names say "the trajectories" and nothing of what the fields are.
GENERIC_NAMES = ("", "data", "train", "tensor", "trajectories")


def choose_fields(arrays: Sequence[Stored], request: Request) -> list[Stored]:
    """The arrays to read, with a note on those that might have been."""
    if [array.name for array in arrays] == [""]:
        return list(arrays)
    if request.variables:
        return [arrays[i] for i in request.pick([array.name for array in arrays])]
    numeric = [a for a in arrays if a.dtype.kind in "fiubc" and len(a.shape) > 1]
    numeric = [a for a in numeric if _is_frame(a, request) or not as_vector(a, request)]
    for array in numeric:
        # CF calls the dimension of individuals "trajectory", which is otherwise that of runs.
        of_each = any(is_individual(dim) or role_of(dim) == "run" for dim in array.dims or ())
        if of_each and array.rank == 2 and role_of(array.leaf) == "x":
            raise ValueError(f"{array.name!r} {array.dims} holds tracks, not a grid. {BIN_THEM}")
    numeric = [array for array in numeric if not array.auxiliary]
    labelled = [a for a in numeric if {"t", "x"} <= {request.role(dim) for dim in a.dims or ()}]
    if labelled and len({array.group for array in labelled}) == 1:
        # Of several grids, the one with the usual names has the cells, and the others their faces.
        fields = [a for a in labelled if _has_usual_names(a, request)] or labelled
        clocks = {dim for dim in fields[0].dims or () if request.role(dim) == "t"}
        others = [
            a for a in numeric if a not in fields and (a in labelled or clocks & {*(a.dims or ())})
        ]
        if others:
            request.notes.append(
                f"The variables {[array.name for array in others]} lie on another grid, such as "
                "the faces of the cells, and are left out. Choose fields with variables=."
            )
        return fields
    generic = [array for array in numeric if array.leaf.lower() in GENERIC_NAMES]
    for choice in (generic, numeric):
        if len(choice) == 1:
            return choice
    if not numeric:
        raise ValueError(f"no array has axes for both time and space; found {listing(arrays)}.")
    # Arrays of one shape may be fields, or runs, or a solution and its reference.
    raise ValueError(
        f"several arrays could be the data: {listing(numeric)}. Name the fields in order "
        "with variables=."
    )


def _is_frame(array: Stored, request: Request) -> bool:
    """Whether it lies along a line, at a single time."""
    sizes = dict(zip(map(request.role, array.dims or ()), array.shape, strict=False))
    return sizes.get("t") == 1 and sizes.get("x", 0) > 1 and request.role(array.leaf) != "x"


def _has_usual_names(array: Stored, request: Request) -> bool:
    dims = [dim for dim in array.dims or () if request.role(dim) in GRID]
    return all(role_of(dim) or dim in request.coordinates.values() for dim in dims)


def choose_coordinate(matches: Sequence[Stored], role: str) -> Stored:
    """Of the arrays that are named for an axis, the one that marks it out."""
    # A temperature T at one time is a vector too.
    matches = [a for a in matches if len(a.dims or ()) < 2] or matches
    matches = [a for a in matches if not is_counter(a.leaf)] or matches
    matches = [a for a in matches if not is_station(a.leaf)] or matches
    matches = [a for a in matches if a.leaf == role] or matches
    if len(matches) > 1:
        raise ValueError(
            f"several arrays could be the coordinate {role}: {listing(matches)}. Choose "
            f"with coordinates={{{role!r}: {matches[0].name!r}}}."
        )
    return matches[0]


def as_vector(array: Stored, request: Request) -> Stored | None:
    """The array if it has one axis, or the one along which a mesh of coordinates varies."""
    if array.rank <= 1:
        return array
    if request.role(array.leaf) not in GRID:
        return None
    mesh = array.read()
    for axis, length in enumerate(mesh.shape):
        lines = np.moveaxis(mesh, axis, -1).reshape(-1, length)
        if length > 1 and (lines == lines[0]).all():
            return Stored(
                array.name, (length,), mesh.dtype, lines[0].copy, unit=array.unit, mesh_axis=axis
            )
    return None
