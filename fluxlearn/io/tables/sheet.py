"""A sheet: the cells of a file, before it is known where its headers are."""

import csv
import re
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from fluxlearn.io.tables.cells import PLAIN, REMEMBERED, as_text
from fluxlearn.trajectories.limits import check_size

# If few cells repeat, reading takes about this many times the size of a file.
MEMORY_PER_BYTE = 10
# A cell takes this many bytes on its way to the grid, however short it is.
MEMORY_PER_CELL = 30
# Titles above a table, and totals below it, take far fewer lines than this.
MARGIN = 200

# Code pages agree on digits and separators, so with Latin-1 for all only names can come out wrong.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
# Spreadsheet errors such as #N/A and #DIV/0! are cells, though they start like a comment.
_COMMENT = re.compile(r"\s*(?:#(?!#{3,}[,;\t]|N/?[AV]\b|[A-Z/0]+[!?])|%|//)[#%]*\s*")
# Between spaces, a date keeps its time and a name keeps its unit.
_WORD = re.compile(
    r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:[^ \t]+|[^ \t]+(?:[ \t]+[(\[][^\d)\]][^)\]]*[)\]])?'
)
_COMMA_IN_NUMBER = re.compile(r"[+-]?[\d.\u00a0\u202f]*\d,\d[\d.]*([eE][+-]?\d+)?")
_LINE = re.compile(r"([^\r\n]*)(?:\r*\n|\r|$)")
_TOO_LARGE = "Convert it to .npy or HDF5, which fit can read in place."

Row = tuple[int, Sequence[str], bool]  # the line, its cells, and whether it is a comment


class Sheet(NamedTuple):
    cells: pd.DataFrame  # indexed by line; short rows are filled with empty cells
    widths: pd.Series  # how many cells each line had
    comments: dict[int, list[str]]  # by line; numpy writes its header as one
    title: str  # the name of the file or sheet, which may be that of a station
    separator: str  # " " for any run of blanks


def as_sheet(rows: Iterable[Row], title: str, separator: str = ",") -> Sheet:
    """The rows with their cells trimmed. Cells that repeat share their memory."""
    trim = lru_cache(REMEMBERED)(str.strip)
    flat: list[str] = []
    lines = array("i")
    widths = array("i")
    comments = {}
    for line, cells, is_comment in rows:
        if is_comment:
            comments[line] = list(map(trim, cells))
        else:
            flat += map(trim, cells)
            lines.append(line)
            widths.append(len(cells))
    shape = (len(lines), max(widths, default=1))
    index = pd.Index(np.asarray(lines))
    check_size(shape, MEMORY_PER_CELL, "the table", _TOO_LARGE)
    grid = np.full(shape, "", object)
    grid[np.arange(shape[1]) < np.asarray(widths)[:, None]] = flat
    table = pd.DataFrame(grid, index, dtype=object, copy=False)
    return Sheet(table, pd.Series(np.asarray(widths), index), comments, title, separator)


def decode(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The text of a file, and whether its encoding had to be guessed."""
    check_size([path.stat().st_size], MEMORY_PER_BYTE, "the text", _TOO_LARGE)
    raw = path.read_bytes()
    # A table of digits is no language, so no encoding is ruled out for looking like none.
    found = None if encoding else from_bytes(raw, threshold=np.inf, cp_isolation=_ENCODINGS).best()
    try:
        text = raw.decode(encoding) if encoding else str(found)
    except (LookupError, UnicodeDecodeError):
        raise ValueError(f"it is not text in {encoding!r}. Check encoding=.") from None
    if "\0" in text:
        raise ValueError("it is neither text nor one of the binary formats that are supported.")
    return text.translate(PLAIN), found is not None and found.encoding == "latin_1"


def as_written(cell: Any, decimal: str | None) -> str:
    """A cell that has a type, as text that gives its value back exactly."""
    if not isinstance(cell, float):
        return as_text(cell)
    # With a fourth decimal, 1.234 cannot be taken for a thousand and more.
    return re.sub(r"\.\d{3}$", r"\g<0>0", as_text(cell)).replace(".", decimal or ".")


def sheet_of_text(text: str, title: str) -> Sheet:
    """The lines that are not blank, split at the separator that most of them show."""

    def lines() -> Iterator[str]:
        return (match[1] for match in _LINE.finditer(text))

    first = next(lines())
    declared = re.fullmatch(r'"?sep=(.)"?\W*', first, re.IGNORECASE)
    separator = declared[1] if declared else _find_separator(deque(lines(), MARGIN), first)
    numbered = islice(enumerate(lines(), start=1), bool(declared), None)
    return as_sheet(_split(numbered, separator), title, separator)


def _find_separator(last_lines: Sequence[str], first_line: str) -> str:
    sample = [line for line in last_lines if re.search(r"\d", line)] or [first_line]
    sample = [re.sub(r'"[^"]*"', "q", line) for line in sample if not _COMMENT.match(line)]

    def in_most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) >= max(len(sample), 1)

    # Tabs that line up columns, with spaces among them, do not mark empty cells.
    lined_up = in_most(r"(^|\t) *[\d.e+-]+ +[\d.-]+\s")
    # A comma comes last, because beside any other separator it is a decimal mark.
    for separator, pattern in ((";", ";"), ("|", r"\|"), (",", r",\t|\t,"), ("\t", r"\t")):
        if in_most(pattern) and not (separator == "\t" and lined_up):
            return separator
    words = [word for line in sample for word in _WORD.findall(line) if "," in word]
    spaced = in_most(r"\S +\S") and all(_COMMA_IN_NUMBER.fullmatch(word) for word in words)
    return "," if in_most(",") and not spaced else " "


def _split(numbered: Iterator[tuple[int, str]], separator: str) -> Iterator[Row]:
    def continued(number: int, line: str) -> Iterator[str]:
        # The parser asks for more only while a quoted cell runs over the end of a line.
        yield line
        yield from (" " + following for _, following in numbered)
        raise ValueError(f"line {number} opens a quote that is never closed.")

    for number, line in numbered:
        # A table that was pasted from a chat comes between fences.
        if not line.strip(" ") or line.startswith("```"):
            continue
        if comment := _COMMENT.match(line):
            line = line[comment.end() :]
        if separator == " " or (comment and separator not in line):
            cells = [word.strip('"') for word in _WORD.findall(line)]
        elif '"' not in line or comment:
            cells = line.split(separator)
        else:
            rest = continued(number, line)
            cells = next(csv.reader(rest, delimiter=separator, skipinitialspace=True))
        if cells:
            yield number, cells, bool(comment)
