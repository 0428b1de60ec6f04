"""What each column of a long table holds: an axis, an identifier, a field, or none of these."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from fluxlearn.io.request import Request, find_name
from fluxlearn.io.tables import times
from fluxlearn.io.tables.cells import as_text, in_words, is_number, spellings
from fluxlearn.io.tables.zones import is_zone
from fluxlearn.io.tracks import BIN_THEM
from fluxlearn.trajectories.names import is_counter, is_individual, is_station, plain_name, role_of

# These names head an axis only in a table that has no plainer name for it.
_PERHAPS = {
    "t": re.compile(
        r"(date|time)(?!zone|.*(end|stop|to)$).+|(interval|period)?(begin|start|from)(time|date)?"
        r"|(elapsed|unix|utc|local)(date)?(time)?|(second|minute|hour|day)s?"
    ),
    "x": re.compile(r"mile(post|marker)?|postmile|chainage|(river)?km|rivermile"),
}
# Beside a column that is known as the time, these may hold the other half of a timestamp.
_HALVES = re.compile(
    r"day|datum|hour|clock|uhrzeit|begin|start|from|(?!.*(end|stop)).*(date|time).*"
)
_ZONE = re.compile(r"tz(cd|name|offset)?|timezone|(utc|gmt)offset")
_ROW_NUMBERS = re.compile(r"|index|row|unnamed\d+")
_RESTATES = re.compile(
    r"(interval|period|date|time|stamp|t|x|km)*(begin|start|from|end|stop|to|until)"
    r"(time|date|s|x|km)?|duration|interval(length)?|.+mile(post|marker)|year|month|day|hour|minute"
)
# These may name the runs, or count what went into a reading.
_RUN_OR_COUNT = re.compile(r"samples?|batch|runs|trajectories")
# Runs that share their times repeat far more of the rows' times and places than this.
REPEATED = 0.1
# Individuals do not stand in more than this share of all places at all times.
FULL_GRID = 0.9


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


def with_one_time(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The table with its time in the first column, though its parts and its zone stood apart."""
    taken = (*request.variables, request.coordinates.get("run"))
    names = [name for name in table if name not in taken]
    first = {name: as_text(table[name].iloc[0]) for name in names}
    known = named_as("t", names, request)
    plain = {plain_name(name): name for name in names}
    halves = [n for n in names if n in known or _HALVES.fullmatch(plain_name(n))]
    dates, clocks = (
        [n for n in halves if test(first[n])] for test in (times.is_date, times.is_time_of_day)
    )
    dates, clocks = ([n for n in ns if role_of(n) or n in known] or ns for ns in (dates, clocks))
    units = [plain[unit] for unit in takewhile(plain.__contains__, ("hour", "minute", "second"))]
    # The day is in three columns or in one, and so is the time of day.
    if not any(map(role_of, known)) and {"year", "month", "day"} <= plain.keys():
        dates = [plain[unit] for unit in ("year", "month", "day")]
        year, month, day = (in_words(table[name]) for name in dates)
        days = year + "-" + month + "-" + day
    elif len(dates) == 1 and (clocks or units) and _are_dates(table[dates[0]]):
        days = in_words(table[dates[0]]).str.replace(times.MIDNIGHT, "", regex=True)
    else:
        dates = []
    if dates and len(clocks) == 1 and {*dates, *clocks} & {*known}:
        used = [*clocks, *dates]
        clock = in_words(table[clocks[0]])
        form = request.date_format or ""
        if re.search("%[HIM]", form) and not re.search("%[dj]", form):
            parsed = pd.to_datetime(clock, format=form, errors="coerce")
            clock = parsed.dt.strftime("%H:%M:%S.%f").fillna(clock)
        stamps = days + " " + clock
    elif {*dates} & {*known} and (units or len(dates) > 1) and len(clocks) == 0:
        used = [*dates, *units]
        digits = [in_words(table[name]).str.zfill(2) for name in units]
        hour, minute, second = [*digits, "00", "00", "00"][:3]
        stamps = days + " " + hour + ":" + minute + ":" + second
    else:
        used = [str(axis_column("t", names, request))]
        stamps = table[used[0]]
    if not times.are_stamps(stamps, request):
        names = []
    for name in names:
        zones = table[name]
        listed = is_zone(first[name]) and all(map(is_zone, filter(None, spellings(zones))))
        if listed or _ZONE.fullmatch(plain_name(name)):
            stamps = in_words(stamps)
            # Beside whole days, or times that are headed UTC, a zone only describes the station.
            local = not re.search("utc|gmt", used[0], re.IGNORECASE) and "[" not in stamps.iloc[0]
            if local and not _are_dates(stamps):
                stamps = stamps + " [" + in_words(zones) + "]"
            used.append(name)
    return pd.concat([stamps.rename(used[0]), table.drop(columns=used)], axis=1)


