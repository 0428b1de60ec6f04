"""Numbers from the cells of a text table, with either decimal mark."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "missing", "-", "--"}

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


def to_numbers(cells: Sequence[str], lines: Sequence[int], decimal: str) -> np.ndarray:
    """The cells as floats, NaN where missing. `lines` holds each one's line, for messages."""
    pattern, to_python = _NUMBER[decimal], _TO_PYTHON[decimal]
    numbers = {}
    for cell in dict.fromkeys(cells):
        if pattern.fullmatch(cell):
            number = float(cell.translate(to_python))
        elif is_missing(cell):
            number = np.nan
        else:
            number = None
        if number is None or abs(number) == np.inf:
            problem = "is not a number" if number is None else "is infinite"
            if number is None and is_number(cell):
                problem = f"does not have the decimal mark {decimal!r} of the other numbers"
            raise ValueError(
                f"{cell!r} on line {lines[cells.index(cell)]} {problem}. Correct it, or write NaN "
                "for a value that was not observed."
            )
        numbers[cell] = number
    return np.array([numbers[cell] for cell in cells])
