"""Excel workbooks, whose sheets are read like the text that they would be saved as."""

import warnings
import zipfile
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from fluxlearn.io.merge import as_fields
from fluxlearn.io.request import Request, require
from fluxlearn.io.stations import NoneNamed
from fluxlearn.io.tables.headers import holds_values
from fluxlearn.io.tables.sheet import MARGIN, Sheet, as_sheet, as_written
from fluxlearn.io.tables.table import Part, are_stations, on_grids, read_sheet
from fluxlearn.trajectories.limits import check_size
from fluxlearn.trajectories.names import plain_name

# A sheet's XML spends some 30 bytes on a cell, and openpyxl about ten times that.
MEMORY_PER_BYTE = 10


def read_workbook(path: Path, request: Request) -> list[Part]:
    """Read the one sheet that holds a table, or several as fields, runs or stations."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_size([size], MEMORY_PER_BYTE, "the workbook", "Save it as .npy or HDF5.")
    load = require("openpyxl", "Excel workbooks").load_workbook
    with warnings.catch_warnings():
        # They are about styles and extensions, which are lost only if the workbook is saved.
        warnings.filterwarnings("ignore", module="openpyxl")
        # openpyxl gives either the formulas or their results, and merges only with a whole book.
        book = load(path, data_only=True)
        titles = [page.title for page in book.worksheets]
        wanted = {*map(plain_name, request.variables)}
        named = len(titles) > 1 and bool(wanted) and wanted <= {*map(plain_name, titles)}
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        pages = [book.worksheets[i] for i in request.pick(titles)] if named else pages
        with closing(load(path, read_only=True)) as typed:
            found = (_sheet(page, typed[page.title], named, request) for page in pages)
            sheets = [sheet for sheet in found if sheet]
    if not sheets:
        raise ValueError(f"none of the visible sheets among {titles} holds a table of numbers.")
    as_runs = plain_name(request.coordinates.get("run", "")) == "sheet"
    axes = {r: name for r, name in request.coordinates.items() if not (as_runs and r == "run")}
    request = replace(request, coordinates=axes, variables=() if named else request.variables)
    if as_runs or not named:
        several = len(sheets) > 1 and not as_runs
        parts: list[Part] = []
        if not several:
            return [part for sheet in sheets for part in read_sheet(sheet, request)]
        if request.stations:
            for sheet in sheets:
                with suppress(NoneNamed):
                    parts += read_sheet(sheet, request)
        if not (len(parts) == 1 or are_stations(parts)):
            raise ValueError(
                f"the sheets {[sheet.title for sheet in sheets]} each hold a table. Name those to "
                "read as fields with variables=, or pass coordinates={'run': 'sheet'} if each is "
                "a run, or positions= if each is a station."
            )
        return parts
    fields = []
    for sheet in sheets:
        runs = on_grids(read_sheet(sheet, request), request)
        named_so = {"field": [sheet.title]}
        fields.append([p.assign_coords(named_so) if p.sizes["field"] == 1 else p for p in runs])
    return [*as_fields(fields)]


def _sheet(page: Any, typed: Any, named: bool, request: Request) -> Sheet | None:
    """The text of a worksheet; None if it is not named, and holds notes rather than a table.

    `page` has the stored values, and `typed` is the same sheet as it was typed in.
    """
    # Some writers declare a wrong size, which would cut the sheet short.
    typed.reset_dimensions()
    filled = [cell for row in typed.rows for cell in row if cell.value is not None]
    # An array formula stands in one cell, and fills a range.
    formulas = [getattr(c.value, "ref", c.coordinate) for c in filled if c.data_type == "f"]
    results = [cell for ref in formulas for cell in np.ravel(page[ref])]
    if not filled:
        return None
    height = max(cell.row for cell in filled + results)
    width = max(cell.column for cell in filled + results)
    check_size([height, width], 30 * MEMORY_PER_BYTE, "the sheet")
    rows = [
        [as_written(_elapsed(value, page.parent.epoch), request.decimal) for value in values]
        for values in page.iter_rows(1, height, 1, width, values_only=True)
    ]
    counts = [sum(holds_values([cell]) for cell in row) for row in rows[:MARGIN]]
    if not (named or sum(n > 1 for n in counts) > 1 or (sum(counts) > 1 and results)):
        return None
    for cell in _without_results(results, request.notes):
        rows[cell.row - 1][cell.column - 1] = ""
    for left, top, _, bottom in (merged.bounds for merged in page.merged_cells.ranges):
        # A value holds for all the rows that it is merged over, but a heading is not repeated.
        for row in rows[top:bottom]:
            if left <= width and holds_values(rows[top - 1]):
                row[left - 1] = rows[top - 1][left - 1]
    marked = ((i, row, row[0].startswith("# ")) for i, row in enumerate(rows, 1))
    return as_sheet(marked, page.title)


def _without_results(results: list[Any], notes: list[str]) -> list[Any]:
    """Programs that cannot calculate store nothing for a formula, or zero for every one."""
    numeric = [cell for cell in results if cell.data_type == "n"]
    if len(numeric) < len(results) or any(cell.value for cell in numeric):
        numeric = [cell for cell in numeric if cell.value is None]
    if numeric:
        notes.append(
            f"Formulas, first in cell {numeric[0].coordinate}, have no result and are NaN. Open "
            "the workbook in a spreadsheet program, recalculate it and save it. If all its "
            "formulas do give zero, paste them as values."
        )
    return numeric


def _elapsed(value: Any, epoch: datetime) -> Any:
    """A time of day that is filled down past midnight becomes a date in Excel's first year."""
    if isinstance(value, datetime) and 0 <= (value - epoch).days <= 366:
        # The days before its 29 February 1900, which never was, count from a day later.
        return value - epoch - timedelta(value < datetime(1900, 3, 1))
    return value
