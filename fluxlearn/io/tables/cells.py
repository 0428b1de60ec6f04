"""Numbers from the cells of a table, with either decimal mark."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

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
# "Ice", "***" and "#DIV/0!" stand in place of a reading, but "12 m" and "<0.1" hold one.
_STATUS = re.compile(r"\D+|#DIV/0!")


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a word for a missing one."""
    return is_number(cell) or (bool(cell) and cell.lower() in MISSING)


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


def refuse_cells(wrong: np.ndarray, cells: pd.Series, problem: str) -> None:
    """Raise for the first wrong one among cells that are indexed by their lines."""
    if wrong.any():
        i = int(np.argmax(wrong))
        raise ValueError(f"{cells.iloc[i]!r} on line {cells.index[i]} {problem}")


def to_numbers(cells: pd.Series, decimal: str, notes: list[str] | None = None) -> np.ndarray:
    """The cells as floats, NaN where missing. Given `notes`, status words are noted gaps too."""
    pattern, to_python = _NUMBER[decimal], _TO_PYTHON[decimal]
    codes, distinct = pd.factorize(cells)
    numbers, words = np.full(len(distinct), np.nan), []
    for i, cell in enumerate(distinct):
        if pattern.fullmatch(cell):
            numbers[i] = float(cell.translate(to_python))
        elif is_number(cell):
            refuse_cells(codes == i, cells, f"lacks the other numbers' decimal mark {decimal!r}.")
        elif cell.lower() not in MISSING:
            if notes is None or not _STATUS.fullmatch(cell):
                refuse_cells(codes == i, cells, "is not a number. Correct it, or write NaN.")
            words.append(cell)
    refuse_cells(np.isinf(numbers)[codes], cells, "is infinite. Write NaN if it was not observed.")
    if notes is not None and words:
        notes.append(f"Words in place of readings, such as {sorted(words)[:5]}, are read as NaN.")
    return numbers[codes]
