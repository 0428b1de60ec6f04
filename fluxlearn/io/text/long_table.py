"""Long tables: a row for each time and cell, with a column for each field."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import chain
from unicodedata import normalize

import numpy as np

from fluxlearn.io.gridded import GriddedRuns
from fluxlearn.io.request import Request, find_name
from fluxlearn.io.text.cells import find_decimal, to_numbers
from fluxlearn.io.text.columns import Column, Columns, read_columns
from fluxlearn.io.text.identifiers import read_identifiers
from fluxlearn.io.text.pivot import pivot
from fluxlearn.io.text.rows import Row, Text
from fluxlearn.io.text.timestamps import is_date, is_time_of_day, is_timestamp, join_times, to_times
from fluxlearn.io.units import DAY, unit_in_heading
from fluxlearn.trajectories.names import is_counter, plain_name, role_of, without_units

# The years 2000 and 2100, as spreadsheets number their days.
_SERIAL_DATES = (36526, 73051)
_ROW_NUMBERS = re.compile(r"|index|row|unnamed\d+")
# Beside a column that is known as the time, these may hold the other half of a timestamp.
_HALVES = {"day", "datum", "hour", "timeofday", "clock", "uhrzeit"}


def read_long_table(text: Text, header: Row, request: Request) -> list[GriddedRuns]:
    """Read the rows below the header, in any order, as one grid for each run."""
    table = read_columns(text, header)
    names, columns, lines = table
    halves = _date_and_time(table, request)
    roles = _coordinate_columns(names, halves, request)
    identifiers = read_identifiers(table, roles, request)
    taken = {*roles.values(), *halves, *identifiers.columns}
    fields, notes = _field_columns(table, taken, request)
    points = {}
    if identifiers.positions is not None:
        points["x"] = identifiers.positions
        roles = {role: i for role, i in roles.items() if role in ("run", "t")}
    numeric = [*fields, *(i for role, i in roles.items() if role != "run")]
    cells = chain.from_iterable(columns[i] for i in numeric)
    decimal = request.decimal or find_decimal(cells, text.separator)

    for role, i in roles.items():
        if role == "run":
            points[role] = _run_numbers(columns[i])
        elif role == "t" and halves:
            points[role] = join_times(columns[halves[0]], columns[i], lines, request.date_format)
        elif role == "t":
            points[role] = to_times(columns[i], lines, decimal, request.date_format)
        else:
            points[role] = to_numbers(columns[i], lines, decimal)
        if np.isnan(points[role]).any():
            line = lines[int(np.argmax(np.isnan(points[role])))]
            raise ValueError(f"line {line} has no {names[i]!r}. Fill it in, or delete the row.")
    if _are_serial_dates(points["t"]):
        notes.append(
            f"{names[roles['t']]!r} seems to hold a spreadsheet's serial dates, so dt is in days. "
            "Format the column as dates to get seconds."
        )
    values = np.column_stack([to_numbers(columns[i], lines, decimal) for i in fields])

    field_names = [without_units(names[i]) for i in fields]
    if len(set(field_names)) < len(fields):
        field_names = [names[i] for i in fields]
    if len(set(field_names)) < len(fields):
        raise ValueError(f"the columns {field_names} repeat a name. Rename them.")
    run_labels = columns[roles["run"]].blocks if "run" in roles else []
    if text.encoding_guessed and not "".join([*field_names, *run_labels]).isascii():
        notes.append(
            "The file is not UTF-8, so the names of its fields or the order of its runs may be "
            "wrong. Pass encoding=."
        )
    columns.clear()
    units = {role: unit_in_heading(names[i]) for role, i in roles.items()}
    parts = pivot(points, values, lines, field_names, units, identifiers)
    parts[0].notes += notes + [identifiers.note] * bool(identifiers.note)
    return parts


def _are_serial_dates(times: np.ndarray) -> bool:
    """Whether times count the days of this century, in steps that are round only as seconds."""
    if times.min() < _SERIAL_DATES[0] or times.max() > _SERIAL_DATES[1] or not np.ptp(times):
        return False
    step = float(np.diff(np.unique(times)).min())
    return abs(step * DAY - round(step * DAY)) < 0.01 and abs(step - round(step, 3)) > 1e-6


def _date_and_time(table: Columns, request: Request) -> tuple[int, ...]:
    """The column of dates and that of times of day, if the time comes in these two."""
    roles = [request.role(name) for name in table.names]
    named = [
        i
        for i, (name, role) in enumerate(zip(table.names, roles, strict=True))
        if role == "t" or (not role and (role_of(name) == "t" or plain_name(name) in _HALVES))
    ]
    dates, clocks = (
        [i for i in named if test(next(iter(table.cells[i])))] for test in (is_date, is_time_of_day)
    )
    if len(dates) != 1 or len(clocks) != 1 or "t" not in (roles[dates[0]], roles[clocks[0]]):
        return ()
    return (
        (dates[0], clocks[0]) if all(map(is_date, filter(None, set(table.cells[dates[0]])))) else ()
    )


def _coordinate_columns(
    names: Sequence[str], halves: tuple[int, ...], request: Request
) -> dict[str, int]:
    columns: dict[str, int] = {}
    for role in ("run", "t", "x", "y"):
        if role == "t" and halves:
            columns[role] = halves[1]
            continue
        if role in request.coordinates:
            columns[role] = find_name(request.coordinates[role], names)
            continue
        matches = [i for i, name in enumerate(names) if request.role(name) == role]
        matches = [i for i in matches if not is_counter(names[i])] or matches
        if len(matches) > 1:
            raise ValueError(
                f"the columns {[names[i] for i in matches]} could each be {role}. Choose with "
                f"coordinates={{{role!r}: {names[matches[0]]!r}}}, or join them into one."
            )
        if matches:
            columns[role] = matches[0]
    # With nothing else to read, y is the field: t, x, y.
    if "y" in columns and sum(map(bool, names)) == len({*columns.values(), *halves}):
        del columns["y"]
    return columns


def _field_columns(
    table: Columns, taken: set[int], request: Request
) -> tuple[list[int], list[str]]:
    names, columns, _ = table
    if request.variables:
        return request.pick(names), []
    fields: list[int] = []
    left_out: list[int] = []
    for i, (name, column) in enumerate(zip(names, columns, strict=False)):
        if i in taken or is_counter(name):
            continue
        if _ROW_NUMBERS.fullmatch(plain_name(name)) and (i == 0 or name or not any(column)):
            continue
        if not name:
            raise ValueError(f"column {i + 1} has no name. Name it, or pass variables=.")
        # A column of "12 m" is a field with a fault, and is reported when it is parsed.
        has_numbers = any(
            re.match(r"[-+(.,]*\d", cell) and not is_timestamp(cell) for cell in column
        )
        (fields if has_numbers else left_out).append(i)
    if not fields:
        raise ValueError(f"none of the columns {list(names)} holds the numbers of a field.")
    note = f"The columns {[names[i] for i in left_out]} hold no numbers and are left out."
    return fields, [note] if left_out else []


def _run_numbers(column: Column) -> np.ndarray:
    """The rank of each row's run, in natural order so that the order of rows does not matter."""

    def key(label: str) -> tuple[tuple[str, Decimal], ...]:
        parts = re.findall(
            r"((?:^-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?)|(.)", normalize("NFKC", label).casefold()
        )
        return tuple((letter, Decimal(number or 0)) for number, letter in parts)

    labels, codes = column.factorize()
    keys = {label: key(label) for label in labels if label}
    ranks = {k: rank for rank, k in enumerate(sorted(set(keys.values())))}
    return np.array([ranks[keys[label]] if label else np.nan for label in labels], dtype=float)[
        codes
    ]
