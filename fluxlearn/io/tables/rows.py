"""A text file as rows of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fluxlearn.trajectories.limits import check_size

# The text, its columns, their numbers and the grid take at most this many times the file's size,
MEMORY_PER_BYTE = 10
# or, if the rows are very short, this many bytes for each.
MEMORY_PER_ROW = 100
# No text holds these characters, so they can stand between cells and between rows.
JOINT, END = "\x01", "\x02"
# Enough lines for the table to outvote whatever stands above and below it.
SAMPLE_LINES = 200

# UTF-32 first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# ASCII for full-width forms, and no invisible marks. NFKC would turn 10² into 102.
PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u3000", "- ", "\ufeff\u200b\x1a" + JOINT + END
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
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


class Row(NamedTuple):
    """A line's cells, kept as one string: a string for each would take ten times the memory."""

    line: int
    joined: str
    comment: bool = False

    @classmethod
    def of(cls, line: int, cells: Iterable[str], comment: bool = False) -> "Row":
        return cls(line, JOINT.join(cells), comment)

    @property
    def cells(self) -> list[str]:
        return self.joined.split(JOINT)

    @property
    def is_summary(self) -> bool:
        """Whether this is a spreadsheet's row of totals."""
        return bool(_SUMMARY.fullmatch(next((cell for cell in self.cells if cell), "")))


class Text(NamedTuple):
    rows: Callable[[], Iterator[Row]]  # from the top, at each call
    title: str  # the name of the file or sheet, which may be that of a station
    separator: str = ","  # " " for any run of blanks
    encoding_guessed: bool = False


def as_frame(rows: Iterable[Row]) -> pd.DataFrame:
    """Rows of one length as a table of strings, indexed by line. Equal cells share their memory."""
    buffer = io.BytesIO()
    buffer.writelines(f"{row.line}{JOINT}{row.joined}{END}".encode() for row in rows)
    if not buffer.tell():
        return pd.DataFrame()
    buffer.seek(0)
    kinds = defaultdict(lambda: object, {0: int})
    options = {"na_filter": False, "quoting": csv.QUOTE_NONE, "lineterminator": END}
    options["low_memory"] = False
    return pd.read_csv(buffer, sep=JOINT, header=None, index_col=0, dtype=kinds, **options)


def decode(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The text of a file, and whether its encoding had to be guessed."""
    check_size([path.stat().st_size], MEMORY_PER_BYTE, "the text", _TOO_LARGE)
    raw, guessed = path.read_bytes(), False
    encoding = encoding or next((e for mark, e in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:1000].count(0) > len(raw[:1000]) / 4:
        # In UTF-16 without a mark, every other byte of a digit is zero.
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known.") from None
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"it is not text in {encoding}. Check encoding=.") from None
        # Code pages agree on digits and separators, so only names can come out wrong.
        text, guessed = raw.decode("latin-1"), True
    if "\0" in text:
        raise ValueError("it is neither text nor one of the binary formats that are supported.")
    return text.translate(PLAIN), guessed


def read_rows(path: Path, encoding: str | None) -> Text:
    """The lines of a file that are not blank, split into trimmed cells."""
    text, guessed = decode(path, encoding)
    check_size([text.count("\n")], MEMORY_PER_ROW, "the text", _TOO_LARGE)

    def lines() -> Iterator[str]:
        return (match[1] for match in _LINE.finditer(text))

    first = next(lines())
    declared = re.fullmatch(r'"?sep=(.)"?\W*', first, re.IGNORECASE)
    separator = declared[1] if declared else _find_separator(deque(lines(), SAMPLE_LINES), first)

    def rows() -> Iterator[Row]:
        return _split(islice(enumerate(lines(), start=1), bool(declared), None), separator)

    return Text(rows, path.stem, separator, guessed)


def _find_separator(last_lines: Sequence[str], first_line: str) -> str:
    sample = [line for line in last_lines if re.search(r"\d", line)] or [first_line]
    sample = [re.sub(r'"[^"]*"', "q", line) for line in sample if not _COMMENT.match(line)]

    def in_most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) >= max(len(sample), 1)

    # A comma comes last, because beside any other separator it is a decimal mark.
    for separator, pattern in ((";", ";"), ("|", r"\|"), (",", r",\t|\t,"), ("\t", r"\t")):
        # Tabs that line up columns, with spaces among them, do not mark empty cells.
        if in_most(pattern) and not (
            separator == "\t" and in_most(r"(^|\t) *[\d.e+-]+ +[\d.-]+\s")
        ):
            return separator
    words = [word for line in sample for word in _WORD.findall(line) if "," in word]
    spaced = in_most(r"\S +\S") and all(_COMMA_IN_NUMBER.fullmatch(word) for word in words)
    return "," if in_most(",") and not spaced else " "


def _split(numbered: Iterator[tuple[int, str]], separator: str) -> Iterator[Row]:
    for number, line in numbered:
        # A table that was pasted from a chat comes between fences.
        if not line.strip(" ") or line.startswith("```"):
            continue
        # numpy writes its header as a comment, so comments are kept, and marked.
        if comment := _COMMENT.match(line):
            line = line[comment.end() :]
        if separator == " ":
            cells = [word.strip('"') for word in _WORD.findall(line)]
        elif '"' not in line or comment:
            cells = line.split(separator)
        else:
            cells = _quoted_cells(number, line, numbered, separator)
        if comment and len(cells) == 1:
            cells = _WORD.findall(line)
        if cells:
            yield Row.of(number, map(str.strip, cells), bool(comment))


def _quoted_cells(
    number: int, line: str, rest: Iterator[tuple[int, str]], separator: str
) -> list[str]:
    def lines() -> Iterator[str]:
        # The parser asks for more only while a quoted cell runs over the end of a line.
        yield line
        yield from (" " + following for _, following in rest)
        raise ValueError(f"line {number} opens a quote that is never closed.")

    return next(csv.reader(lines(), delimiter=separator, skipinitialspace=True))
