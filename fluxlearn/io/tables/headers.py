"""Find the header of a table, and bring the rows below it into long form: one for each reading."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, islice

import pandas as pd

from fluxlearn.io.gridded import TooManyNames
from fluxlearn.io.request import Request
from fluxlearn.io.tables.cells import is_number
from fluxlearn.io.tables.columns import named_as, time_columns
from fluxlearn.io.tables.rows import Row, Text, as_frame
from fluxlearn.io.tables.times import is_timestamp
from fluxlearn.trajectories.names import is_individual, is_station, role_of

# Titles and export details above a header are far shorter than this.
HEADER_WITHIN = 200


def holds_values(row: Row) -> bool:
    """Whether a row has a number or a time, unlike a row of names or of units."""
    return any(is_number(cell) or is_timestamp(cell) for cell in row.cells)


def long_form(text: Text, request: Request) -> pd.DataFrame | None:
    """The named columns of text, indexed by line; None if no header names a time and a place."""
    if (table := _under_two_levels(text, request)) is not None:
        return table
    tables, header = [], None
    for header, block in groupby(_headed(text, request), key=lambda pair: pair[0]):
        table = _below(header, (row for _, row in block), text.separator, request)
        if len(table):
            tables.append(_with_stations(table, text.title, request))
    if header and not tables:
        raise ValueError("there are no rows below the header.")
    return joined(tables) if tables else None


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables one below the other, whose columns may differ in order and in case."""
    if len(tables) == 1:
        return tables[0]
    first = tables[0].columns
    spelling = {name.casefold(): name for name in first} | {name: name for name in first}
    return pd.concat(
        table.rename(columns=lambda name: spelling.get(name, spelling.get(name.casefold(), name)))
        for table in tables
    ).fillna("")


def _names_a_place(names: Sequence[str], request: Request) -> bool:
    has_identifier = any(is_station(name) or is_individual(name) for name in names)
    return bool(named_as("x", names, request)) or (has_identifier and sum(map(bool, names)) > 2)


def _is_header(row: Row, title: str, request: Request) -> bool:
    cells = row.cells
    # A comment is prose more often than a header, so it must use the plainest names.
    if not (named_as("t", cells, request, surely=row.comment) and sum(map(bool, cells)) > 1):
        return False
    if any(map(request.stations.key, cells)) and not any(map(is_timestamp, cells)):
        return True
    placed = _names_a_place(cells, request) or request.stations.key(title)
    return bool(placed) and not any(map(is_number, cells))


def _headed(text: Text, request: Request) -> Iterator[tuple[Row, Row]]:
    """Each row with the header above it, which may be repeated, or change, for each station."""
    header, clock, n_above = None, None, 0
    for row in text.rows():
        # A comment after a true header only describes it.
        if row.comment and header and not header.comment:
            continue
        is_data = holds_values(row) and clock not in row.cells
        if not (is_data and header) and _is_header(row, text.title, request):
            header, clock = row, named_as("t", row.cells, request)[0]
            yield header, row
        elif header is None:
            if (n_above := n_above + (not row.comment)) > HEADER_WITHIN:
                return
        elif is_data and not row.comment:
            yield header, row


def _below(header: Row, rows: Iterator[Row], separator: str, request: Request) -> pd.DataFrame:
    """The rows under a header's names, without the totals and titles at their end."""
    names = header.cells
    while not names[-1]:
        del names[-1]
    clock = names.index(named_as("t", names, request)[0])

    def checked() -> Iterator[Row]:
        doubtful: list[Row] = []
        for i, row in enumerate(islice(rows, 1, None)):
            cells = row.cells
            # Between blanks, a date and its time are one cell, though each has a name.
            merged = not i and separator == " " and len(cells) == len(names) - 1
            if merged and role_of("".join(names[clock + 1 : clock + 2])) == "t":
                del names[clock]
            if len(cells) < len(names) or row.is_summary or not re.search(r"\d", cells[clock]):
                doubtful.append(row)
            else:
                yield from map(trimmed, [*doubtful, row])
                doubtful.clear()
        # A run may be called "mean", but then its rows are numerous.
        labels = [next(filter(None, row.cells)) for row in doubtful]
        for row, label in zip(doubtful, labels, strict=True):
            is_title = sum(map(bool, row.cells)) <= 2 < len(names) and not re.match(r"-?\d", label)
            if not (is_title or (row.is_summary and labels.count(label) == 1)):
                yield trimmed(row)

    def trimmed(row: Row) -> Row:
        cells = row.cells
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise ValueError(
                f"line {row.line} has {len(cells)} cells under {len(names)} column names. Give "
                "every row a cell for each column, and put quotes round a cell with a separator."
            )
        return row if len(cells) == len(names) else Row.of(row.line, cells[: len(names)])

    table = as_frame(checked())
    # Trailing blanks tell columns of one name apart.
    distinct = [name + " " * names[:i].count(name) for i, name in enumerate(names)]
    return table.set_axis(distinct, axis=1) if len(table) else table


def _with_stations(table: pd.DataFrame, title: str, request: Request) -> pd.DataFrame:
    """The table with a column of stations, if its columns or its title name them instead."""
    names, station = list(table), request.coordinates.get("x", "station")
    heads = [name for name in names if request.stations.key(name)]
    if len(heads) <= _names_a_place(names, request):
        return table if _names_a_place(names, request) else table.assign(**{station: title})
    if len(request.variables) > 1:
        raise TooManyNames(f"there is one field, in {heads}, for the names {request.variables}.")
    axes = [*time_columns(table, request).values(), *named_as("run", names, request)]
    request.stations.locate([name for name in names if name not in axes], "the header")
    field = request.variables[0] if request.variables else "u0"
    return pd.concat(table[axes].assign(**{station: head, field: table[head]}) for head in heads)


def _under_two_levels(text: Text, request: Request) -> pd.DataFrame | None:
    """A table as pandas writes it with a field and a place over each column."""
    top = [row.cells for row in islice(text.rows(), 3)]
    if len(top) < 3 or not top[2][0] or top[2][-1] or len(set(map(len, top))) > 1:
        return None
    n_keys = top[2].index("")
    # In a workbook, the repeats of the outer level are merged into the first.
    levels = {row[n_keys - 1]: pd.Series(row[n_keys:]).replace("", None).ffill() for row in top[:2]}
    axis = next((n for n in levels if request.role(n) in ("t", "x") or is_station(n)), None)
    if axis is None or len(levels) < 2 or any(top[2][n_keys:]) or not all(top[1][n_keys:]):
        return None
    places, (fields,) = levels.pop(axis), levels.values()
    table = as_frame(islice(text.rows(), 3, None))
    keys = table.iloc[:, :n_keys].set_axis(top[2][:n_keys], axis=1)
    return joined(
        [
            keys.assign(**{axis: place}, **{f: table.iloc[:, n_keys + i] for i, f in own.items()})
            for place, own in fields.groupby(places, sort=False)
        ]
    )
