"""Columns of a long table that say which station, or which individual, a row is of."""

import math
from typing import NamedTuple

import numpy as np

from fluxlearn.io.request import Request
from fluxlearn.io.stations import locate
from fluxlearn.io.text.cells import is_number
from fluxlearn.io.text.columns import Columns
from fluxlearn.io.tracks import BIN_THEM
from fluxlearn.trajectories.names import is_individual, is_station, plain_name

# Individuals do not stand in more than this share of all places at all times.
FULL_GRID = 0.9


class Identifiers(NamedTuple):
    columns: list[int]  # these are not fields
    of_stations: bool = False
    positions: np.ndarray | None = None  # of each row, if the identifiers give them
    note: str = ""


def read_identifiers(table: Columns, roles: dict[str, int], request: Request) -> Identifiers:
    """Find the columns of identifiers, place the stations, and refuse tracks."""
    names, x = table.names, roles.get("x")
    free = [
        i for i, n in enumerate(names) if i not in roles.values() and n not in request.variables
    ]
    stations = [i for i in free if is_station(names[i])]
    individuals = [i for i in free if is_individual(names[i])]
    for i in individuals:
        if _are_tracks(table, i, roles):
            raise ValueError(
                f"it is a table of tracks, not a grid: each {names[i]!r} is at one place at a "
                f"time, and moves. {BIN_THEM}"
            )
    # A bare "id" beside a station may as well number the rows.
    stations.sort(key=lambda i: plain_name(names[i]) == "id")
    if x is not None:
        if request.positions and ("x" in request.coordinates or not stations):
            return _placed(table, [x], stations, request)
        if not any(is_number(cell) or cell[:1].isdigit() for cell in table.cells[x]):
            return _placed(table, [x, *stations], stations, request)
        if is_station(names[x]) and not request.has_dx:
            # Surveyors call a distance along a line its station.
            if plain_name(names[x]) != "station":
                return _placed(table, [x], stations, request)
            note = f"{names[x]!r} is read as a position. If it holds identifiers, pass positions=."
            return Identifiers(stations, note=note)
        if not request.positions:
            # A column called gauge or sensor is a field if it is the only one, or has decimals.
            has_fields = len(stations) < len(free) or request.variables
            columns = [i for i in stations if has_fields and _has_labels(table, i, x)]
            fixed = [i for i in columns if _stays(table, i, x)]
            others = [names[i] for i in columns if i not in fixed]
            note = f"The columns {others} are taken for identifiers and left out; see variables=."
            return Identifiers(columns, bool(fixed), note=note * bool(others))
    if not stations:
        raise ValueError("no column holds positions. Name it with coordinates={'x': ...}.")
    return _placed(table, stations, stations, request)


def _placed(
    table: Columns, candidates: list[int], stations: list[int], request: Request
) -> Identifiers:
    """Place the rows by the first of the columns whose identifiers the caller uses."""
    errors = []
    for i in candidates:
        labels, codes = table.cells[i].factorize()
        if "" in labels:
            line = table.lines[np.argmax(codes == labels.index(""))]
            errors.append(f"line {line} has no {table.names[i]!r}. Fill it in, or delete the row.")
            continue
        try:
            places = locate(labels, request.positions, f"the column {table.names[i]!r}")
        except ValueError as error:
            may_move = is_individual(table.names[i]) and not request.positions
            errors.append(str(error) + may_move * f" If they move, these are tracks. {BIN_THEM}")
        else:
            return Identifiers([i, *stations], True, places[codes])
    raise ValueError(errors[0])


def _n_pairs(one: np.ndarray, other: np.ndarray) -> int:
    return len(np.unique(one.astype(np.int64) * (int(other.max()) + 1) + other))


def _has_labels(table: Columns, i: int, x: int) -> bool:
    has_decimals = any(is_number(cell) and not cell.isdigit() for cell in table.cells[i])
    return not has_decimals or _stays(table, i, x)


def _stays(table: Columns, i: int, x: int) -> bool:
    """Whether each identifier is repeated, and always at one position."""
    labels, ids = table.cells[i].factorize()
    return _n_pairs(ids, table.cells[x].factorize()[1]) == len(labels) < len(ids)


def _are_tracks(table: Columns, i: int, roles: dict[str, int]) -> bool:
    if "x" not in roles or is_station(table.names[roles["x"]]):
        return not is_station(table.names[i]) and not any(map(is_station, table.names))
    labels, ids = table.cells[i].factorize()
    # Rows that are merely numbered, or measurements, hardly repeat.
    if len(labels) > len(ids) / 2:
        return False
    if "run" in roles:
        runs = table.cells[roles["run"]].factorize()[1]
        ids = np.unique(runs.astype(np.int64) * len(labels) + ids, return_inverse=True)[1]
    places = [table.cells[roles[role]].factorize()[1] for role in ("x", "y") if role in roles]
    moves = any(_n_pairs(ids, place) > ids.max() + 1 for place in places)
    times = table.cells[roles["t"]].factorize()[1]
    # A column called car may count cars on a grid, which has a row for most times and cells.
    n_places = math.prod(int(place.max()) + 1 for place in places)
    fills_grid = _n_pairs(times, places[0]) > FULL_GRID * (int(times.max()) + 1) * n_places
    # The identifier of a run has many rows at each time.
    return moves and not fills_grid and _n_pairs(ids, times) > len(ids) / 2
