"""The header of a long table, and the columns below it."""

from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from fluxlearn.io.request import Request
from fluxlearn.io.text.cells import is_number
from fluxlearn.io.text.rows import JOINT, Row, Text
from fluxlearn.io.text.timestamps import is_timestamp
from fluxlearn.trajectories.names import is_individual, is_station, role_of

# Titles and export details above a header are far shorter than this.
HEADER_WITHIN = 200
# Only so many rows are held as separate strings at a time.
ROWS_AT_ONCE = 2000


class Column:
    """The cells of a column, joined in blocks: a string for each takes ten times the memory."""

    def __init__(self) -> None:
        self.blocks: list[str] = []

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block.split(JOINT) for block in self.blocks)

    def factorize(self) -> tuple[list[str], np.ndarray]:
        """The distinct cells, and the place of each row's cell among them."""
        places: dict[str, int] = {}
        codes = np.fromiter((places.setdefault(cell, len(places)) for cell in self), np.int32)
        return list(places), codes


class Columns(NamedTuple):
    names: list[str]
    cells: list[Column]
    lines: np.ndarray  # of each row, for messages


def find_header(rows: Iterable[Row], request: Request) -> Row | None:
    """The row that names a time, and a position or an identifier, if there is one."""
    found, has_x = None, False
    for row in islice(rows, HEADER_WITHIN):
        cells = row.cells
        n_numbers = sum(map(is_number, cells))
        if found is not None and n_numbers > 1 and not row.comment:
            break
        # A comment after a true header only describes it.
        if n_numbers or (row.comment and found is not None and not found.comment):
            continue
        roles = {request.role(cell) for cell in cells}
        if {"t", "x"} <= roles:
            found, has_x = row, True
        elif "t" in roles and not has_x and sum(map(bool, cells)) > 2:
            found = row if any(is_station(c) or is_individual(c) for c in cells) else found
    return found


def read_columns(text: Text, header: Row) -> Columns:
    """The columns under the header's names."""
    names = header.cells
    rows = _body((row for row in text.rows() if row.line > header.line), header)
    block = list(islice(rows, ROWS_AT_ONCE))
    if not block:
        raise ValueError("there are no rows below the header.")
    while not names[-1]:
        del names[-1]
    # Between blanks, a date and its time are one cell, though each has a name.
    if text.separator == " " and len(block[0].cells) == len(names) - 1:
        pairs = (
            i for i in range(1, len(names)) if role_of(names[i - 1]) == role_of(names[i]) == "t"
        )
        if second := next(pairs, None):
            del names[second - 1]
    columns, lines = [Column() for _ in names], array("I")
    while block:
        table = [row.cells for row in block]
        for row, cells in zip(block, table, strict=True):
            if len(cells) < len(names) or any(cells[len(names) :]):
                raise ValueError(
                    f"line {row.line} has {len(cells)} cells under {len(names)} column names. Give "
                    "every row a cell for each column, and put quotes round a cell with a "
                    "separator."
                )
        for column, part in zip(columns, zip(*table, strict=False), strict=False):
            column.blocks.append(JOINT.join(part))
        lines.extend(row.line for row in block)
        block = list(islice(rows, ROWS_AT_ONCE))
    return Columns(names, columns, np.asarray(lines))


def _body(all_rows: Iterable[Row], header: Row) -> Iterator[Row]:
    """The rows of data: no comments, empty rows, repeated headers, units or totals."""
    rows = (r for r in all_rows if not (r.comment or r.is_empty or r.joined == header.joined))
    before, last = None, next(rows, None)
    if last and not any(is_number(cell) or is_timestamp(cell) for cell in last.cells):
        last = next(rows, None)
    if last is None:
        return
    for row in rows:
        yield last
        before, last = last, row
    # A run may be called "mean", but then its rows are numerous.
    if not last.is_summary or (before and before.is_summary):
        yield last
