"""Long tables: a row for each time and cell, with a column for each field."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import chain
from unicodedata import normalize

import numpy as np

from fluxlearn.io.gridded import GriddedRuns
from fluxlearn.io.request import Request, find_name
from fluxlearn.io.text.cells import find_decimal, is_number, to_numbers
from fluxlearn.io.text.pivot import pivot
from fluxlearn.io.text.rows import Row, Text
from fluxlearn.io.text.timestamps import is_timestamp, to_times
from fluxlearn.trajectories.names import is_counter, plain_name, without_units

# Titles and export details above a header are far shorter than this.
HEADER_WITHIN = 200
_ROW_NUMBERS = re.compile(r"|index|row|unnamed\d+")


def find_header(rows: Sequence[Row], request: Request) -> int | None:
    """The position of the row that names a time and a position, if there is one."""
    found = None
    for i, row in enumerate(rows[:HEADER_WITHIN]):
        n_numbers = sum(map(is_number, row.cells))
        if found is not None and n_numbers > 1 and not row.comment:
            break
        # A comment after a true header only describes it.
        if n_numbers or (row.comment and found is not None and not rows[found].comment):
            continue
        if {"t", "x"} <= {request.role(cell) for cell in row.cells}:
            found = i
    return found


def read_long_table(text: Text, header: int, request: Request) -> list[GriddedRuns]:
    """Read the rows below the header, in any order, as one grid for each run."""
    names = text.rows[header].cells
    rows = _body(text.rows[header + 1 :], names)
    lines = [row.line for row in rows]
    columns = _columns(rows, names)

    roles = _coordinate_columns(names, request)
    fields, notes = _field_columns(names, columns, roles, request)
    numeric = [*fields, *(i for role, i in roles.items() if role != "run")]
    cells = chain.from_iterable(columns[i] for i in numeric)
    decimal = request.decimal or find_decimal(cells, text.separator)

    points = {}
    for role, i in roles.items():
        if role == "run":
            points[role] = _run_numbers(columns[i])
        elif role == "t":
            points[role] = to_times(columns[i], lines, decimal, request.date_format)
        else:
            points[role] = to_numbers(columns[i], lines, decimal)
        if np.isnan(points[role]).any():
            line = lines[int(np.argmax(np.isnan(points[role])))]
            raise ValueError(f"line {line} has no {names[i]!r}. Fill it in, or delete the row.")
    values = np.column_stack([to_numbers(columns[i], lines, decimal) for i in fields])

    field_names = [without_units(names[i]) for i in fields]
    if len(set(field_names)) < len(fields):
        field_names = [names[i] for i in fields]
    if len(set(field_names)) < len(fields):
        raise ValueError(f"the columns {field_names} repeat a name. Rename them.")
    run_labels = columns[roles["run"]] if "run" in roles else []
    if text.encoding_guessed and not "".join([*field_names, *run_labels]).isascii():
        notes.append(
            "The file is not UTF-8, so the names of its fields or the order of its runs may be "
            "wrong. Pass encoding=."
        )
    parts = pivot(points, values, np.array(lines), field_names)
    parts[0].notes += notes
    return parts


def _body(rows: Sequence[Row], names: Sequence[str]) -> list[Row]:
    """The rows of data: no comments, empty rows, repeated headers, units or totals."""
    body = [row for row in rows if not row.comment and any(row.cells) and row.cells != names]
    if body and not any(is_number(cell) or is_timestamp(cell) for cell in body[0].cells):
        del body[0]
    # A run may be called "mean", but then its rows are numerous.
    if body and body[-1].is_summary and not (len(body) > 1 and body[-2].is_summary):
        del body[-1]
    if not body:
        raise ValueError("there are no rows below the header.")
    return body


def _columns(rows: Sequence[Row], names: Sequence[str]) -> list[list[str]]:
    n_named = max(i for i, name in enumerate(names) if name) + 1
    for row in rows:
        if len(row.cells) < n_named or any(row.cells[n_named:]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells under {n_named} column names. Give "
                "every row a cell for each column, and put quotes round a cell with a separator."
            )
    return [[row.cells[i] for row in rows] for i in range(n_named)]


def _coordinate_columns(names: Sequence[str], request: Request) -> dict[str, int]:
    columns = {}
    for role in ("run", "t", "x", "y"):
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
    if "y" in columns and sum(map(bool, names)) == len(columns):
        del columns["y"]
    return columns


def _field_columns(
    names: Sequence[str], columns: Sequence[Sequence[str]], roles: dict[str, int], request: Request
) -> tuple[list[int], list[str]]:
    if request.variables:
        return request.pick(names), []
    fields: list[int] = []
    left_out: list[int] = []
    for i, (name, column) in enumerate(zip(names, columns, strict=False)):
        if i in roles.values() or is_counter(name):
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


def _run_numbers(labels: Sequence[str]) -> np.ndarray:
    """The rank of each row's run, in natural order so that the order of rows does not matter."""

    def key(label: str) -> tuple[tuple[str, Decimal], ...]:
        parts = re.findall(
            r"((?:^-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?)|(.)", normalize("NFKC", label).casefold()
        )
        return tuple((letter, Decimal(number or 0)) for number, letter in parts)

    keys = {label: key(label) for label in set(labels) if label}
    ranks = {k: rank for rank, k in enumerate(sorted(set(keys.values())))}
    return np.array([ranks[keys[label]] if label else np.nan for label in labels], dtype=float)
