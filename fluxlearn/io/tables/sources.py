"""Text files, DataFrames and Parquet files, which all become rows of text."""

import csv
import io
from dataclasses import replace
from pathlib import Path

import pandas as pd

from fluxlearn.io.extras import require
from fluxlearn.io.request import Request
from fluxlearn.io.tables.columns import named_as
from fluxlearn.io.tables.long_table import Part, read_table
from fluxlearn.io.tables.rows import PLAIN, Row, Text, read_rows
from fluxlearn.trajectories.limits import check_size

# A number takes this many bytes on its way through text.
MEMORY_PER_CELL = 150


def read_text(path: Path, request: Request) -> list[Part]:
    """Read the table in a text file."""
    return read_table(read_rows(path, request.encoding), request)


def read_parquet(path: Path, request: Request) -> list[Part]:
    """Read a Parquet file as the DataFrame that it holds."""
    require("pyarrow", "Parquet files")
    stated = require("pyarrow.parquet", "Parquet files").read_metadata(path)
    check_size([stated.num_rows, stated.num_columns], MEMORY_PER_CELL, "the table")
    return read_frame(pd.read_parquet(path), request, path.stem)


def read_frame(frame: pd.DataFrame, request: Request, title: str = "a DataFrame") -> list[Part]:
    """Read a DataFrame as the file that it would be saved as, so that one set of rules holds."""
    check_size(frame.shape, MEMORY_PER_CELL, "the table")
    index, names = frame.index, [str(name) for name in frame.columns]
    has_time = bool(named_as("t", names, request))
    if index.name is None and not has_time and index.dtype.kind in "mM":
        frame = frame.rename_axis(request.coordinates.get("t", "time"))
    # The numbers that pandas gives to rows and columns by default are no coordinates.
    left = any(name is not None and str(name) not in names for name in frame.index.names)
    left |= not (has_time or pd.api.types.is_integer_dtype(index) and index.name is None)
    top = not isinstance(frame.columns, pd.RangeIndex) or frame.columns.name is not None
    if request.labels == "auto":
        labels = [["none", "top"], ["left", "both"]][left or has_time][top]
        request = replace(request, labels=labels)
    text = frame.to_csv(index=left, header=top).translate(PLAIN)
    rows = enumerate(csv.reader(io.StringIO(text)), start=1)
    table = [Row.of(line, map(str.strip, cells)) for line, cells in rows]
    return read_table(Text(lambda: iter(table), title), request)
