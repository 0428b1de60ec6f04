"""Tables from text, DataFrames and Parquet. A long one has a row for each time and cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from fluxlearn.io.gridded import GriddedRuns
from fluxlearn.io.request import Request, require
from fluxlearn.io.tables import columns
from fluxlearn.io.tables.cells import find_decimal, refuse_cells, to_numbers
from fluxlearn.io.tables.headers import joined, long_form
from fluxlearn.io.tables.matrix import read_matrix
from fluxlearn.io.tables.pivot import pivot
from fluxlearn.io.tables.sheet import Sheet, decode, sheet_of_frame, sheet_of_text
from fluxlearn.io.tables.times import are_stamps, to_times
from fluxlearn.io.tracks import BIN_THEM
from fluxlearn.io.units import unit_in_heading
from fluxlearn.trajectories.limits import check_size
from fluxlearn.trajectories.names import is_individual, without_units


@dataclass
class Table:
    """Rows that are not yet on a grid, since other files may hold their other stations."""

    cells: pd.DataFrame  # of text, indexed by line
    axes: dict[str, str]  # the columns of "t", "x", "y" and "run"
    places: np.ndarray | None  # of each row, if the caller's positions give them
    at_stations: bool
    title: str
    separator: str
    encoding_guessed: bool

    @property
    def stations(self) -> set[float | str]:
        return set(self.cells[self.axes["x"]] if self.places is None else self.places)


Part = GriddedRuns | Table


def read_text(path: Path, request: Request) -> list[Part]:
    """Read the table in a text file."""
    text, guessed = decode(path, request.encoding)
    sheet = sheet_of_text(text, path.stem)
    del text
    return read_sheet(sheet, request, guessed)


def read_parquet(path: Path, request: Request) -> list[Part]:
    """Read a Parquet file as the DataFrame that it holds."""
    stated = require("pyarrow.parquet", "Parquet files").read_metadata(path)
    check_size([stated.num_rows, stated.num_columns], 8, "the table")
    return read_frame(pd.read_parquet(path), request, path.stem)


def read_frame(frame: pd.DataFrame, request: Request, title: str = "a DataFrame") -> list[Part]:
    """Read a DataFrame as the file that it would be saved as, so that one set of rules holds."""
    index, names = frame.index, [str(name) for name in frame.columns]
    has_time = bool(columns.named_as("t", names, request))
    if index.name is None and not has_time and index.dtype.kind in "mM":
        frame = frame.rename_axis(request.coordinates.get("t", "time"))
    # The numbers that pandas gives to rows and columns by default are no coordinates.
    left = any(name is not None and str(name) not in names for name in frame.index.names)
    left |= not (has_time or pd.api.types.is_integer_dtype(index) and index.name is None)
    top = not isinstance(frame.columns, pd.RangeIndex) or frame.columns.name is not None
    labels = [["none", "top"], ["left", "both"]][left or has_time][top]
    request = replace(request, labels=labels if request.labels == "auto" else request.labels)
    sheet = sheet_of_frame(frame, title, header=top, index=left, decimal=request.decimal or ".")
    return read_sheet(sheet, request)


def read_sheet(sheet: Sheet, request: Request, guessed: bool = False) -> list[Part]:
    """Read a long or a wide table if a header names its time and place, and a matrix otherwise."""
    cells = long_form(sheet, request)
    if cells is None:
        return [read_matrix(sheet, request)]
    time, *names = cells
    axes = {r: name for r in ("run", "x", "y") if (name := columns.axis_column(r, names, request))}
    # With nothing else to read, y is the field: t, x, y.
    if "y" in axes and not any(name.strip() for name in {*names} - {*axes.values()}):
        del axes["y"]
    axes["t"], places = time, None
    station, identifiers = columns.station_column(cells, axes, request)
    at_stations = bool(station) or any(columns.stays(cells, n, axes["x"]) for n in identifiers)
    if station:
        labels = cells[station]
        refuse_cells((labels == "").to_numpy(), labels, f"names no {station!r}. Fill it in.")
        advice = f" If they move, these are tracks. {BIN_THEM}" * is_individual(station)
        places = request.stations.locate(labels, f"the column {station!r}", advice)
        cells, places = cells[~np.isnan(places)], places[~np.isnan(places)]
        identifiers += [axes.pop(role) for role in ("x", "y") if role in axes]
    cells = cells.drop(columns=[name for name in identifiers if name not in request.variables])
    table = Table(cells, axes, places, at_stations, sheet.title, sheet.separator, guessed)
    return [table] if station or len(table.stations) == 1 else [*_grids(table, None, request)]


def are_stations(parts: Sequence[Part]) -> bool:
    """Whether some tables share no station, so that they are not runs on the same line."""
    stations = {frozenset(part.stations) for part in parts if isinstance(part, Table)}
    return any(one.isdisjoint(other) for one in stations for other in stations)


def on_grids(parts: Sequence[Part], request: Request) -> list[GriddedRuns]:
    """The runs of all parts. Tables of different stations are one recording."""
    tables = [part for part in parts if isinstance(part, Table)]
    located = [table.places for table in tables if table.places is not None]
    places = np.concatenate(located) if located else None
    if are_stations(tables):
        pieces = [t.cells.set_axis([f"{i} of {t.title}" for i in t.cells.index]) for t in tables]
        whole = replace(tables[0], cells=joined(pieces, request.notes), places=places)
        parts = [whole, *(part for part in parts if not isinstance(part, Table))]
    everywhere = None if places is None else np.unique(places)
    runs = [_grids(p, everywhere, request) if isinstance(p, Table) else [p] for p in parts]
    return list(chain.from_iterable(runs))


def _grids(table: Table, everywhere: np.ndarray | None, request: Request) -> list[GriddedRuns]:
    cells, axes, notes = table.cells, table.axes, request.notes
    if request.variables:
        fields = list(cells.columns[request.pick(list(cells))])
    else:
        fields = columns.field_columns(cells.drop(columns=list(axes.values())), notes)
    numeric = (cells[name] for name in [*fields, *(axes[role] for role in "txy" if role in axes)])
    mark = request.decimal or find_decimal(chain.from_iterable(numeric), table.separator)
    points = pd.DataFrame({"t": to_times(cells[axes["t"]], mark, request)}, cells.index)
    points["x"] = to_numbers(cells[axes["x"]], mark) if table.places is None else table.places
    if "y" in axes:
        points["y"] = to_numbers(cells[axes["y"]], mark)
    if "run" in axes and columns.names_runs(cells[axes["run"]], points, request):
        points["run"] = _run_numbers(cells[axes["run"]])
    for role in points.columns[points.isna().any()]:
        line = points.index[points[role].isna()][0]
        raise ValueError(f"line {line} has no {axes[role]!r}. Fill it in, or delete the row.")

    readings = pd.DataFrame(to_numbers(cells[fields], mark, notes), columns=fields, copy=False)
    if len(fields) > 1 and not request.variables:
        ends = [n for n in fields if columns.restates_an_axis(readings[n], points)]
        if 0 < len(ends) < len(fields):
            notes.append(f"The columns {ends} restate a time or a place, and are left out.")
            readings = readings.drop(columns=ends)
    labels = readings.columns.map(without_units)
    readings.columns = labels = labels if labels.is_unique else readings.columns.map(str.strip)
    if not labels.is_unique:
        raise ValueError(f"the columns {list(labels)} repeat a name. Rename them.")
    runs = cells[axes["run"]].unique() if "run" in axes else []
    if table.encoding_guessed and not "".join([*labels, *runs]).isascii():
        notes.append(
            "The file is not UTF-8, so the names of its fields or the order of its runs may be "
            "wrong. Pass encoding=."
        )
    units = {role: unit_in_heading(name) for role, name in axes.items()}
    dated = are_stamps(cells[axes["t"]], request)
    return pivot(points, readings, units, dated, table.at_stations, everywhere, notes)


def _run_numbers(labels: pd.Series) -> np.ndarray:
    """The rank of each row's run, in natural order so that the order of rows does not matter."""

    def key(label: str) -> tuple[tuple[str, Decimal], ...]:
        text = normalize("NFKC", label).casefold()
        parts = re.findall(r"((?:^-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?)|(.)", text)
        return tuple((letter, Decimal(number or 0)) for number, letter in parts)

    keys = {label: key(label) for label in labels.unique() if label}
    ranks = {k: rank for rank, k in enumerate(sorted(set(keys.values())))}
    return labels.map({label: ranks[k] for label, k in keys.items()}).to_numpy(float)
