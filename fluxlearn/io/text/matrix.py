"""Text matrices: times along one side and cells along the other, with or without labels."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from fluxlearn.io.axes import arrange
from fluxlearn.io.gridded import GriddedRuns, make_gridded
from fluxlearn.io.request import Request
from fluxlearn.io.stations import locate
from fluxlearn.io.text.cells import find_decimal, is_number, is_value, to_numbers
from fluxlearn.io.text.matrix_block import matrix_block
from fluxlearn.io.text.rows import Row, Text
from fluxlearn.io.text.timestamps import is_timestamp, to_times
from fluxlearn.io.tracks import BIN_THEM, LEADING_COLUMNS, refuse_tracks
from fluxlearn.io.units import unit_in_heading
from fluxlearn.trajectories.coordinates import COARSEST_ROUNDING_OF_FEW, even_step
from fluxlearn.trajectories.names import is_station

# Only so many cells are held as separate strings at a time.
CELLS_AT_ONCE = 10_000

_NAME_AND_EQUALS = re.compile(r"^[a-z]+\s*=\s*", re.IGNORECASE)
_LONG_NUMBER = re.compile(r"\d{5,}")
_NUMBERED_NAME = re.compile(r"([^\W\d][^\d]*?)(-?\d+(?:\.\d+)?)")


def read_matrix(text: Text, request: Request) -> GriddedRuns:
    """Read one field of one run."""
    rows, n_empty_columns = matrix_block(text.rows())
    refuse_tracks(_leading_columns(rows))
    corner = rows[0].cells[0]
    axes = _axes(corner, request)
    cells = chain.from_iterable(row.cells for row in rows)
    decimal = request.decimal or find_decimal(cells, text.separator)
    top, left = request.labels in ("top", "both"), request.labels in ("left", "both")
    if request.labels == "auto":
        top, left = _find_labels(rows, decimal, request)

    for row in rows[top:]:
        if not any(row.cells) and not left:
            raise ValueError(
                f"line {row.line} is a row of empty cells. Delete it if it is only a gap in the "
                "sheet, or write NaN in it if it was not observed."
            )
    body = [row for row in rows[top:] if any(row.cells)]
    if not body:
        raise ValueError("there are no rows below the header.")
    values = _numbers(body, decimal, first_column=left)
    if request.labels == "auto" and not left and _opens_with_a_grid(values):
        raise ValueError(
            "its first columns look like the coordinates of a long table. Head them t and x, or "
            "name them with coordinates=. If they are an identifier and a time, these are "
            f"tracks. {BIN_THEM} Only if they are readings like the rest, pass labels='none'."
        )
    sides = (
        ([row.cells[0] for row in body], [row.line for row in body]) if left else None,
        (rows[0].cells[left:], [rows[0].line] * values.shape[1]) if top else None,
    )
    coordinates, located = {}, False
    for axis, (role, side) in enumerate(zip(axes, sides, strict=True)):
        if side is None:
            continue
        headed = any(is_station(part) for part in re.split(r"[\\/]", corner))
        if role == "x" and (request.positions or (headed and not request.has_dx)):
            points = locate(side[0], request.positions, f"the {('left column', 'top row')[axis]}")
            are_coordinates = located = True
        else:
            points, are_coordinates = _label_values(*side, role, decimal, request)
        order = np.argsort(points, kind="stable")
        values = values.take(order, axis)
        if are_coordinates:
            coordinates[role] = points[order]
    units = {axes[0]: unit_in_heading(corner)} if left and request.role(corner) else {}
    gridded = make_gridded(arrange(values, axes), coordinates, request.variables, units, located)
    gridded.located = located
    stations = sides[axes.index("x")]
    if (
        stations
        and not (located or request.has_dx)
        and all(map(_LONG_NUMBER.fullmatch, stations[0]))
    ):
        gridded.notes.append(
            f"The labels {stations[0][:3]} are read as positions. If they are identifiers of "
            "stations, say where each is with positions=."
        )
    if n_empty_columns and not top:
        gridded.notes.append(
            "Empty columns at the edge of the matrix are left out. Write NaN in a column that "
            "was not observed."
        )
    return gridded


def _leading_columns(rows: Sequence[Row]) -> list[np.ndarray]:
    """The first columns below any header, roughly parsed; a column of words is numbered."""
    body = [row for row in rows if not row.is_empty]
    body = body[1:] if body and not any(map(is_number, body[0].cells)) else body
    columns = []
    for i in range(min(len(rows[0].cells), LEADING_COLUMNS)):
        places: dict[str, int] = {}
        codes = [places.setdefault(row.cells[i], len(places)) for row in body]
        try:
            columns.append(np.array([float(cell.replace(",", ".")) for cell in places])[codes])
        except ValueError:
            columns.append(np.array(codes, float))
    return columns


def _opens_with_a_grid(values: np.ndarray) -> bool:
    """Whether the first two or three columns list every point of a grid once."""
    for n_columns in range(2, min(4, values.shape[1])):
        points = values[:, :n_columns]
        counts = [len(np.unique(column)) for column in points.T]
        is_product = np.prod(counts) == len(points) and sorted(counts)[-2] > 1
        is_distinct = len(np.unique(points, axis=0)) == len(points)
        if is_product and is_distinct and np.isfinite(points).all():
            return True
    return False


def _corner_role(corner: str, request: Request) -> str | None:
    """What the corner says that the left column holds."""
    first = re.split(r"\s*[\\/]\s*", corner)[0]
    # A bare "id" may number the rows, whatever they are.
    stations = is_station(first) and (first.lower() != "id" or request.positions)
    return request.role(first) or request.role(corner) or ("x" if stations else None)


def _axes(corner: str, request: Request) -> tuple[str, ...]:
    """The axes of the rows and the columns, from the caller or from a corner like ``t\\x``."""
    stated = {"t": ("t", "x"), "x": ("x", "t")}.get(_corner_role(corner, request) or "")
    if request.axes is None:
        if stated:
            return stated
        raise ValueError(
            "nothing tells whether its rows are times or cells. For a matrix, pass axes='tx' if "
            "rows are times, or axes='xt' if rows are cells. For a long table, head its columns "
            "t and x, or name them with coordinates={'t': ..., 'x': ...}."
        )
    if len(request.axes) != 2:
        raise ValueError(f"a text matrix has two axes, 'tx' or 'xt'; got axes={request.axes}.")
    if stated and stated != request.axes:
        raise ValueError(f"axes={request.axes} contradicts the first column, headed {corner!r}.")
    return request.axes


def _numbers(rows: Sequence[Row], decimal: str, first_column: int) -> np.ndarray:
    width = len(rows[0].cells) - first_column
    values = np.empty((len(rows), width))
    step = max(CELLS_AT_ONCE // max(width, 1), 1)
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        cells = [cell for row in block for cell in row.cells[first_column:]]
        lines = (row.line for row in block for _ in range(width))
        values[start : start + step] = to_numbers(cells, lines, decimal).reshape(len(block), width)
    return values


def _find_labels(rows: Sequence[Row], decimal: str, request: Request) -> tuple[bool, bool]:
    """Whether the top row and the left column are labels."""
    rows = [row for row in rows if any(row.cells)]
    corner, *heads = rows[0].cells
    if len(rows) < 2 or not heads:
        return False, False
    named_top = not any(map(is_value, heads)) and any(heads)
    named_left = not any(is_value(row.cells[0]) or not row.cells[0] for row in rows[1:])
    if _corner_role(corner, request) in ("t", "x") or (not corner and (named_top or named_left)):
        return True, True

    def is_even(cells: Sequence[str]) -> bool:
        if len(cells) < 3 or not all(map(is_number, cells)):
            return False
        points = np.sort(to_numbers(cells, [0] * len(cells), decimal))
        return even_step(points, COARSEST_ROUNDING_OF_FEW) is not None

    def rises(cells: Sequence[str]) -> bool:
        if not all(map(is_number, cells)):
            return False
        return bool((np.diff(to_numbers(cells, [0] * len(cells), decimal)) > 0).all())

    first, second = ([row.cells[i] for row in rows[1:]] for i in (0, 1))
    # An even side next to an uneven one is more likely coordinates than data.
    odd_top = not named_top and is_even(heads) and not is_even(rows[1].cells[1:])
    odd_left = is_even(first) and not is_even(second)
    if not corner and (is_even(heads) or is_even(first)) and rises(heads) and rises(first):
        return True, True
    worded_corner = not is_value(corner) and not is_timestamp(corner)
    doubtful_corner = worded_corner and not named_top and (bool(corner) or rises(heads))
    if odd_top or odd_left or (doubtful_corner and not named_left):
        raise ValueError(
            f"the top row ({', '.join(rows[0].cells[:4])}) or the left column may hold coordinates "
            "rather than data. Say which with labels='top', 'left', 'both' or 'none'."
        )
    return named_top, named_left


def _label_values(
    labels: Sequence[str], lines: Sequence[int], role: str, decimal: str, request: Request
) -> tuple[np.ndarray, bool]:
    """Numbers by which to sort a side, and whether they are its coordinates."""
    labels = [_NAME_AND_EQUALS.sub("", label) for label in labels]
    numeric = any(map(is_number, labels))
    if role == "t" and (numeric or request.date_format or any(map(is_timestamp, labels))):
        return to_times(labels, lines, decimal, request.date_format), True
    if numeric:
        return to_numbers(labels, lines, decimal), True
    # Names such as cell2 and cell10 give an order, but no spacing.
    matches = [match for label in labels if (match := _NUMBERED_NAME.fullmatch(label))]
    stems = {match[1].casefold() for match in matches}
    numbered = len(matches) == len(labels) and len(stems) == 1
    # u0 and u1 may as well be fields, so only the caller can say that they are an axis.
    if numbered and (request.axes or request.role(stems.pop()) == role):
        return np.array([float(match[2]) for match in matches]), False
    repeated = len(set(labels)) < len(labels) / 2
    if request.axes is None or repeated or any(request.role(label) for label in labels):
        raise ValueError(
            f"the labels {list(labels[:5])} are not values of {role}. If this is a long table, "
            "name its columns with coordinates={'t': ..., 'x': ...}; if they are stations, say "
            "where each is with positions={label: position, ...}."
        )
    return np.arange(len(labels)), False
