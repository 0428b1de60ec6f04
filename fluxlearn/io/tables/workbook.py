"""Excel workbooks, whose sheets are read like the text that they would be saved as."""

import re
import warnings
import zipfile
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

from fluxlearn.io.merge import as_fields
from fluxlearn.io.request import Request, require
from fluxlearn.io.stations import NoneNamed
from fluxlearn.io.tables.headers import holds_values
from fluxlearn.io.tables.sheet import MARGIN, PLAIN, Sheet, as_sheet
from fluxlearn.io.tables.table import Part, are_stations, on_grids, read_sheet
from fluxlearn.trajectories.limits import check_size
from fluxlearn.trajectories.names import plain_name

# A sheet's XML spends some 30 bytes on a cell, and its strings take about twice that.
MEMORY_PER_BYTE = 3


def read_workbook(path: Path, request: Request) -> list[Part]:
    """Read the one sheet that holds a table, or several as fields, runs or stations."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_size([size], MEMORY_PER_BYTE, "the workbook", "Save it as .npy or HDF5.")
        books = [archive.read(n) for n in archive.namelist() if n.endswith("/workbook.xml")]
    uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', b"".join(books)))
    load = require("openpyxl", "Excel workbooks").load_workbook
    with warnings.catch_warnings():
        # They are about styles and extensions, which are lost only if the workbook is saved.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(load(path, read_only=True, data_only=True)) as book:
            titles = [page.title for page in book.worksheets]
            wanted = {*map(plain_name, request.variables)}
            named = len(titles) > 1 and bool(wanted) and wanted <= {*map(plain_name, titles)}
            pages = [page for page in book.worksheets if page.sheet_state == "visible"]
            pages = [book.worksheets[i] for i in request.pick(titles)] if named else pages
            sheets = [s for page in pages if (s := _sheet(page, named, uncalculated, request))]
    if not sheets:
        raise ValueError(f"none of the visible sheets among {titles} holds a table of numbers.")
    as_runs = plain_name(request.coordinates.get("run", "")) == "sheet"
    axes = {r: name for r, name in request.coordinates.items() if not (as_runs and r == "run")}
    request = replace(request, coordinates=axes, variables=() if named else request.variables)
    if as_runs or not named:
        several, parts = len(sheets) > 1 and not as_runs, []
        for sheet in sheets if request.stations or not several else ():
            with suppress(*[NoneNamed] * several):
                parts += read_sheet(sheet, request)
        if several and not (len(parts) == 1 or are_stations(parts)):
            raise ValueError(
                f"the sheets {[sheet.title for sheet in sheets]} each hold a table. Name those to "
                "read as fields with variables=, or pass coordinates={'run': 'sheet'} if each is "
                "a run, or positions= if each is a station."
            )
        return parts
    tables = [on_grids(read_sheet(sheet, request), request) for sheet in sheets]
    for sheet, table in zip(sheets, tables, strict=True):
        for run in table:
            run.field_names = [sheet.title] if len(run.field_names) == 1 else run.field_names
    return [*as_fields(tables)]


def _sheet(page: Any, named: bool, uncalculated: bool, request: Request) -> Sheet | None:
    """The text of a worksheet; None if it is not named, and holds notes rather than a table."""
    from openpyxl.utils import range_boundaries

    # Some writers declare a wrong size, which would cut the sheet short.
    page.reset_dimensions()
    decimal, epoch, rows = request.decimal or ".", page.parent.epoch, []
    for values in page.values:
        rows.append([_as_text(value, decimal, epoch) for value in values])
        while rows[-1] and not rows[-1][-1]:
            del rows[-1][-1]
    merged, results = _marks(page)
    counts = [sum(holds_values([cell]) for cell in row) for row in rows[:MARGIN]]
    if not (named or sum(n > 1 for n in counts) > 1 or (sum(counts) > 1 and results)):
        return None
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    for ref in _without_results(results, uncalculated, request.notes):
        left, top, right, bottom = range_boundaries(ref)
        for row in rows[top - 1 : bottom]:
            row[left - 1 : right] = [""] * len(row[left - 1 : right])
    for left, top, _, bottom in map(range_boundaries, merged):
        # A value holds for all the rows that it is merged over, but a heading is not repeated.
        for row in rows[top:bottom] if left <= width and holds_values(rows[top - 1]) else ():
            row[left - 1] = rows[top - 1][left - 1]
    marked = ((i, row, "".join(row[:1]).startswith("# ")) for i, row in enumerate(rows, 1))
    return as_sheet(marked, page.title)


def _without_results(results: dict[str, str], uncalculated: bool, notes: list[str]) -> list[str]:
    """Programs that cannot calculate store nothing, or zero, and ask for a calculation."""
    zeros = [ref for ref, result in results.items() if re.fullmatch(r"0(\.0)?", result)]
    unknown = [ref for ref, result in results.items() if not result]
    if uncalculated and len(zeros) + len(unknown) == len(results):
        unknown += zeros
    advice = "Open the workbook in a spreadsheet program, recalculate it and save it."
    if unknown:
        notes.append(f"Formulas, first in cell {unknown[0]}, have no result and are NaN. {advice}")
    elif zeros and (uncalculated or len(zeros) == len(results) > 1):
        notes.append(f"Formulas such as {zeros[0]} may never have been calculated. {advice}")
    return unknown


def _marks(page: Any) -> tuple[list[str], dict[str, str]]:
    """The merged ranges, and each formula's stored result. openpyxl's fast mode gives neither."""
    merged, results = [], {}
    with page._get_source() as source:
        for _, node in iterparse(source):
            if node.tag.endswith("}mergeCell"):
                merged.append(node.attrib["ref"])
            elif node.tag.endswith("}c") and (formula := node.find("{*}f")) is not None:
                ref = formula.get("ref") if formula.get("t") == "array" else node.get("r")
                results[str(ref)] = node.findtext("{*}v") or "text" * (node.get("t") == "str")
            elif node.tag.endswith("}row"):
                node.clear()
    return merged, results


def _as_text(value: object, decimal: str, epoch: datetime) -> str:
    if isinstance(value, float):
        # With a fourth decimal, 1.234 cannot be taken for a thousand and more.
        text = re.sub(r"\.\d{3}$", r"\g<0>0", repr(value).removesuffix(".0"))
        return text.replace(".", decimal)
    if isinstance(value, datetime) and 0 <= (value - epoch).days <= 366:
        # A time of day that is filled down past midnight becomes a date in Excel's first year.
        # The days before its 29 February 1900, which never was, count from a day later.
        value = value - epoch - timedelta(value < datetime(1900, 3, 1))
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, timedelta):
        return f"{value.days} days {(datetime.min + value % timedelta(1)).time()}"
    return "" if value is None else str(value).translate(PLAIN).strip()
