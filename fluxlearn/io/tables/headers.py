"""Find the headers of a table, and bring the rows below them into long form: one for a reading."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from fluxlearn.io.gridded import TooManyNames
from fluxlearn.io.request import Request
from fluxlearn.io.tables.cells import is_number, is_summary, is_value
from fluxlearn.io.tables.columns import named_as, with_one_time
from fluxlearn.io.tables.sheet import MARGIN, Sheet
from fluxlearn.io.tables.times import is_timestamp
from fluxlearn.trajectories.names import is_individual, is_station, role_of

_DIGITS = re.compile(r"[-+]?[.,]?\d")


def holds_values(row: Iterable[str]) -> bool:
    """Whether a row has a number or a time, unlike a row of names or of units."""
    return any(is_number(cell) or is_timestamp(cell) for cell in row)


def long_form(sheet: Sheet, request: Request) -> pd.DataFrame | None:
    """The named columns, the time first; None if no header names a time and a place."""
    if (table := _under_two_levels(sheet, request)) is not None:
        return with_one_time(table, request)
    headers = _headers(sheet, request)
    if not headers or sheet.cells.index.searchsorted(min(headers)) > MARGIN:
        return None
    tables = []
    for (line, (names, title)), end in zip(headers.items(), [*headers, None][1:], strict=True):
        rows = sheet.cells.loc[line + 1 : end and end - 1]
        if len(table := _below(names, rows, sheet, bool(end), request)):
            tables.append(_with_stations(with_one_time(table, request), title, request))
    if not tables:
        raise ValueError("there are no rows below the header.")
    return joined(tables, request.notes)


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
    whole = pd.concat(map(respelt, tables))
    if partial := list(whole.columns[whole.isna().any()]):
        notes.append(f"Only some headers have the columns {partial}; elsewhere they are empty.")
    return whole.fillna("")


def _names_a_place(names: Sequence[str], request: Request) -> bool:
    has_identifier = any(is_station(name) or is_individual(name) for name in names)
    return bool(named_as("x", names, request)) or (has_identifier and sum(map(bool, names)) > 2)


def _headers(sheet: Sheet, request: Request) -> dict[int, tuple[list[str], str]]:
    """The names and the title of each header, by line. There may be one for each station."""
    words = {cell for cell in sheet.cells.to_numpy().flat if not _DIGITS.match(cell)}
    clocks = [word for word in words if named_as("t", [word], request)]
    rows = sheet.cells[sheet.cells.isin(clocks).any(axis=1)]
    headers: dict[int, tuple[list[str], str]] = {}
    last = 0
    for line in sorted([*sheet.comments, *rows.index]):
        comment = line in sheet.comments
        names = sheet.comments[line] if comment else list(rows.loc[line])
        # A comment is prose more often than a header, and after a true header it only describes it.
        if comment and last and last not in sheet.comments or sum(map(bool, names)) < 2:
            continue
        if named_as("t", names, request, surely=comment) and not any(map(is_timestamp, names)):
            title = _station_above(sheet, max(last + 1, line - MARGIN), line, request)
            placed = _names_a_place(names, request) or title
            if any(map(request.stations.key, names)) or (placed and not holds_values(names)):
                headers[line], last = (names, title), line
    return headers


def _station_above(sheet: Sheet, start: int, end: int, request: Request) -> str:
    """The station that one of these lines names, as "Gauge: weir" does, or else the sheet."""
    for line in range(end - 1, start - 1, -1) if request.stations else ():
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
    rows = rows[np.fromiter(map(holds_values, rows.to_numpy()), bool)]
    cells, widths = rows.to_numpy(), sheet.widths[rows.index].to_numpy()
    while not names[-1]:
        del names[-1]
    clock = names.index(named_as("t", names, request)[0])
    # Between blanks, a date and its time are one cell, though each has a name.
    merged = sheet.separator == " " and len(rows) and widths[0] == len(names) - 1
    if merged and role_of("".join(names[clock + 1 : clock + 2])) == "t":
        del names[clock]

    def is_margin(i: int) -> bool:
        label = next(filter(None, cells[i]))
        stamp = cells[i, clock] if widths[i] >= len(names) else ""
        timed = _DIGITS.match(label) or _DIGITS.match(stamp) or is_timestamp(stamp)
        is_title = not timed and (followed or sum(map(bool, cells[i])) <= 2)
        # A run may be called "mean", and a station's row may lack its time, but these repeat.
        return (is_title or is_summary([label])) and (cells == label).any(axis=1).sum() == 1

    start, end = 0, len(rows)
    while end and is_margin(end - 1):
        end -= 1
    while start < end and (word := cells[start, clock]).isalpha() and not is_value(word):
        request.notes.append(f"Line {rows.index[start]} has no time, and is taken for a heading.")
        start += 1
    ragged = (widths < len(names)) | (cells[:, len(names) :] != "").any(axis=1)
    for i in start + np.flatnonzero(ragged[start:end]):
        raise ValueError(
            f"line {rows.index[i]} has {widths[i]} cells under {len(names)} column names. Give "
            "every row a cell for each column, and put quotes round a cell with a separator."
        )
    # Trailing blanks tell columns of one name apart.
    distinct = [name + " " * names[:i].count(name) for i, name in enumerate(names)]
    return rows.iloc[start:end, : len(names)].rename(columns=dict(enumerate(distinct)))


def _with_stations(table: pd.DataFrame, title: str, request: Request) -> pd.DataFrame:
    """The table with a column of stations, if its columns or its title name them instead."""
    names, station = list(table), request.coordinates.get("x", "station")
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


def _under_two_levels(sheet: Sheet, request: Request) -> pd.DataFrame | None:
    """A table as pandas writes it with a field and a place over each column."""
    top, body = sheet.cells.iloc[:3].to_numpy().tolist(), sheet.cells.iloc[3:]
    if body.empty or not top[2][0] or top[2][-1]:
        return None
    n_keys = top[2].index("")
    # In a workbook, the repeats of the outer level are merged into the first.
    levels = {row[n_keys - 1]: pd.Series(row[n_keys:]).replace("", None).ffill() for row in top[:2]}
    axis = next((n for n in levels if request.role(n) in ("t", "x") or is_station(n)), None)
    if axis is None or len(levels) < 2 or any(top[2][n_keys:]) or not all(top[1][n_keys:]):
        return None
    places, (fields,) = levels.pop(axis), levels.values()
    keys = body.iloc[:, :n_keys].set_axis(top[2][:n_keys], axis=1)
    return pd.concat(
        keys.assign(**{axis: place}, **{name: body[n_keys + i] for i, name in own.items()})
        for place, own in fields.groupby(places, sort=False)
    ).fillna("")
