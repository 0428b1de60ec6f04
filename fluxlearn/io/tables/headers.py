"""Find the headers of a table, and bring the rows below them into long form: one for a reading."""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fluxlearn.io.gridded import TooManyNames
from fluxlearn.io.request import Request
from fluxlearn.io.tables.cells import as_text, is_number, is_summary, is_typed, is_value, tidied
from fluxlearn.io.tables.columns import named_as, with_one_time
from fluxlearn.io.tables.sheet import MARGIN, Sheet
from fluxlearn.io.tables.times import is_timestamp
from fluxlearn.trajectories.names import is_individual, is_station, role_of, without_units

_DIGITS = re.compile(r"[-+]?[.,]?\d")


class Header(NamedTuple):
    names: list[str]
    station: str  # as a title above it says, or ""


def holds_values(row: Iterable[str]) -> bool:
    """Whether a row has a number or a time, unlike a row of names or of units."""
    return any(is_number(cell) or is_timestamp(cell) for cell in row)


def long_form(sheet: Sheet, request: Request) -> pd.DataFrame | None:
    """The named columns, the time first; None if no header names a time and a place."""
    if (frame := _under_two_levels(sheet)) is not None and place_level(frame, request):
        return with_one_time(stacked(frame, request), request)
    headers = _headers(sheet, request)
    if not headers or sheet.cells.index.searchsorted(min(headers)) > MARGIN:
        return None
    return below_headers(headers, sheet, request)


def below_headers(headers: dict[int, Header], sheet: Sheet, request: Request) -> pd.DataFrame:
    """The rows below each header, which is given by its line, as one table."""
    tables = []
    for (line, (names, title)), end in zip(headers.items(), [*headers, None][1:], strict=True):
        rows = sheet.cells.loc[line + 1 : end and end - 1]
        if len(table := _below(names, rows, sheet, bool(end), request)):
            tables.append(_with_stations(with_one_time(table, request), title, request))
    if not tables:
        raise ValueError("there are no rows below the header.")
    return joined(tables, request.notes)


def as_header(names: list[str], lines: range, sheet: Sheet, request: Request) -> Header | None:
    """The header, if these names have a time and a place. A title in the `lines` may be that."""
    if not named_as("t", names, request) or any(map(is_timestamp, names)):
        return None
    title = _station_above(sheet, lines, request)
    placed = _names_a_place(names, request) or title
    if any(map(request.stations.key, names)) or (placed and not holds_values(names)):
        return Header(names, title)
    return None


def place_level(frame: pd.DataFrame, request: Request) -> str | None:
    """Of two levels of columns, the one that holds places or times. The other holds the fields."""
    levels = [name for name in frame.columns.names if isinstance(name, str)]
    axes = [name for name in levels if request.role(name) in ("t", "x") or is_station(name)]
    return axes[0] if axes and frame.columns.nlevels == 2 else None