def _are_dates(column: pd.Series) -> bool:
    return all(map(times.is_date, filter(None, spellings(column))))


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
    numeric = x and any(is_number(cell) or cell[:1].isdigit() for cell in spellings(table[x]))
    if x and numeric and not request.stations:
        if not is_station(x) or request.has_dx:
            # A column called gauge or sensor is a field if it is the only one, or has decimals.
            if len(stations) == len(free) and not request.variables:
                return None, []
            moving = [name for name in stations if not stays(table, name, x)]
            fields = [name for name in moving if _has_decimals(table[name])]
            if others := [name for name in moving if name not in fields]:
                request.notes.append(f"{others} are left out as identifiers; see variables=.")
            return None, [name for name in stations if name not in fields]
        # Surveyors call a distance along a line its station.
        if plain_name(x) == "station":
            request.notes.append(f"{x!r} is read as a position. For identifiers, pass positions=.")
            return None, stations
    if x and ("x" in request.coordinates or not request.stations):
        return x, stations
    if not (candidates := [*stations, x] if x else stations):
        raise ValueError("no column holds positions. Name it with coordinates={'x': ...}.")

    def matches(name: str) -> tuple[bool, int]:
        counts = table[name].value_counts()
        named = counts[[bool(request.stations.key(as_text(label))) for label in counts.index]]
        return len(named) > 1, named.sum()

    return max(candidates, key=matches), stations


def _has_decimals(column: pd.Series) -> bool:
    return any(is_number(cell) and not cell.isdigit() for cell in spellings(column))


def stays(table: pd.DataFrame, name: str, x: str) -> bool:
    """Whether each identifier is repeated, and always at one position."""
    return len(table[[name, x]].drop_duplicates()) == table[name].nunique() < len(table)


def _are_tracks(table: pd.DataFrame, name: str, axes: dict[str, str]) -> bool:
    if "x" not in axes or is_station(axes["x"]):
        return not any(map(is_station, table))

    def count(*columns: str | None) -> int:
        return len(table[[column for column in columns if column]].drop_duplicates())

    who = (name, axes.get("run"))
    t = axes["t"]
    x = axes["x"]
    y = axes.get("y")
    # Rows that are merely numbered, or measurements, hardly repeat.
    moves = count(name) <= len(table) / 2 and count(*who, x, y) > count(*who)
    # A column called car may count cars on a grid, which has a row for most times and cells.
    fills_grid = count(t, x) > FULL_GRID * count(t) * count(x) * (count(y) if y else 1)
    # The identifier of a run has many rows at each time.
    return moves and not fills_grid and count(*who, t) > len(table) / 2


def names_runs(labels: pd.Series, points: pd.DataFrame, request: Request) -> bool:
    """Whether a column that is named like the runs tells runs apart, given each row's point."""
    name = plain_name(labels.name)
    if "run" in request.coordinates or not _RUN_OR_COUNT.fullmatch(name):
        return True
    spans = points["t"].groupby(labels.to_numpy()).agg(["min", "max"]).sort_values("min")
    in_turn = (np.diff(spans.to_numpy().ravel()) > 0).all() and not name.endswith("s")
    if in_turn or points.duplicated().mean() > REPEATED:
        return True
    if not request.variables:
        request.notes.append(f"{labels.name!r} is left out; see variables= and coordinates=.")
    return False


def field_columns(table: pd.DataFrame, notes: list[str]) -> list[str]:
    """The fields among the columns that are no axes."""
    fields: list[str] = []
    words: list[str] = []
    for i, (name, cells) in enumerate(table.items()):
        numbers_rows = _ROW_NUMBERS.fullmatch(plain_name(name))
        if is_counter(name) or (
            numbers_rows and (i == 0 or name.strip() or not any(spellings(cells)))
        ):
            continue
        if not name.strip():
            raise ValueError("a column has no name. Name it, or pass variables=.")
        # A column of "12 m" is a field with a fault, and is reported when it is parsed.
        texts = spellings(cells)
        has_numbers = any(re.match(r"[-+(.,]*\d", c) and not times.is_timestamp(c) for c in texts)
        dated = len(as_text(cells.iloc[0])) > len("20240131") and times.are_compact(cells)
        (fields if has_numbers and not dated else words).append(name)
    if words:
        notes.append(f"The columns {words} hold no readings and are left out.")
    if not fields:
        raise ValueError("no column holds the numbers of a field.")
    return fields


def restates_an_axis(values: pd.Series, points: pd.DataFrame) -> bool:
    """Whether a column is the other end of each interval, by its name or by its values."""
    if _RESTATES.fullmatch(plain_name(values.name)):
        return any(values.groupby(points[role].to_numpy()).nunique().max() <= 1 for role in "tx")
    frames, first = np.unique(points["t"], return_index=True)
    own = values.to_numpy()[first]
    step = np.diff(frames).max(initial=0)
    follows = len(own) > 2 and all(np.diff(own) > 0) and all(own != frames)
    in_step = follows and all(abs(own - frames) <= step)
    return in_step and all(own[frames.searchsorted(points["t"])] == values)
