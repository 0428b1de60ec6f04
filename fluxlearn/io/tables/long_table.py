"""Long tables: a row for each time and cell, with a column for each field."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain
from unicodedata import normalize

import numpy as np
import pandas as pd

from fluxlearn.io.gridded import GriddedRuns
from fluxlearn.io.request import Request
from fluxlearn.io.tables import columns
from fluxlearn.io.tables.cells import find_decimal, to_numbers
from fluxlearn.io.tables.headers import joined, long_form
from fluxlearn.io.tables.identifiers import places_of, station_column, stays
from fluxlearn.io.tables.matrix import read_matrix
from fluxlearn.io.tables.pivot import pivot
from fluxlearn.io.tables.rows import Text
from fluxlearn.io.tables.times import are_stamps, to_times, with_clock
from fluxlearn.io.units import unit_in_heading
from fluxlearn.trajectories.names import without_units


@dataclass
class Table:
    """Rows that are not yet on a grid, since other files may hold their other stations."""

    cells: pd.DataFrame  # of text, indexed by line
    text: Text
    axes: dict[str, str]  # the columns of "run", "x" and "y"
    places: np.ndarray | None  # of each row, if the caller's positions give them
    at_stations: bool

    @property
    def stations(self) -> set[float | str]:
        return set(self.cells[self.axes["x"]] if self.places is None else self.places)


Part = GriddedRuns | Table


def read_table(text: Text, request: Request) -> list[Part]:
    """Read a long or a wide table if a header names its time and place, and a matrix otherwise."""
    cells = long_form(text, request)
    if cells is None:
        return [read_matrix(text, request)]
    names, times = list(cells), columns.time_columns(cells, request)
    axes = {r: name for r in ("run", "x", "y") if (name := columns.axis_column(r, names, request))}
    # With nothing else to read, y is the field: t, x, y.
    if "y" in axes and not any(n.strip() for n in {*names} - {*axes.values(), *times.values()}):
        del axes["y"]
    station, identifiers = station_column(cells, axes | times, request)
    places, at_stations = (
        None,
        bool(station) or any(stays(cells, n, axes["x"]) for n in identifiers),
    )
    if station:
        places = places_of(cells[station], request)
        cells, places = cells[~np.isnan(places)], places[~np.isnan(places)]
        identifiers += [axes.pop(role) for role in ("x", "y") if role in axes]
    cells = cells.drop(columns=[name for name in identifiers if name not in request.variables])
    table = Table(cells, text._replace(rows=list), axes, places, at_stations)
    return [table] if station or len(table.stations) == 1 else [*_grids(table, None, request)]


def on_grids(parts: Sequence[Part], request: Request) -> list[GriddedRuns]:
    """The runs of all parts. Tables of different stations are one recording."""
    tables = [part for part in parts if isinstance(part, Table)]
    stations = [table.stations for table in tables]
    located = [table.places for table in tables if table.places is not None]
    everywhere = np.unique(np.concatenate(located)) if located else None
    if any(one.isdisjoint(other) for one in stations for other in stations):
        cells = joined([t.cells.rename(index=f"{{}} of {t.text.title}".format) for t in tables])
        whole = replace(tables[0], cells=cells, places=np.concatenate(located) if located else None)
        parts = [whole, *(part for part in parts if not isinstance(part, Table))]
    runs = [_grids(p, everywhere, request) if isinstance(p, Table) else [p] for p in parts]
    return list(chain.from_iterable(runs))


def _grids(table: Table, everywhere: np.ndarray | None, request: Request) -> list[GriddedRuns]:
    cells, table.cells = table.cells, pd.DataFrame()
    times = columns.time_columns(cells, request)
    names, axes = list(cells), table.axes | times
    if request.variables:
        fields = [names[i] for i in request.pick(names)]
    else:
        fields = columns.field_columns(cells.drop(columns=list(axes.values())), request)
    numeric = [*fields, *(axes[role] for role in "txy" if role in axes)]
    mark = request.decimal or find_decimal(
        chain.from_iterable(cells[name] for name in numeric), table.text.separator
    )

    stamps = cells[axes["t"]]
    if "date" in axes:
        stamps = with_clock(cells[axes["date"]], stamps, request)
    # Beside times that are headed UTC, a zone only describes the station.
    is_local = "zone" in axes and not re.search("utc|gmt", axes["t"], re.IGNORECASE)
    zones = cells[axes["zone"]] if is_local else None
    points = pd.DataFrame({"t": to_times(stamps, mark, request, zones)}, cells.index)
    dated = are_stamps(stamps, request)
    points["x"] = to_numbers(cells[axes["x"]], mark) if table.places is None else table.places
    if "y" in axes:
        points["y"] = to_numbers(cells[axes["y"]], mark)
    if "run" in axes and columns.names_runs(axes["run"], cells, points, request):
        points["run"] = _run_numbers(cells[axes["run"]])
    for role in points.columns[points.isna().any()]:
        line = points.index[points[role].isna()][0]
        raise ValueError(f"line {line} has no {axes[role]!r}. Fill it in, or delete the row.")

    values = {name: to_numbers(cells[name], mark, request.notes) for name in fields}
    t = points["t"].to_numpy()
    if len(fields) > 1 and not request.variables:
        ends = [name for name in fields if columns.restates_an_axis(name, values[name], t)]
        if 0 < len(ends) < len(fields):
            request.notes.append(f"The columns {ends} restate a time or a place, and are left out.")
            fields = [name for name in fields if name not in ends]
    labels = [without_units(name) for name in fields]
    labels = labels if len(set(labels)) == len(fields) else [name.strip() for name in fields]
    if len(set(labels)) < len(fields):
        raise ValueError(f"the columns {labels} repeat a name. Rename them.")
    runs = cells[axes["run"]].unique() if "run" in axes else []
    if table.text.encoding_guessed and not "".join([*labels, *runs]).isascii():
        request.notes.append(
            "The file is not UTF-8, so the names of its fields or the order of its runs may be "
            "wrong. Pass encoding=."
        )
    del cells, stamps
    readings = pd.DataFrame({label: values.pop(n) for label, n in zip(labels, fields, strict=True)})
    units = {role: unit_in_heading(name) for role, name in axes.items()}
    return pivot(points, readings, units, dated, table.at_stations, everywhere, request.notes)


def _run_numbers(labels: pd.Series) -> np.ndarray:
    """The rank of each row's run, in natural order so that the order of rows does not matter."""

    def key(label: str) -> tuple[tuple[str, Decimal], ...]:
        text = normalize("NFKC", label).casefold()
        parts = re.findall(r"((?:^-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?)|(.)", text)
        return tuple((letter, Decimal(number or 0)) for number, letter in parts)

    keys = {label: key(label) for label in labels.unique() if label}
    ranks = {k: rank for rank, k in enumerate(sorted(set(keys.values())))}
    return labels.map({label: ranks[k] for label, k in keys.items()}).to_numpy(float)
