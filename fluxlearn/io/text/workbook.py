"""Excel workbooks, whose sheets are read like the text that they would be saved as."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from fluxlearn.io.extras import require
from fluxlearn.io.gridded import GriddedRuns
from fluxlearn.io.merge import as_fields
from fluxlearn.io.request import Request
from fluxlearn.io.text.cells import is_number
from fluxlearn.io.text.columns import HEADER_WITHIN
from fluxlearn.io.text.rows import Row, Text, plain_characters
from fluxlearn.io.text.table import read_table
from fluxlearn.io.text.timestamps import is_timestamp
from fluxlearn.trajectories.limits import check_size
from fluxlearn.trajectories.names import plain_name

# A sheet's XML spends some 30 bytes on a cell, so its rows take about as much again.
MEMORY_PER_BYTE = 2


def read_workbook(path: Path, request: Request) -> list[GriddedRuns]:
    """Read the one sheet that holds a table, or several as fields or as runs."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_size([size], MEMORY_PER_BYTE, "the workbook", "Save it as .npy or HDF5.")
    openpyxl = require("openpyxl", "Excel workbooks")
    with warnings.catch_warnings():
        # They are about styles and extensions, which are lost only if the workbook is saved.
        warnings.filterwarnings("ignore", module="openpyxl")
        with (
            closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as values,
            closing(openpyxl.load_workbook(path, read_only=True)) as formulas,
        ):
            sheets = {sheet.title: sheet for sheet in values.worksheets}
            names, named = _choose(sheets, request)
            as_runs = plain_name(request.coordinates.get("run", "")) == "sheet"
            if len(names) > 1 and not (named or as_runs):
                raise ValueError(
                    f"the sheets {names} each hold a table. Name those to read as fields with "
                    "variables=, or pass coordinates={'run': 'sheet'} if each is a run."
                )
            if as_runs:
                others = {role: name for role, name in request.coordinates.items() if role != "run"}
                request = replace(request, coordinates=others)
            if named:
                request = replace(request, variables=())
            tables = [_read_sheet(sheets[name], formulas[name], request) for name in names]
    if as_runs or not named:
        return [run for table in tables for run in table]
    if len({len(table) for table in tables}) > 1:
        raise ValueError(f"the sheets {names} have different numbers of runs.")
    for name, table in zip(names, tables, strict=True):
        for run in table:
            run.field_names = [name] if len(run.field_names) == 1 else run.field_names
    return [as_fields(fields) for fields in zip(*tables, strict=True)]


def _choose(sheets: dict[str, Any], request: Request) -> tuple[list[str], bool]:
    """The sheets to read, and whether `variables` names them rather than columns."""
    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
    tables = [name for name in visible if _holds_table(sheets[name])]
    titles = {plain_name(name) for name in sheets}
    named = bool(request.variables) and {*map(plain_name, request.variables)} <= titles
    if named and len(sheets) > 1:
        return [list(sheets)[i] for i in request.pick(list(sheets))], True
    if not tables:
        raise ValueError(f"none of the sheets {visible} holds a table of numbers.")
    return tables, False


def _holds_table(sheet: Any) -> bool:
    """Whether some rows have several numbers, unlike those of a sheet of notes."""
    rows = islice(_rows(sheet, ".", set()), HEADER_WITHIN)
    return sum(sum(is_number(c) or is_timestamp(c) for c in row.cells) > 1 for row in rows) > 1


def _read_sheet(sheet: Any, formulas: Any, request: Request) -> list[GriddedRuns]:
    gaps: set[tuple[int, int]] = set()
    rows = list(_rows(sheet, request.decimal or ".", gaps))
    # A sheet leaves out the empty cells at the end of a row.
    width = max((len(row.cells) for row in rows), default=0)
    rows = [Row.of(row.line, (row.cells + [""] * width)[:width], row.comment) for row in rows]
    parts = read_table(Text(lambda: iter(rows), ",", False), request)
    if gaps:
        formulas.reset_dimensions()
        for cell in (cell for row in formulas.iter_rows() for cell in row):
            if cell.data_type == "f" and (cell.row, cell.column) in gaps:
                parts[0].notes.append(
                    f"Formulas, first in cell {cell.coordinate}, have no stored result and are "
                    "read as empty. Open the workbook in a spreadsheet program and save it."
                )
                break
    return parts


def _rows(sheet: Any, decimal: str, gaps: set[tuple[int, int]]) -> Iterator[Row]:
    """The rows that are not blank. Cells that are stored without a value are added to `gaps`."""
    # Some writers declare a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    for line, row in enumerate(sheet.iter_rows(), start=1):
        gaps |= {
            (cell.row, cell.column)
            for cell in row
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        }
        cells = [_as_text(cell.value, decimal) for cell in row]
        while cells and not cells[-1]:
            del cells[-1]
        yield Row.of(line, cells, bool(cells) and cells[0].startswith("# "))


def _as_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        # With a fourth decimal, 1.234 cannot be taken for a thousand and more.
        text = re.sub(r"\.\d{3}$", r"\g<0>0", repr(value).removesuffix(".0"))
        return text.replace(".", decimal)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else plain_characters(str(value)).strip()
