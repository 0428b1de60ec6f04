"""Numbers from the cells of a text table, with either decimal mark."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "missing", "-", "--"}

# Cells that can be gone through more than once.
Cells = Iterable[str]

_SPACES = " \u00a0\u202f\u2009'\u2019"
_OTHER_MARK = {".": ",", ",": "."}


def _number_pattern(decimal: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[decimal]}{_SPACES}]\d{{3}})+"
    mantissa = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:(?:{mantissa})(?:[ed][+-]?\d+)?|inf(?:inity)?)", re.IGNORECASE)


_NUMBER = {decimal: _number_pattern(decimal) for decimal in _OTHER_MARK}
_TO_PYTHON = {
    decimal: str.maketrans({**dict.fromkeys(other + _SPACES), decimal: ".", "d": "e", "D": "e"})
    for decimal, other in _OTHER_MARK.items()
}


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_missing(cell: str) -> bool:
    """Whether a cell says that nothing was observed."""
    return cell.lower() in MISSING


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a word for a missing one."""
    return is_number(cell) or (bool(cell) and is_missing(cell))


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


def to_numbers(cells: Cells, lines: Iterable[int], decimal: str) -> np.ndarray:
    """The cells as floats, NaN where missing. `lines` holds each one's line, for messages."""
    pattern, to_python = _NUMBER[decimal], _TO_PYTHON[decimal]

    # Coordinates repeat, and measurements must not all be kept.
    @lru_cache(maxsize=2048)
    def parse(cell: str) -> float:
        if pattern.fullmatch(cell):
            return float(cell.translate(to_python))
        return np.nan if is_missing(cell) else np.inf

    numbers = np.fromiter(map(parse, cells), np.float64)
    if np.isinf(numbers).any():
        cell, line = next(
            pair for pair in zip(cells, lines, strict=True) if np.isinf(parse(pair[0]))
        )
        problem = "is infinite" if pattern.fullmatch(cell) else "is not a number"
        if is_number(cell) and not pattern.fullmatch(cell):
            problem = f"does not have the decimal mark {decimal!r} of the other numbers"
        raise ValueError(
            f"{cell!r} on line {line} {problem}. Correct it, or write NaN for a value that was "
            "not observed."
        )
    return numbers
