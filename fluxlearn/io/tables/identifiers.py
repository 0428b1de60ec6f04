"""Columns of a long table that say which station, or which individual, a row is of."""

import numpy as np
import pandas as pd

from fluxlearn.io.request import Request
from fluxlearn.io.tables.cells import is_number, refuse_cells
from fluxlearn.io.tracks import BIN_THEM
from fluxlearn.trajectories.names import is_individual, is_station, plain_name

# Individuals do not stand in more than this share of all places at all times.
FULL_GRID = 0.9


def station_column(
    table: pd.DataFrame, axes: dict[str, str], request: Request
) -> tuple[str | None, list[str]]:
    """The column by which the caller's positions place the rows, and all those of identifiers."""
    x = axes.get("x")
    free = [name for name in table if name not in (*axes.values(), *request.variables)]
    for name in filter(is_individual, free):
        if _are_tracks(table, name, axes):
            raise ValueError(
                f"it is a table of tracks, not a grid: each {name!r} is at one place at a time, "
                f"and moves. {BIN_THEM}"
            )
    # A bare "id" beside a station may as well number the rows.
    stations = sorted(filter(is_station, free), key=lambda name: plain_name(name) == "id")
    if x is not None and not request.stations and any(map(_opens_with_a_digit, table[x])):
        if not is_station(x) or request.has_dx:
            return None, _beside_positions(table, x, stations, len(free), request)
        # Surveyors call a distance along a line its station.
        if plain_name(x) == "station":
            request.notes.append(f"{x!r} is read as a position. For identifiers, pass positions=.")
            return None, stations
    candidates = [*stations, x] if x else stations
    if x and ("x" in request.coordinates or not request.stations):
        candidates = [x]
    if not candidates:
        raise ValueError("no column holds positions. Name it with coordinates={'x': ...}.")

    def matches(name: str) -> tuple[bool, int]:
        counts = table[name].value_counts()
        named = counts[[bool(request.stations.key(label)) for label in counts.index]]
        return len(named) > 1, named.sum()

    return max(candidates, key=matches), stations


def places_of(labels: pd.Series, request: Request) -> np.ndarray:
    """The position of each row's station, or NaN if the caller does not name it."""
    refuse_cells((labels == "").to_numpy(), labels, f"names no {labels.name!r}. Fill it in.")
    codes, distinct = pd.factorize(labels)
    advice = f" If they move, these are tracks. {BIN_THEM}" * is_individual(labels.name)
    return request.stations.locate(list(distinct), f"the column {labels.name!r}", advice)[codes]


def stays(table: pd.DataFrame, name: str, x: str) -> bool:
    """Whether each identifier is repeated, and always at one position."""
    return len(table[[name, x]].drop_duplicates()) == table[name].nunique() < len(table)


def _opens_with_a_digit(cell: str) -> bool:
    return is_number(cell) or cell[:1].isdigit()


def _beside_positions(
    table: pd.DataFrame, x: str, stations: list[str], n_free: int, request: Request
) -> list[str]:
    """A column called gauge or sensor is a field if it is the only one, or has decimals."""
    if len(stations) == n_free and not request.variables:
        return []
    moving = [name for name in stations if not stays(table, name, x)]
    fields = [n for n in moving if any(is_number(c) and not c.isdigit() for c in table[n])]
    if others := [name for name in moving if name not in fields]:
        request.notes.append(f"The columns {others} are left out as identifiers; see variables=.")
    return [name for name in stations if name not in fields]


def _are_tracks(table: pd.DataFrame, name: str, axes: dict[str, str]) -> bool:
    if "x" not in axes or is_station(axes["x"]):
        return not any(map(is_station, table))

    def count(*columns: str | None) -> int:
        return len(table[[column for column in columns if column]].drop_duplicates())

    who, t, x, y = (name, axes.get("run")), axes["t"], axes["x"], axes.get("y")
    # Rows that are merely numbered, or measurements, hardly repeat.
    moves = count(name) <= len(table) / 2 and count(*who, x, y) > count(*who)
    # A column called car may count cars on a grid, which has a row for most times and cells.
    fills_grid = count(t, x) > FULL_GRID * count(t) * count(x) * (count(y) if y else 1)
    # The identifier of a run has many rows at each time.
    return moves and not fills_grid and count(*who, t) > len(table) / 2
