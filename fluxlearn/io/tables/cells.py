"""The cells of a table, which keep their type: what they look like, and the numbers in them.

A column holds numbers, dates or durations with pandas' own gaps. Or it holds objects: numbers, and
trimmed text with "" for a gap.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, time, timedelta
from functools import lru_cache
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from fluxlearn.trajectories.coordinates import as_decimals

# So many recent cells are remembered, so that work and memory are not spent on their repeats.
REMEMBERED = 4096
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "missing", "-", "--"}
# ASCII for full-width forms, and no invisible marks. NFKC would turn 10² into 102.
PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u3000", "- ", "\ufeff\u200b\x1a"
)

_SPACES = " \u00a0\u202f\u2009'\u2019"
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?((([1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+|\d+)([{decimal}]\d*)?|[{decimal}]\d+)"
        r"([ed][+-]?\d+)?|inf(inity)?)",
        re.IGNORECASE,
    )
    for decimal, other in (".,", ",.")
}
_TO_PYTHON = {
    decimal: str.maketrans({**dict.fromkeys(other + _SPACES), decimal: ".", "d": "e", "D": "e"})
    for decimal, other in (".,", ",.")
}
# "Ice", "E04" and "#DIV/0!" stand in place of a reading, but "12 m" and "<0.1" hold one.
_STATUS = re.compile(r"\D+|[A-Za-z]+\d+|#DIV/0!")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)

Cells: TypeAlias = pd.Series | pd.DataFrame  # indexed by line


def as_text(cell: Any) -> str:
    """A cell as it would be written, by which headings, labels and kinds of columns are known."""
    if isinstance(cell, str):
        return cell.translate(PLAIN).strip()
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating):
        return str(cell).removesuffix(".0")
    if isinstance(cell, datetime) and cell.time() == time() and not cell.tzinfo:
        return cell.date().isoformat()
    if isinstance(cell, timedelta):
        return str(pd.Timedelta(cell))
    return str(cell)


def spellings(column: pd.Series) -> Iterator[str]:
    """The text of each distinct cell."""
    return map(as_text, column.drop_duplicates())


def in_words(column: pd.Series) -> pd.Series:
    """The column as text."""
    return _mapped(column, as_text)


def is_typed(column: pd.Series) -> bool:
    """Whether a column holds numbers, dates or durations alone."""
    return column.dtype.kind in "fiumM"


def tidied(frame: pd.DataFrame) -> pd.DataFrame:
    """Any DataFrame with columns of the two kinds that a table has."""

    def tidy(cell: Any) -> Any:
        is_reading = not isinstance(cell, str | bool) and isinstance(cell, Real) and cell == cell
        return cell if is_reading else as_text(cell)

    def plain(column: pd.Series) -> pd.Series:
        if column.dtype.kind in "fiu":
            return pd.Series(column.to_numpy(), column.index)
        if isinstance(column.dtype, pd.PeriodDtype):
            return column.dt.to_timestamp()
        if is_typed(column):
            return column
        # Lists and structs cannot be told apart by hashing.
        if column.dtype.kind in "OV" and not all(map(is_hashable, column.to_numpy())):
            column = pd.Series(list(map(str, column)), column.index)
        return _mapped(column, tidy)

    columns = [plain(column) for _, column in frame.items()]
    return pd.DataFrame(dict(enumerate(columns)), copy=False).set_axis(frame.columns, axis=1)


def _mapped(column: pd.Series, convert: Any) -> pd.Series:
    codes, distinct = column.factorize(use_na_sentinel=False)
    converted = np.array([convert(cell) for cell in distinct.tolist()], object)
    return pd.Series(converted[codes], column.index, object, column.name)


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a word for a missing one."""
    return is_number(cell) or (bool(cell) and cell.lower() in MISSING)


def is_summary(row: Iterable[str]) -> bool:
    """Whether a row holds a spreadsheet's totals."""
    return bool(_SUMMARY.fullmatch(next(filter(None, row), "")))


def find_decimal(cells: Iterable[Any], separator: str) -> str:
    """The decimal mark, from the first number that can be read in only one way."""
    doubtful = None
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
            # Semicolons are the sign of a locale in which 1.234 may be a thousand and more.
            if marks and ("," in cell or separator == ";"):
                doubtful = cell
    if doubtful:
        raise ValueError(
            f"{doubtful!r} may have a decimal mark or a thousands separator. Pass decimal=',' or "
            "decimal='.'."
        )
    return "."


def refuse_cells(wrong: np.ndarray, cells: Cells, problem: str) -> None:
    """Raise for the first cell that is wrong."""
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        cell = as_text(cells.to_numpy(object)[place])
        raise ValueError(f"{cell!r} on line {cells.index[place[0]]} {problem}")


def to_numbers(cells: Cells, decimal: str, notes: list[str] | None = None) -> np.ndarray:
    """The cells as floats, NaN where missing. Given `notes`, status words are noted gaps too."""
    if all(dtype.kind in "fiu" for dtype in pd.DataFrame(cells).dtypes):
        numbers = cells.to_numpy(float)
    else:
        numbers = _parsed(cells, decimal, notes)
    refuse_cells(np.isinf(numbers), cells, "is infinite. Write NaN if it was not observed.")
    return numbers


def to_points(cells: pd.Series, decimal: str) -> np.ndarray:
    """``to_numbers`` for a coordinate, in which ``float32(0.1)`` means 0.1."""
    numbers = to_numbers(cells, decimal)
    if cells.dtype not in (np.float16, np.float32):
        return numbers
    codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
    return as_decimals(distinct.astype(np.float32))[codes]


def _parsed(cells: Cells, decimal: str, notes: list[str] | None) -> np.ndarray:
    pattern = _NUMBER[decimal]
    words = set()

    @lru_cache(REMEMBERED)
    def parse(cell: Any) -> float:
        if isinstance(cell, Real):
            return float(cell)
        text = cell if isinstance(cell, str) else as_text(cell)
        if pattern.fullmatch(text):
            return float(text.translate(_TO_PYTHON[decimal]))
        if text.lower() not in MISSING:
            words.add(cell)
        return np.nan

    objects = cells.to_numpy(object)
    numbers = np.fromiter(map(parse, objects.flat), float, objects.size).reshape(objects.shape)
    if wrong := [word for word in words if notes is None or not _STATUS.fullmatch(str(word))]:
        problem = f"is not a number with the decimal mark {decimal!r}. Correct it, or write NaN."
        refuse_cells(cells.isin(wrong).to_numpy(), cells, problem)
    if notes is not None and words:
        notes.append(f"Words in place of readings, such as {sorted(words)[:5]}, are read as NaN.")
    return numbers
