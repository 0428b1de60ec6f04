"""Excel workbooks, whose sheets are read like the text that they would be saved as."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

from fluxlearn.io.extras import require
from fluxlearn.io.merge import as_fields
from fluxlearn.io.request import Request
from fluxlearn.io.stations import NoneNamed
from fluxlearn.io.tables.cells import is_number
from fluxlearn.io.tables.headers import HEADER_WITHIN
from fluxlearn.io.tables.long_table import Part, Table, on_grids, read_table
from fluxlearn.io.tables.rows import PLAIN, Row, Text
from fluxlearn.io.tables.times import is_timestamp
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
    openpyxl = require("openpyxl", "Excel workbooks")
    with warnings.catch_warnings():
        # They are about styles and extensions, which are lost only if the workbook is saved.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            titles = [sheet.title for sheet in book.worksheets]
            wanted = {*map(plain_name, request.variables)}
            named = len(titles) > 1 and bool(wanted) and wanted <= {*map(plain_name, titles)}
            names = [titles[i] for i in request.pick(titles)] if named else titles
            names = [name for name in names if named or _holds_table(book[name])]
            texts = [_text(book[name], uncalculated, request) for name in names]
    if not names:
        raise ValueError(f"none of the visible sheets among {titles} holds a table of numbers.")
    as_runs = plain_name(request.coordinates.get("run", "")) == "sheet"
    axes = {r: name for r, name in request.coordinates.items() if not (as_runs and r == "run")}
    request = replace(request, coordinates=axes, variables=() if named else request.variables)
    if len(names) > 1 and not (named or as_runs):
        return _as_stations(texts, request)
    if as_runs or not named:
        return [part for text in texts for part in read_table(text, request)]
    tables = [on_grids(read_table(text, request), request) for text in texts]
    if len({len(table) for table in tables}) > 1:
        raise ValueError(f"the sheets {names} have different numbers of runs.")
    for name, table in zip(names, tables, strict=True):
        for run in table:
            run.field_names = [name] if len(run.field_names) == 1 else run.field_names
    return [as_fields(fields) for fields in zip(*tables, strict=True)]


def _as_stations(texts: list[Text], request: Request) -> list[Part]:
    parts: list[Part] = []
    for text in texts if request.stations else ():
        with suppress(NoneNamed):
            parts += read_table(text, request)
    stations = [s for part in parts for s in (part.stations if isinstance(part, Table) else [0, 0])]
    if not parts or len(set(stations)) < len(stations):
        raise ValueError(
            f"the sheets {[text.title for text in texts]} each hold a table. Name those to read "
            "as fields with variables=, or pass coordinates={'run': 'sheet'} if each is a run, or "
            "positions= if each is a station."
        )
    return parts


def _holds_table(sheet: Any) -> bool:
    """Whether some rows have several entries with a number, unlike those of a sheet of notes."""
    rows = islice(_rows(sheet, "."), HEADER_WITHIN) if sheet.sheet_state == "visible" else ()
    counts = [sum(is_number(cell) or is_timestamp(cell) for cell in row) for row in rows]
    return sum(n > 1 for n in counts) > 1 or (sum(counts) > 1 and bool(_marks(sheet)[1]))


def _text(sheet: Any, uncalculated: bool, request: Request) -> Text:
    from openpyxl.utils import range_boundaries

    rows = list(_rows(sheet, request.decimal or "."))
    # A sheet leaves out the empty cells at the end of a row.
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    merged, results = _marks(sheet)
    # Programs that cannot calculate store nothing, or zero, and ask for a calculation on loading.
    zeros = [ref for ref, result in results.items() if re.fullmatch(r"0(\.0)?", result)]
    unknown = [ref for ref, result in results.items() if not result]
    if len(zeros) + len(unknown) == len(results) and uncalculated:
        unknown, zeros = unknown + zeros, []
    advice = "Open the workbook in a spreadsheet program, recalculate it and save it."
    if unknown:
        request.notes.append(
            f"Formulas, first in cell {unknown[0]}, have no stored result and are read as empty. "
            + advice
        )
    elif zeros and (uncalculated or len(zeros) == len(results) > 1):
        request.notes.append(
            f"Formulas such as {zeros[0]} may never have been calculated. {advice}"
        )
    for ref in [*unknown, *merged]:
        left, top, right, bottom = range_boundaries(ref)
        for row in rows[top - 1 : bottom]:
            for i in range(left - 1, min(left if ref in merged else right, width)):
                row[i] = rows[top - 1][i] if ref in merged else ""
    table = [Row.of(i, row, "".join(row[:1]).startswith("# ")) for i, row in enumerate(rows, 1)]
    return Text(lambda: iter(table), sheet.title)


def _marks(sheet: Any) -> tuple[set[str], dict[str, str]]:
    """The merged ranges, and each formula's stored result. openpyxl's fast mode gives neither."""
    merged, results = set(), {}
    with sheet._get_source() as source:
        for _, node in iterparse(source):
            if node.tag.endswith("}mergeCell"):
                merged.add(node.get("ref"))
            elif (formula := node.find("{*}f")) is not None and node.tag.endswith("}c"):
                ref = formula.get("ref") if formula.get("t") == "array" else node.get("r")
                results[ref] = node.findtext("{*}v") or "text" * (node.get("t") == "str")
            elif node.tag.endswith("}row"):
                node.clear()
    return merged, results


def _rows(sheet: Any, decimal: str) -> Iterator[list[str]]:
    # Some writers declare a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    for row in sheet.iter_rows(values_only=True):
        cells = [_as_text(value, decimal, sheet.parent.epoch) for value in row]
        while cells and not cells[-1]:
            del cells[-1]
        yield cells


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
