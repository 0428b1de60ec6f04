"""The one path from a long table, which has a row for each time and cell, to its runs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd
import xarray as xr

from fluxlearn.io.request import Request
from fluxlearn.io.tables import columns
from fluxlearn.io.tables.cells import (
    find_decimal,
    in_words,
    is_typed,
    refuse_cells,
    spellings,
    to_numbers,
    to_points,
)
from fluxlearn.io.tables.headers import joined, long_form
from fluxlearn.io.tables.matrix import read_matrix
from fluxlearn.io.tables.pivot import pivot
from fluxlearn.io.tables.sheet import Sheet, decode, sheet_of_text
from fluxlearn.io.tables.times import are_stamps, to_times
from fluxlearn.io.tracks import BIN_THEM
from fluxlearn.io.units import unit_in_heading
from fluxlearn.trajectories.names import is_individual, without_units


@dataclass
class Table:
    """Rows that are not yet on a grid, since other files may hold other stations or frames."""

    cells: pd.DataFrame  # indexed by line
    axes: dict[str, str]  # the columns of "t", "x", "y" and "run"
    places: np.ndarray | None  # of each row, if the caller's positions give them
    at_stations: bool
    title: str
    separator: str
    encoding_guessed: bool

    @property
    def stations(self) -> set[float | str]:
        if self.places is None:
            return set(spellings(self.cells[self.axes["x"]]))
        return set(pd.unique(self.places))

    @property
    def time(self) -> str | None:
        """The time of all rows, if they have the same."""
        times = self.cells[self.axes["t"]]
        return next(spellings(times)) if (times == times.iloc[0]).all() else None


Part = xr.DataArray | Table


def read_text(path: Path, request: Request) -> list[Part]:
    """Read the table in a text file."""
    text, guessed = decode(path, request.encoding)
    sheet = sheet_of_text(text, path.stem)
    del text
    return read_sheet(sheet, request, guessed)


def read_sheet(sheet: Sheet, request: Request, guessed: bool = False) -> list[Part]:
    """Read a long or a wide table if a header names its time and place, and a matrix otherwise."""
    cells = long_form(sheet, request)
    if cells is None:
        return [read_matrix(sheet, request)]
    return read_long(cells, sheet, request, guessed)


def read_long(
    cells: pd.DataFrame, sheet: Sheet, request: Request, guessed: bool = False
) -> list[Part]:
    """Find the axes among the named columns of a sheet, of which the first is the time."""
    time, *names = cells
    axes = {r: name for r in ("run", "x", "y") if (name := columns.axis_column(r, names, request))}
    # With nothing else to read, y is the field: t, x, y.
    if "y" in axes and not any(name.strip() for name in {*names} - {*axes.values()}):
        del axes["y"]
    axes["t"] = time
    places = None
    station, identifiers = columns.station_column(cells, axes, request)
    at_stations = bool(station) or any(columns.stays(cells, n, axes["x"]) for n in identifiers)
    if station:
        labels = in_words(cells[station])
        refuse_cells((labels == "").to_numpy(), labels, f"names no {station!r}. Fill it in.")
        advice = f" If they move, these are tracks. {BIN_THEM}" if is_individual(station) else ""
        places = request.stations.locate(labels, f"the column {station!r}", advice)
        cells, places = cells[~np.isnan(places)], places[~np.isnan(places)]
        identifiers += [axes.pop(role) for role in ("x", "y") if role in axes]
    cells = cells.drop(columns=[name for name in identifiers if name not in request.variables])
    table = Table(cells, axes, places, at_stations, sheet.title, sheet.separator, guessed)
    if station or table.time or len(table.stations) == 1:
        return [table]
    return [*_grids(table, None, request)]


def are_stations(parts: Sequence[Part]) -> bool:
    """Whether some tables share no station, so that they are not runs on the same line."""
    stations = {frozenset(part.stations) for part in parts if isinstance(part, Table)}
    return any(one.isdisjoint(other) for one in stations for other in stations)


def on_grids(parts: Sequence[Part], request: Request) -> list[xr.DataArray]:
    """The runs of all parts. Tables of different stations, or of one frame each, are joined."""
    tables = [part for part in parts if isinstance(part, Table)]
    located = [table.places for table in tables if table.places is not None]
    places = np.concatenate(located) if located else None
    times = {table.time for table in tables}
    are_frames = None not in times and len(times) == len(tables) > 1
    if are_frames or are_stations(tables):
        pieces = [t.cells.set_axis([f"{i} of {t.title}" for i in t.cells.index]) for t in tables]
        whole = replace(tables[0], cells=joined(pieces, request.notes), places=places)
        parts = [whole, *(part for part in parts if not isinstance(part, Table))]
    everywhere = None if places is None else np.unique(places)
    runs = [_grids(p, everywhere, request) if isinstance(p, Table) else [p] for p in parts]
    return list(chain.from_iterable(runs))


def _grids(table: Table, everywhere: np.ndarray | None, request: Request) -> list[xr.DataArray]:
    cells = table.cells
    axes = table.axes
    notes = request.notes
    if request.variables:
        fields = list(cells.columns[request.pick(list(cells))])
    else:
        fields = columns.field_columns(cells.drop(columns=list(axes.values())), notes)
    numeric = (cells[name] for name in [*fields, *(axes[role] for role in "txy" if role in axes)])
    texts = chain.from_iterable(column for column in numeric if not is_typed(column))
    mark = request.decimal or find_decimal(texts, table.separator)
    points = pd.DataFrame({"t": to_times(cells[axes["t"]], mark, request)}, cells.index)
    points["x"] = to_points(cells[axes["x"]], mark) if table.places is None else table.places
    if "y" in axes:
        points["y"] = to_points(cells[axes["y"]], mark)
    if "run" in axes and columns.names_runs(cells[axes["run"]], points, request):
        points["run"] = _run_numbers(in_words(cells[axes["run"]]))
    for role in points.columns[points.isna().any()]:
        line = points.index[points[role].isna()][0]
        raise ValueError(f"line {line} has no {axes[role]!r}. Fill it in, or delete the row.")

    readings = pd.DataFrame({name: to_numbers(cells[name], mark, notes) for name in fields})
    if len(fields) > 1 and not request.variables:
        ends = [n for n in fields if columns.restates_an_axis(readings[n], points)]
        if 0 < len(ends) < len(fields):
            notes.append(f"The columns {ends} restate a time or a place, and are left out.")
            readings = readings.drop(columns=ends)
    labels = readings.columns.map(without_units)
    readings.columns = labels = labels if labels.is_unique else readings.columns.map(str.strip)
    if not labels.is_unique:
        raise ValueError(f"the columns {list(labels)} repeat a name. Rename them.")
    runs = spellings(cells[axes["run"]]) if "run" in axes else []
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
