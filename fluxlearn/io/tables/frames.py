"""DataFrames and Parquet files, whose columns keep their types and their labels."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fluxlearn.io.request import Request, require
from fluxlearn.io.tables.cells import as_text, find_decimal, is_typed, tidied
from fluxlearn.io.tables.columns import named_as
from fluxlearn.io.tables.headers import as_header, below_headers, place_level, stacked
from fluxlearn.io.tables.matrix import labelled_matrix, left_role, matrix_axes
from fluxlearn.io.tables.sheet import Sheet, as_sheet, as_written
from fluxlearn.io.tables.table import Part, read_long, read_sheet
from fluxlearn.io.tracks import refuse_tracks
from fluxlearn.trajectories.limits import check_size

# By whether the rows have labels, and whether the columns have.
_LABELS = {
    (False, False): "none",
    (False, True): "top",
    (True, False): "left",
    (True, True): "both",
}


def read_parquet(path: Path, request: Request) -> list[Part]:
    """Read a Parquet file as the DataFrame that it holds."""
    stated = require("pyarrow.parquet", "Parquet files").read_metadata(path)
    check_size([stated.num_rows, stated.num_columns], 8, "the table")
    return read_frame(pd.read_parquet(path), request, path.stem)


def read_frame(frame: pd.DataFrame, request: Request, title: str = "a DataFrame") -> list[Part]:
    """Read a long or a wide table if the columns name a time and a place, and else a matrix."""
    if frame.empty:
        raise ValueError("the data is empty.")
    # The numbers that pandas gives to rows and columns by default are no coordinates.
    top = not isinstance(frame.columns, pd.RangeIndex) or frame.columns.name is not None
    cells, left = _with_index(frame, request)
    names = [as_text(name) for name in cells.columns]
    sheet = Sheet(cells, pd.Series(len(names), cells.index), {}, title, ",")
    if top and (header := as_header(names, range(0), sheet, request)):
        return read_long(below_headers({-1: header}, sheet, request), sheet, request)

    stated = request.labels != "auto"
    if not stated:
        request = replace(request, labels=_LABELS[left, top])
    if stated or not any(is_typed(column) for _, column in cells.items()):
        # pandas has not taken this table apart: its labels or its header are among the cells.
        rows = cells.to_numpy(object).tolist()
        if top:
            rows.insert(0, cells.columns)
        texts = ([as_written(cell, request.decimal) for cell in row] for row in rows)
        lines = ((line, row, False) for line, row in enumerate(texts, 1))
        return read_sheet(as_sheet(lines, title), request)

    if not request.stations:
        refuse_tracks(cells)
    if not left and len(set(np.diff(frame.index))) > 1:
        request.notes.append(
            "The DataFrame's index has uneven whole numbers and no name, and is left out. If they "
            "are times, pass frame.rename_axis('t')."
        )
    corner = names[0] if top else ""
    axes = matrix_axes(corner, left_role(corner, as_text(cells.iat[-1, 0]), request), request)
    body = cells.iloc[:, int(left) :]
    heads = tidied(pd.DataFrame({0: list(body.columns)}))[0]
    texts = cells.select_dtypes(object).to_numpy()
    decimal = request.decimal or find_decimal([*heads, *texts.flat], ",")
    sides = (cells.iloc[:, 0] if left else None), (heads if top else None)
    return [labelled_matrix(body, sides, corner, axes, decimal, request)]


def _with_index(frame: pd.DataFrame, request: Request) -> tuple[pd.DataFrame, bool]:
    """The cells under one level of columns, and whether the first column labels the rows."""
    if frame.columns.nlevels > 1 and not place_level(frame, request):
        # The lower levels are rows of units.
        frame = frame.set_axis(frame.columns.get_level_values(0), axis=1)
    index = frame.index
    names = [as_text(name) for name in frame.columns]
    has_time = bool(named_as("t", names, request))
    if index.name is None and not has_time and index.dtype.kind in "mM":
        frame = frame.rename_axis(request.coordinates.get("t", "time"))
    if place_level(frame, request):
        return stacked(frame, request), True
    named = any(name is not None and as_text(name) not in names for name in frame.index.names)
    labelled = named or not (has_time or pd.api.types.is_integer_dtype(index) and not index.name)
    if labelled:
        frame = frame.reset_index(names=[n or "" for n in frame.index.names], allow_duplicates=True)
    return tidied(frame.reset_index(drop=True)), labelled or has_time
