"""Matrices: times along one side and cells along the other, with or without labels."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fluxlearn.io.axes import arrange
from fluxlearn.io.gridded import as_runs
from fluxlearn.io.request import Request
from fluxlearn.io.tables.cells import (
    find_decimal,
    in_words,
    is_number,
    is_summary,
    is_typed,
    is_value,
    to_numbers,
    to_points,
)
from fluxlearn.io.tables.headers import holds_values
from fluxlearn.io.tables.sheet import Sheet
from fluxlearn.io.tables.times import are_stamps, is_timestamp, to_times
from fluxlearn.io.tracks import BIN_THEM, LEADING_COLUMNS, opens_with_a_grid, refuse_tracks
from fluxlearn.io.units import unit_in_heading
from fluxlearn.trajectories.coordinates import COARSEST_ROUNDING_OF_FEW, even_step, on_time
from fluxlearn.trajectories.names import is_station

_NUMBERED_NAME = re.compile(r"([^\W\d][^\d]*?)(-?\d+(?:\.\d+)?)")


def read_matrix(sheet: Sheet, request: Request) -> xr.DataArray:
    """Find one field of one run in a sheet of text."""
    block, empty_lines, has_margins = _block(sheet)
    cells = block.to_numpy()
    corner = block.iat[0, 0]
    if not request.stations:
        has_names = not any(map(is_number, cells[0, :LEADING_COLUMNS]))
        refuse_tracks(block.iloc[int(has_names) :, :LEADING_COLUMNS])
    stated = left_role(corner, cells[-1, 0], request)
    axes = matrix_axes(corner, stated, request)
    decimal = request.decimal or find_decimal(cells.flat, sheet.separator)
    top, left = request.labels in ("top", "both"), request.labels in ("left", "both")
    if request.labels == "auto":
        top, left = _find_labels(cells, stated, decimal)
    if len(empty_lines) and not left:
        raise ValueError(
            f"line {empty_lines[0]} is a row of empty cells. Delete it if it is only a gap in the "
            "sheet, or write NaN in it if it was not observed."
        )
    body = block.iloc[int(top) :]
    if top and left:
        # The labels may be repeated, and rows of units may stand below them.
        kept = (cells[1:] != cells[0]).any(axis=1)
        begun = [stated != "t" or holds_values(row) for row in cells[1:]]
        body = body[kept & np.logical_or.accumulate(kept & np.array(begun, bool))]
    if has_margins and not top:
        request.notes.append(
            "Empty columns at the edge of the matrix are left out. Write NaN in a column that "
            "was not observed."
        )
    first = int(left)
    heads = pd.Series(cells[0, first:], block.index[:1].repeat(cells.shape[1] - first), object)
    sides = (body.iloc[:, 0] if left else None), (heads if top else None)
    return labelled_matrix(body.iloc[:, first:], sides, corner, axes, decimal, request)


def labelled_matrix(
    body: pd.DataFrame,
    sides: tuple[pd.Series | None, pd.Series | None],
    corner: str,
    axes: tuple[str, ...],
    decimal: str,
    request: Request,
) -> xr.DataArray:
    """One field of one run. The `sides` label its rows and its columns, if anything does."""
    if not len(body):
        raise ValueError("there are no rows below the header.")
    left, top = (side is not None for side in sides)
    if top and axes[1] == "x" and request.stations:
        named = [bool(request.stations.key(head)) for head in in_words(sides[1])]
        body = body.where(np.broadcast_to(named, body.shape))
    # Without labels, a word is more likely a stray heading than the status of a reading.
    values = to_numbers(body, decimal, request.notes if top and left else None)
    if request.labels == "auto" and not left and opens_with_a_grid(values):
        raise ValueError(
            "its first columns look like the coordinates of a long table. Head them t and x, or "
            "name them with coordinates=. If they are an identifier and a time, these are "
            f"tracks. {BIN_THEM} Only if they are readings like the rest, pass labels='none'."
        )
    coordinates = {}
    located = False
    headed = any(map(is_station, re.split(r"[\\/]", corner))) and not request.has_dx
    for axis, (role, labels) in enumerate(zip(axes, sides, strict=True)):
        if labels is None:
            continue
        if role == "x" and (request.stations or headed):
            where = ("the left column", "the top row")[axis]
            points = request.stations.locate(in_words(labels), where)
            located = True
        else:
            points = _label_values(labels, role, decimal, request)
        order = np.argsort(points, kind="stable")
        order = order[~np.isnan(points[order])] if role == "x" and located else order
        values = values.take(order, axis)
        if points.dtype.kind == "f":
            coordinates[role] = points[order]
    units = {axes[0]: unit_in_heading(corner)} if left and request.role(corner) else {}
    return as_runs(arrange(values, axes), coordinates, request.variables, units, located)


def _block(sheet: Sheet) -> tuple[pd.DataFrame, pd.Index, bool]:
    """The matrix without titles and totals, its empty lines, and whether it had empty columns."""
    cells = sheet.cells.to_numpy()
    widths = sheet.widths.to_numpy()
    start = 0
    end = len(sheet.cells)
    while end and (not any(cells[end - 1]) or is_summary(cells[end - 1])):
        end -= 1
    # From the bottom, so that in a tie the data outvotes its titles.
    votes = Counter(widths[i] for i in range(end)[::-1] if any(map(is_number, cells[i])))
    if not votes:
        raise ValueError("it holds no table of numbers.")
    width = votes.most_common(1)[0][0]
    while start < end - 1 and _is_title(cells[start, : widths[start]], width, cells[end - 1]):
        start += 1
    block = sheet.cells.iloc[start:end]
    widths = widths[start:end]
    filled = cells[start:end] != ""
    used = np.flatnonzero(filled[:, :width].any(axis=0))
    kept = filled.any(axis=1)
    for i in np.flatnonzero(kept & ((widths <= used[-1]) | filled[:, width:].any(axis=1))):
        raise ValueError(
            f"line {block.index[i]} has {widths[i]} cells where most have {width}. Write NaN for "
            "a value that was not observed."
        )
    return block.iloc[kept, used[0] : used[-1] + 1], block.index[~kept], np.ptp(used) + 1 < width


def _is_title(row: np.ndarray, width: int, last: np.ndarray) -> bool:
    """Whether a row is empty, a line of words, or a padded line such as ``dx,0.25,,,``."""
    cells = [cell for cell in row if cell]
    if not cells or all(map(is_value, cells)):
        return not cells
    if is_timestamp(cells[0]) and any(map(is_value, cells)):
        return False
    if len(row) != width:
        return 2 * sum(map(is_value, cells)) <= max(width, 4)
    # Headings stand over every column of values, and a title does not.
    pairs = zip(row[1:], last[1:], strict=False)
    return not is_value(cells[0]) and len(cells) <= 2 and any(b and not a for a, b in pairs)


def left_role(corner: str, last: str, request: Request) -> str | None:
    """What the left column holds, by a corner like ``t\\x`` or by dates below a heading."""
    first = re.split(r"\s*[\\/]\s*", corner)[0]
    # A bare "id" may number the rows, whatever they are.
    stations = is_station(first) and (first.lower() != "id" or request.stations)
    role = request.role(first) or request.role(corner) or ("x" if stations else None)
    dated = is_timestamp(last) and not is_timestamp(corner) and request.stations
    return role if role in ("t", "x") else "t" if dated else None


def matrix_axes(corner: str, left: str | None, request: Request) -> tuple[str, ...]:
    """The axes of the rows and the columns."""
    stated = {"t": ("t", "x"), "x": ("x", "t")}.get(left or "")
    axes = request.axes or stated
    if axes is None:
        raise ValueError(
            "nothing tells whether its rows are times or cells. For a matrix, pass axes='tx' if "
            "rows are times, or axes='xt' if rows are cells. For a long table, head its columns "
            "t and x, or name them with coordinates={'t': ..., 'x': ...}."
        )
    if len(axes) != 2:
        raise ValueError(f"a text matrix has two axes, 'tx' or 'xt'; got axes={axes}.")
    if stated and stated != axes:
        raise ValueError(f"axes={axes} contradicts the first column, headed {corner!r}.")
    return axes


def _find_labels(cells: np.ndarray, left: str | None, decimal: str) -> tuple[bool, bool]:
    """Whether the top row and the left column are labels."""
    if min(cells.shape) < 2:
        return False, False
    corner = cells[0, 0]
    heads = list(cells[0, 1:])
    below = list(cells[1, 1:])
    first, second = list(cells[1:, 0]), list(cells[1:, 1])
    named_top = not any(map(is_value, heads)) and any(heads)
    named_left = all(first) and not any(map(is_value, first))
    if left or (not corner and (named_top or named_left)):
        return True, True

    def numbers(side: Sequence[str]) -> np.ndarray:
        numeric = all(map(is_number, side))
        return to_numbers(pd.Series(side), decimal) if numeric else np.full(2, np.nan)

    def is_even(side: Sequence[str]) -> bool:
        points = np.sort(numbers(side))
        return len(points) > 2 and even_step(points, COARSEST_ROUNDING_OF_FEW) is not None

    top_rises, left_rises = ((np.diff(numbers(side)) > 0).all() for side in (heads, first))
    if not corner and (is_even(heads) or is_even(first)) and top_rises and left_rises:
        return True, True
    # An even side next to an uneven one is more likely coordinates than data.
    odd = (is_even(heads) and not is_even(below)) or (is_even(first) and not is_even(second))
    worded_corner = not is_value(corner) and not is_timestamp(corner) and (corner or top_rises)
    if odd or (worded_corner and not named_top and not named_left):
        raise ValueError(
            f"the top row ({', '.join(cells[0, :4])}) or the left column may hold coordinates "
            "rather than data. Say which with labels='top', 'left', 'both' or 'none'."
        )
    return named_top, named_left


def _without_name(label: object) -> object:
    """``"0.5"`` for ``"x=0.5"``."""
    return re.sub(r"^[A-Za-z]+\s*=\s*", "", label) if isinstance(label, str) else label


def _label_values(labels: pd.Series, role: str, decimal: str, request: Request) -> np.ndarray:
    """The coordinates of a side as floats, or integers that only give its order."""
    cells = labels if is_typed(labels) else labels.map(_without_name).astype(object)
    labels = in_words(cells)
    numeric = any(map(is_number, labels))
    if role == "t" and (numeric or request.date_format or any(map(is_timestamp, labels))):
        times = to_times(cells, decimal, request)
        dated = are_stamps(cells, request)
        return on_time(times, np.zeros(len(times), int), [slice(None)], dated, request.notes)
    if numeric:
        if not request.has_dx and labels.str.fullmatch(r"\d{5,}").all():
            request.notes.append(
                f"The labels {list(labels[:3])} are read as positions. If they are identifiers "
                "of stations, say where each is with positions=."
            )
        return to_points(cells, decimal)
    # Names such as cell2 and cell10 give an order, but no spacing.
    matches = [match for label in labels if (match := _NUMBERED_NAME.fullmatch(label))]
    stems = {match[1].casefold() for match in matches}
    numbered = len(matches) == len(labels) and len(stems) == 1
    # u0 and u1 may as well be fields, so only the caller can say that they are an axis.
    if numbered and (request.axes or request.role(stems.pop()) == role):
        return np.unique([float(match[2]) for match in matches], return_inverse=True)[1]
    if not request.axes or labels.nunique() < len(labels) / 2 or any(map(request.role, labels)):
        raise ValueError(
            f"the labels {list(labels[:5])} are not values of {role}. If this is a long table, "
            "name its columns with coordinates={'t': ..., 'x': ...}; if they are stations, say "
            "where each is with positions={label: position, ...}."
        )
    return np.arange(len(labels))
