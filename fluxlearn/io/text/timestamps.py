"""The time column of a text table: numbers as they are, and timestamps as seconds."""

import re
from collections.abc import Iterable, Sequence
from sys import intern

import numpy as np

from fluxlearn.io.extras import require
from fluxlearn.io.text.cells import Cells, to_numbers

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d{1,2}\1\d{1,2}(?!\d).*|\d{8}T\d.*")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})(?!\d)(.*)")
_MONTH_NAME = re.compile(rf"(?=.*\d\d).*(?<![a-z])({_MONTH}).*", re.IGNORECASE)
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?)|([.,]\d+))? ?([ap]m)?", re.I)
# 20240131, with or without 1200 or 120000 after it.
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")
_ZONE = re.compile(r".*:\d\d([.,]\d+)? ?([AP]M )?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)", re.IGNORECASE)
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
HALF_A_DAY = 43200


def is_timestamp(cell: str) -> bool:
    """Whether a cell looks like a date or a time of day."""
    return any(p.fullmatch(cell) for p in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAME, _CLOCK))


def is_date(cell: str) -> bool:
    """Whether a cell is a date without a time of day, or at the midnight that stands for none."""
    cell = _MIDNIGHT.sub("", cell)
    return ":" not in cell and (
        is_timestamp(cell) or (len(cell) == 8 and bool(_COMPACT.match(cell)))
    )


def is_time_of_day(cell: str) -> bool:
    """Whether a cell is a time of day without a date."""
    return bool(_CLOCK.fullmatch(cell))


def join_times(
    dates: Cells, clocks: Cells, lines: Iterable[int], date_format: str | None
) -> np.ndarray:
    """Seconds from a column of dates and one of times of day. A format may be of either or both."""
    of_date, of_clock = (bool(re.search(p, date_format or "")) for p in ("%[djF]", "%[HIMT]"))
    if of_date and of_clock:
        stamps = [intern(f"{date} {clock}") for date, clock in zip(dates, clocks, strict=True)]
        return to_times(stamps, lines, ".", date_format)
    distinct = list(dict.fromkeys(clocks))
    seconds = (
        _parse(distinct, date_format) if date_format and of_clock else _clock_times(distinct, True)
    )
    _check_parsed(seconds, distinct, clocks, lines)
    days = to_times(dates, lines, ".", date_format if of_date else None)
    return days + _for_each(clocks, distinct, seconds)


def _check_parsed(
    seconds: np.ndarray, stamps: Sequence[str], cells: Cells, lines: Iterable[int]
) -> None:
    if np.isnan(seconds).any():
        stamp = stamps[int(np.argmax(np.isnan(seconds)))]
        line = next(line for cell, line in zip(cells, lines, strict=True) if cell == stamp)
        raise ValueError(
            f"{stamp!r} on line {line} is not a timestamp of the expected form. Correct it, or "
            "pass date_format=."
        )


def _for_each(cells: Cells, stamps: Sequence[str], seconds: np.ndarray) -> np.ndarray:
    seconds_of = dict(zip(stamps, seconds.tolist(), strict=True))
    return np.fromiter(map(seconds_of.__getitem__, cells), np.float64)


def to_times(
    cells: Cells, lines: Iterable[int], decimal: str, date_format: str | None
) -> np.ndarray:
    """Times as floats. Timestamps become seconds after the earliest."""
    compact = all(map(_COMPACT.fullmatch, cells))
    if not (date_format or compact or is_timestamp(next(iter(cells)))):
        return to_numbers(cells, lines, decimal)
    stamps = list(dict.fromkeys(cells))
    if date_format or compact:
        readings = [_parse(stamps, date_format or "mixed")]
    elif _CLOCK.fullmatch(stamps[0]):
        readings = [_clock_times(stamps)]
    else:
        if len({bool(_ZONE.fullmatch(stamp)) for stamp in stamps if is_timestamp(stamp)}) > 1:
            raise ValueError("only some timestamps have a time zone. Give one to all or none.")
        readings = [_parse(spelling, "mixed") for spelling in _spellings(stamps)]

    complete = [seconds for seconds in readings if not np.isnan(seconds).any()]
    if not complete:
        best = min(readings, key=lambda seconds: np.isnan(seconds).sum())
        _check_parsed(best, stamps, cells, lines)
    # The order of day and month matters only if it changes the intervals.
    if any(not np.array_equal(seconds, complete[0]) for seconds in complete):
        raise ValueError(
            f"dates like {stamps[0]!r} may have the day or the month first. Pass date_format=, "
            "such as '%d/%m/%Y %H:%M:%S'."
        )
    if _CLOCK.fullmatch(stamps[0]) and (np.diff(np.sort(complete[0])) > HALF_A_DAY).any():
        raise ValueError("the times of day seem to pass midnight. Add the date to them.")
    return _for_each(cells, stamps, complete[0])


def _spellings(stamps: Sequence[str]) -> list[list[str]]:
    """The stamps with the year first, once for each order that their numbers may be in."""
    first = _YEAR_LAST.fullmatch(stamps[0])
    if not first:
        return [[s if _YEAR_FIRST.fullmatch(s) or _MONTH_NAME.fullmatch(s) else "" for s in stamps]]
    # The groups that hold the year, the month and the day. Dots always put the day first.
    orders = [(4, 3, 1)]
    if first[2] != ".":
        orders += [(4, 1, 3), (1, 3, 4)] if len(first[4]) == 2 else [(4, 1, 3)]

    def respell(stamp: str, order: tuple[int, int, int]) -> str:
        match = _YEAR_LAST.fullmatch(stamp)
        if not match:
            return ""
        year, month, day = (int(match[group]) for group in order)
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        # pandas would quietly swap the day and a month above 12.
        return f"{year}-{month:02}-{day:02}{match[5]}" if month <= 12 else ""

    return [[respell(stamp, order) for stamp in stamps] for order in orders]


def _parse(stamps: Sequence[str], date_format: str) -> np.ndarray:
    pandas = require("pandas", "timestamps")
    instants = pandas.to_datetime(list(stamps), format=date_format, utc=True, errors="coerce")
    if instants.isna().all():
        return np.full(len(stamps), np.nan)
    return np.asarray((instants - instants.min()) / pandas.Timedelta(seconds=1), dtype=np.float64)


def _clock_times(stamps: Sequence[str], of_day: bool = False) -> np.ndarray:
    seconds = np.full(len(stamps), np.nan)
    for i, stamp in enumerate(stamps):
        if not (match := _CLOCK.fullmatch(stamp)):
            continue
        if match[3] is None and match[5] is None and (match[4] or not of_day):
            raise ValueError(
                f"{stamp!r} may be hours and minutes, or minutes and seconds. Pass "
                "date_format='%H:%M' or date_format='%M:%S'."
            )
        hour = int(match[1])
        if match[5]:
            hour = hour % 12 + 12 * (match[5].lower() == "pm")
        seconds[i] = 3600 * hour + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))
    return seconds if np.isnan(seconds).all() else seconds - np.nanmin(seconds)