def stacked(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The long form of a table with a `place_level`."""
    return tidied(frame.stack(place_level(frame, request), future_stack=True).reset_index())


def joined(tables: Sequence[pd.DataFrame], notes: list[str]) -> pd.DataFrame:
    """Tables one below the other, whose columns may differ in order and in case."""
    if len(tables) == 1:
        return tables[0]

    def key(name: str) -> str:
        # The USGS puts each station's own number of the series before the code of a quantity.
        return re.sub(r"^\d+_(?=\d{5})", "", name.casefold())

    def respelt(table: pd.DataFrame) -> pd.DataFrame:
        names = table.columns.map(lambda name: spelling.get(key(name), name))
        return table.set_axis(names, axis=1) if names.is_unique else table

    spelling = {key(name): name for name in tables[0]}
    tables = [respelt(table) for table in tables]
    whole = pd.concat(tables)
    if partial := [name for name in whole if not all(name in table for table in tables)]:
        notes.append(f"Only some headers have the columns {partial}; elsewhere they are empty.")
    return tidied(whole)


def _names_a_place(names: Sequence[str], request: Request) -> bool:
    has_identifier = any(is_station(name) or is_individual(name) for name in names)
    return bool(named_as("x", names, request)) or (has_identifier and sum(map(bool, names)) > 2)


def _headers(sheet: Sheet, request: Request) -> dict[int, Header]:
    """The headers by line. There may be one for each station."""
    words = {cell for cell in sheet.cells.to_numpy().flat if not _DIGITS.match(cell)}
    clocks = [word for word in words if named_as("t", [word], request)]
    rows = sheet.cells[sheet.cells.isin(clocks).any(axis=1)]

    def n_axes(names: list[str]) -> int:
        return sum(bool(request.role(name)) or is_station(name) for name in names)

    headers: dict[int, Header] = {}
    last = 0
    for line in sorted([*sheet.comments, *rows.index]):
        comment = line in sheet.comments
        names = sheet.comments[line] if comment else list(rows.loc[line])
        after_header = last and last not in sheet.comments
        # A comment is prose more often than a header, and after a true header it only describes it.
        if comment and (after_header or not named_as("t", names, request, surely=True)):
            continue
        # Units such as "UTC" and "km" sound like axes, but no more than the names above them.
        if after_header and line == last + 1 and n_axes(names) <= n_axes(headers[last].names):
            continue
        above = range(max(last + 1, line - MARGIN), line)
        if sum(map(bool, names)) > 1 and (header := as_header(names, above, sheet, request)):
            headers[line] = header
            last = line
    return headers


def _station_above(sheet: Sheet, lines: range, request: Request) -> str:
    """The station that one of these lines names, as "Gauge: weir" does, or else the sheet."""
    for line in reversed(lines) if request.stations else ():
        row = sheet.cells.loc[line] if line in sheet.cells.index else sheet.comments.get(line, [])
        words = re.findall(r"[^\s:=]+", " ".join(row))
        for i in range(min(len(words), 3)):
            name = " ".join(words[i:])
            if is_station("".join(words[:i])) and not is_station("".join(words[: i + 1])):
                return name
            if not i and request.stations.key(name):
                return name
    label, _, name = sheet.title.partition("_")
    return next(filter(request.stations.key, [sheet.title, name * is_station(label)]), "")


def _below(
    names: list[str], rows: pd.DataFrame, sheet: Sheet, followed: bool, request: Request
) -> pd.DataFrame:
    """The rows under a header's names, without units, totals and the titles of the next header."""
    filled = _hold_values(rows)
    has_units = len(rows) and not filled[0]
    _compare_units(names, list(rows.iloc[0]) if has_units else [], request)
    rows = rows[filled]
    widths = sheet.widths[rows.index].to_numpy()
    while not names[-1]:
        del names[-1]
    clock = names.index(named_as("t", names, request)[0])
    # Between blanks, a date and its time are one cell, though each has a name.
    merged = sheet.separator == " " and len(rows) and widths[0] == len(names) - 1
    if merged and role_of("".join(names[clock + 1 : clock + 2])) == "t":
        del names[clock]

    def is_margin(i: int) -> bool:
        cells = [as_text(cell) for cell in rows.iloc[i]]
        label = next(filter(None, cells))
        stamp = cells[clock] if widths[i] >= len(names) else ""
        timed = _DIGITS.match(label) or _DIGITS.match(stamp) or is_timestamp(stamp)
        is_title = not timed and (followed or sum(map(bool, cells)) <= 2)
        # A run may be called "mean", and a station's row may lack its time, but these repeat.
        return (is_title or is_summary([label])) and rows.isin([label]).any(axis=1).sum() == 1

    start = 0
    end = len(rows)
    while end and is_margin(end - 1):
        end -= 1
    while (
        start < end and (word := as_text(rows.iat[start, clock])).isalpha() and not is_value(word)
    ):
        request.notes.append(f"Line {rows.index[start]} has no time, and is taken for a heading.")
        start += 1
    ragged = (widths < len(names)) | (rows.iloc[:, len(names) :] != "").to_numpy().any(axis=1)
    for i in start + np.flatnonzero(ragged[start:end]):
        raise ValueError(
            f"line {rows.index[i]} has {widths[i]} cells under {len(names)} column names. Give "
            "every row a cell for each column, and put quotes round a cell with a separator."
        )
    # Trailing blanks tell columns of one name apart.
    distinct = [name + " " * names[:i].count(name) for i, name in enumerate(names)]
    return rows.iloc[start:end, : len(names)].set_axis(distinct, axis=1)


def _compare_units(names: list[str], below: list[Any], request: Request) -> None:
    """Note stations, or columns of one name, with different units in their heading or `below`."""
    keys = list(map(request.stations.key, names))
    for name, key, stated in zip_longest(names, keys, below[: len(names)], fillvalue=""):
        # Beside "weir", "weir (flag)" is another column.
        what = "the stations" if key and keys.count(key) == 1 else repr(name.casefold())
        unit = name.removeprefix(without_units(name)).strip(" ()[]") or as_text(stated)
        if name and unit and request.units.setdefault(what, unit) != unit:
            request.notes.append(
                f"The headers give both {request.units[what]!r} and {unit!r} for {what}. If those "
                "are units or time zones, bring the readings to one: nothing is converted."
            )


def _hold_values(rows: pd.DataFrame) -> np.ndarray:
    """`holds_values` for each row. Text is looked at only where no typed cell has settled it."""
    typed = np.array([is_typed(column) for _, column in rows.items()])
    found = rows.loc[:, typed].notna().to_numpy().any(axis=1)
    texts = rows.loc[~found, ~typed].to_numpy()
    found[~found] = [holds_values(map(str, row)) for row in texts]
    return found


def _with_stations(table: pd.DataFrame, title: str, request: Request) -> pd.DataFrame:
    """The table with a column of stations, if its columns or its title name them instead."""
    names = list(table)
    station = request.coordinates.get("x", "station")
    heads = [name for name in names if request.stations.key(name)]
    if len(heads) <= _names_a_place(names, request):
        return table if _names_a_place(names, request) else table.assign(**{station: title})
    if len(request.variables) > 1:
        raise TooManyNames(f"there is one field, in {heads}, for the names {request.variables}.")
    axes = [names[0], *named_as("run", names, request)]
    request.stations.locate([name for name in names if name not in axes], "the header")
    heads = [name for name in heads if request.stations.seen[name]]
    if len({request.stations.key(name) for name in heads}) < len(heads):
        raise ValueError(f"several of {heads} match one station. Use whole headings in positions=.")
    field = request.variables[0] if request.variables else "u0"
    return pd.concat(table[axes].assign(**{station: head, field: table[head]}) for head in heads)


def _under_two_levels(sheet: Sheet) -> pd.DataFrame | None:
    """The DataFrame with two levels of columns that pandas would write as this sheet, if any."""
    top = sheet.cells.iloc[:3].to_numpy().tolist()
    body = sheet.cells.iloc[3:]
    if body.empty or not top[2][0] or top[2][-1]:
        return None
    n_keys = top[2].index("")
    if any(top[2][n_keys:]) or not all(top[1][n_keys:]):
        return None
    # In a workbook, the repeats of the outer level are merged into the first.
    levels = [pd.Series(row[n_keys:]).replace("", None).ffill() for row in top[:2]]
    columns = pd.MultiIndex.from_arrays(levels, names=[row[n_keys - 1] for row in top[:2]])
    frame = body.set_index(list(range(n_keys))).rename_axis(top[2][:n_keys])
    return frame.set_axis(columns, axis=1)
