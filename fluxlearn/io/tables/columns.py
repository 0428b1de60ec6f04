"""What each column of a long table holds: an axis, a field, or something about the readings."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fluxlearn.io.request import Request, find_name
from fluxlearn.io.tables.times import is_date, is_time_of_day, is_timestamp, is_zone
from fluxlearn.trajectories.names import is_counter, plain_name, role_of

# These names head an axis only in a table that has no plainer name for it.
_PERHAPS = {
    "t": re.compile(
        r"(date|time)(?!zone|.*(end|stop)$).+|(begin|start)(time|date)?|(elapsed|unix|utc|local)"
        r"(time)?|(second|minute|hour)s?"
    ),
    "x": re.compile(r"mile(post|marker)?|postmile|chainage|(river)?km|rivermile"),
}
# Beside a column that is known as the time, these may hold the other half of a timestamp.
_HALVES = re.compile(r"day|datum|hour|clock|uhrzeit|.*(date|time).*")
_ZONE = re.compile(r"tz(cd|name|offset)?|timezone|(utc|gmt)offset")
_ROW_NUMBERS = re.compile(r"|index|row|unnamed\d+")
_INTERVAL = re.compile(
    r"(interval|period|date|time|t)?(begin|start|from|end|stop|until)(time|date|s)?"
    r"|duration|interval(length)?|.+mile(post|marker)"
)
# These may name the runs, or count what went into a reading.
_RUN_OR_COUNT = re.compile(r"samples?|batch|runs|trajectories")
# Runs that share their times repeat far more of the rows' times and places than this.
REPEATED = 0.1


def named_as(role: str, names: Sequence[str], request: Request, surely: bool = False) -> list[str]:
    """The names that may stand for an axis."""
    matches = [name for name in names if request.role(name) == role]
    if matches or surely or request.axes or role in request.coordinates or role not in _PERHAPS:
        return matches
    free = [name for name in names if name not in request.variables and not request.role(name)]
    return [name for name in free if _PERHAPS[role].fullmatch(plain_name(name))]


def axis_column(role: str, names: Sequence[str], request: Request) -> str | None:
    """The one column of an axis, if there is any."""
    if role in request.coordinates:
        return names[find_name(request.coordinates[role], names)]
    matches = named_as(role, names, request)
    matches = [name for name in matches if not is_counter(name)] or matches
    if len(matches) > 1:
        raise ValueError(
            f"the columns {matches} could each be {role}. Choose with "
            f"coordinates={{{role!r}: {matches[0]!r}}}, or join them into one."
        )
    return matches[0] if matches else None


def time_columns(table: pd.DataFrame, request: Request) -> dict[str, str]:
    """The column ``"t"``, with those of its ``"date"`` and its ``"zone"`` if they stand apart."""
    names, first = [n for n in table if n not in request.variables], table.iloc[0]
    known = named_as("t", names, request)
    halves = [n for n in names if n in known or _HALVES.fullmatch(plain_name(n))]
    dates, clocks = ([n for n in halves if test(first[n])] for test in (is_date, is_time_of_day))
    dates, clocks = ([n for n in ns if role_of(n) or n in known] or ns for ns in (dates, clocks))
    paired = len(dates) == len(clocks) == 1 and {*dates, *clocks} & {*known}
    if paired and all(map(is_date, filter(None, table[dates[0]].unique()))):
        columns = {"date": dates[0], "t": clocks[0]}
    else:
        columns = {"t": str(axis_column("t", names, request))}
    for name in names:
        named = _ZONE.fullmatch(plain_name(name))
        if named or (is_zone(first[name]) and all(map(is_zone, filter(None, set(table[name]))))):
            columns.setdefault("zone", name)
    return columns


def names_runs(name: str, table: pd.DataFrame, points: pd.DataFrame, request: Request) -> bool:
    """Whether a column that is named like the runs tells runs apart, given each row's point."""
    if "run" in request.coordinates or not _RUN_OR_COUNT.fullmatch(plain_name(name)):
        return True
    if points.duplicated().mean() > REPEATED:
        return True
    spans = points["t"].groupby(table[name].to_numpy()).agg(["min", "max"]).sort_values("min")
    in_turn = (np.diff(spans.to_numpy().ravel()) > 0).all()
    if in_turn and not plain_name(name).endswith("s"):
        return True
    if not request.variables:
        request.notes.append(f"The column {name!r} is left out; see variables= and coordinates=.")
    return False


def field_columns(table: pd.DataFrame, request: Request) -> list[str]:
    """The fields among the columns that are no axes."""
    fields, words = [], []
    for i, name in enumerate(table):
        cells, plain = table[name], plain_name(name)
        is_index = _ROW_NUMBERS.fullmatch(plain) and (i == 0 or name.strip() or not any(cells))
        if is_index or is_counter(name):
            continue
        if not name.strip():
            raise ValueError("a column has no name. Name it, or pass variables=.")
        # A column of "12 m" is a field with a fault, and is reported when it is parsed.
        has_numbers = any(re.match(r"[-+(.,]*\d", c) and not is_timestamp(c) for c in cells)
        (fields if has_numbers else words).append(name)
    if words:
        request.notes.append(f"The columns {words} hold no numbers and are left out.")
    if not fields:
        raise ValueError("no column holds the numbers of a field.")
    return fields


def restates_an_axis(name: str, values: np.ndarray, times: np.ndarray) -> bool:
    """Whether a column is the other end of each interval, by its name or by its values."""
    if _INTERVAL.fullmatch(plain_name(name)):
        return True
    frames, first, codes = np.unique(times, return_index=True, return_inverse=True)
    own = values[first]
    shared = max((own[:-1] == frames[1:]).sum(), (own[1:] == frames[:-1]).sum())
    return bool(shared >= max(len(frames) / 2, 2) and (own[codes] == values).all())
