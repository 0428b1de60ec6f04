"""Any table as a sheet of text: a file in any encoding and with any separator, or a DataFrame."""

import codecs
import csv
import io
import re
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fluxlearn.io.tables.cells import REMEMBERED
from fluxlearn.trajectories.limits import check_size

# If few cells repeat, reading takes about this many times the size of a file.
MEMORY_PER_BYTE = 10
# A cell takes this many bytes on its way to the grid, however short it is.
MEMORY_PER_CELL = 30
# Titles above a table, and totals below it, take far fewer lines than this.
MARGIN = 200

# UTF-32 first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
# ASCII for full-width forms, and no invisible marks. NFKC would turn 10² into 102.
PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u3000", "- ", "\ufeff\u200b\x1a"
)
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
    cells: pd.DataFrame  # of text, indexed by line; short rows are filled with empty cells
    widths: pd.Series  # how many cells each line had
    comments: dict[int, list[str]]  # by line; numpy writes its header as one
    title: str  # the name of the file or sheet, which may be that of a station
    separator: str  # " " for any run of blanks


def as_sheet(rows: Iterable[Row], title: str, separator: str = ",") -> Sheet:
    """The rows with their cells trimmed. Cells that repeat share their memory."""
    trim = lru_cache(REMEMBERED)(str.strip)
    flat: list[str] = []
    lines, widths, comments = array("i"), array("i"), {}
    for line, cells, is_comment in rows:
        if is_comment:
            comments[line] = list(map(trim, cells))
        else:
            flat += map(trim, cells)
            lines.append(line)
            widths.append(len(cells))
    shape, index = (len(lines), max(widths, default=1)), pd.Index(np.asarray(lines))
    check_size(shape, MEMORY_PER_CELL, "the table", _TOO_LARGE)
    grid = np.full(shape, "", object)
    grid[np.arange(shape[1]) < np.asarray(widths)[:, None]] = flat
    table = pd.DataFrame(grid, index, dtype=object, copy=False)
    return Sheet(table, pd.Series(np.asarray(widths), index), comments, title, separator)


def decode(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The text of a file, and whether its encoding had to be guessed."""
    check_size([path.stat().st_size], MEMORY_PER_BYTE, "the text", _TOO_LARGE)
    raw, guessed = path.read_bytes(), False
    encoding = encoding or next((e for e, marks in _MARKS.items() if raw.startswith(marks)), None)
    if encoding is None and raw[:1000].count(0) > len(raw[:1000]) / 4:
        # In UTF-16 without a mark, every other byte of a digit is zero.
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (LookupError, UnicodeDecodeError):
        if encoding:
            raise ValueError(f"it is not text in {encoding!r}. Check encoding=.") from None
        # Code pages agree on digits and separators, so only names can come out wrong.
        text, guessed = raw.decode("latin-1"), True
    if "\0" in text:
        raise ValueError("it is neither text nor one of the binary formats that are supported.")
    return text.translate(PLAIN), guessed


def sheet_of_frame(frame: pd.DataFrame, title: str, **options: object) -> Sheet:
    """A DataFrame as pandas would save it, with these options of `to_csv`."""
    check_size(frame.shape, 5 * MEMORY_PER_CELL, "the table")
    rows = csv.reader(io.StringIO(frame.to_csv(**options).translate(PLAIN)))
    return as_sheet(((line, cells, False) for line, cells in enumerate(rows, 1)), title)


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
