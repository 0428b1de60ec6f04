"""Numbers from the cells of a table, with either decimal mark."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd

# So many recent cells are remembered, so that work and memory are not spent on their repeats.
REMEMBERED = 4096
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "missing", "-", "--"}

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

Cells: TypeAlias = pd.Series | pd.DataFrame  # of text, indexed by line


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a word for a missing one."""
    return is_number(cell) or (bool(cell) and cell.lower() in MISSING)


def is_summary(row: Iterable[str]) -> bool:
    """Whether a row holds a spreadsheet's totals."""
    return bool(_SUMMARY.fullmatch(next(filter(None, row), "")))


def find_decimal(cells: Iterable[str], separator: str) -> str:
    """The decimal mark, from the first number that can be read in only one way."""
    doubtful = None
    for cell in cells:
        if "." in cell or "," in cell:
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
        raise ValueError(f"{cells.to_numpy()[place]!r} on line {cells.index[place[0]]} {problem}")


def to_numbers(cells: Cells, decimal: str, notes: list[str] | None = None) -> np.ndarray:
    """The cells as floats, NaN where missing. Given `notes`, status words are noted gaps too."""
    pattern, to_python, words = _NUMBER[decimal], _TO_PYTHON[decimal], set()

    @lru_cache(REMEMBERED)
    def parse(cell: str) -> float:
        if pattern.fullmatch(cell):
            return float(cell.translate(to_python))
        if cell.lower() not in MISSING:
            words.add(cell)
        return np.nan

    texts = cells.to_numpy()
    numbers = np.fromiter(map(parse, texts.flat), float, texts.size).reshape(texts.shape)
    if wrong := [word for word in words if notes is None or not _STATUS.fullmatch(word)]:
        problem = f"is not a number with the decimal mark {decimal!r}. Correct it, or write NaN."
        refuse_cells(cells.isin(wrong).to_numpy(), cells, problem)
    refuse_cells(np.isinf(numbers), cells, "is infinite. Write NaN if it was not observed.")
    if notes is not None and words:
        notes.append(f"Words in place of readings, such as {sorted(words)[:5]}, are read as NaN.")
    return numbers
