"""The times of a table: numbers as they are, and timestamps as seconds."""

import re

import numpy as np
import pandas as pd

from fluxlearn.io.request import Request
from fluxlearn.io.tables.cells import in_words, refuse_cells, spellings, to_points
from fluxlearn.io.tables.zones import SECOND, offsets
from fluxlearn.io.units import DAY
from fluxlearn.trajectories.names import plain_name

YEAR = 365 * DAY

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DAY = "mon|tue|wed|thu|fri|sat|sun"
_YEAR_LAST = re.compile(r"^(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_DATE = re.compile(
    rf"\d{{4}}([-/.])\d\d?\1\d\d?(?!\d)|\d{{8}}[T_ ]\d|(?=.*\d\d).*(?<![a-z])({_MONTH})", re.I
)
# 20240131, with or without 12, 1200 or 120000 after it.
_COMPACT = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))"
    r"(?:[T_ ]?([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?)?(?:\.0)?(Z| [^:]+)?"
)
# pandas refuses 24:00 and most names of zones, and reverses GMT+0100, so it gets only the date.
_CLOCK = re.compile(
    r"(?:(?P<days>(?:^-)?\d+) days?,? \+?|T?(?<![\d:+-]))(?P<h>^\d+|\d\d?):(?P<m>[0-5]\d)"
    r"(?::(?P<s>[0-5]\d(?:[.,]\d+)?)|(?P<part>[.,]\d+))?(?![\d:])\s?(?:(?P<half>[ap])\.?\s?m\b\.?)?\s?"
    r"(?:(?P<offset>(?:UTC|GMT)? ?[+-]\d\d?(?::?\d\d)?)(?: [A-Z]{3,5}$)?"
    rf"|(?P<zone>\w+/[A-Z][\w/]+|(?!{_MONTH}|{_DAY})[A-Z]{{1,5}}\b))?(?: ?\(.*\))?",
    re.IGNORECASE,
)
_WHOLE_DAYS = re.compile(r"-?\d+ days?")
MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")


def is_time_of_day(cell: str) -> bool:
    """Whether a cell is a time of day without a date, or a duration."""
    return bool(_CLOCK.fullmatch(cell) or _WHOLE_DAYS.fullmatch(cell))


def is_timestamp(cell: str) -> bool:
    """Whether a cell looks like a date or a time of day."""
    return bool(_DATE.match(cell) or _YEAR_LAST.match(cell)) or is_time_of_day(cell)


def is_date(cell: str) -> bool:
    """Whether a cell is a date without a time of day, or at the midnight that stands for none."""
    cell = MIDNIGHT.sub("", cell)
    if ":" in cell or is_time_of_day(cell):
        return False
    return is_timestamp(cell) or bool(len(cell) == 8 and _COMPACT.match(cell))


def are_compact(cells: pd.Series) -> bool:
    """Whether all cells are dates in digits alone, as 2024013112 is."""
    return all(map(_COMPACT.fullmatch, spellings(cells)))


def are_stamps(cells: pd.Series, request: Request) -> bool:
    """Whether a column of times holds dates or times of day, rather than numbers."""
    first = next(filter(None, spellings(cells)), "").partition(" [")[0]
    return bool(request.date_format) or is_timestamp(first) or are_compact(cells)


def to_times(cells: pd.Series, decimal: str, request: Request) -> np.ndarray:
    """Times as floats. Timestamps become seconds, and may end in their zone, as ``[EST]``."""
    if cells.dtype.kind in "mM":
        return ((cells - cells.min()) / SECOND).to_numpy(float, na_value=np.nan)
    if not are_stamps(cells, request):
        return _plain_times(cells, decimal, request.notes)
    cells = in_words(cells)
    form = request.date_format
    codes = pd.factorize(cells)[0]
    cells = cells.drop_duplicates()
    plain = cells.str.replace(r"\s", " ", regex=True)
    stamps, zones = plain.str.extract(r"(.+?) ?(?:\[(.*)\])?$").fillna("").T.to_numpy()
    split = pd.DataFrame([_split(stamp, form) for stamp in stamps], columns=["date", "s", "zone"])
    orders = _dates(pd.Series(stamps, dtype=object), split, form)
    if split["zone"].nunique() >= max(split["s"].nunique(), 3):
        raise ValueError(f"{stamps[0]!r} seems to be an interval. Keep only its start.")
    best = min(orders, key=lambda dates: dates.isna().sum())
    problem = "is not a timestamp of the expected form. Correct it, or pass date_format=."
    refuse_cells((best.isna() | split["s"].isna()).to_numpy(), cells, problem)
    # The order of day and month matters only if it changes the intervals.
    days = [((d - d.min()) / SECOND).to_numpy() for d in orders if d.notna().all()]
    if any(not np.array_equal(other, days[0]) for other in days):
        raise ValueError(
            f"dates like {stamps[0]!r} may have the day or the month first. Pass date_format=, "
            "such as '%d/%m/%Y %H:%M:%S'."
        )
    _check_years(days[0], split["date"].iloc[0], form, request.notes)
    seconds = days[0] + split["s"].to_numpy()
    if all(map(is_time_of_day, stamps)) and "day" not in stamps[0] and seconds.max() <= DAY:
        times = np.unique(seconds)
        gaps = np.diff(times, prepend=times[-1] - DAY)
        starts_after_a_gap = gaps[times == seconds[0]] > max(gaps[0], DAY / 24)
        if gaps[1:].max(initial=0) > DAY / 2 or starts_after_a_gap.any():
            raise ValueError("the times of day seem to pass midnight. Add the date to them.")
    zones = np.where(split["zone"] == "", zones, split["zone"])
    clocks = best + pd.to_timedelta(split["s"], unit="s") if zones.any() else best
    seconds = seconds - offsets(zones, clocks, cells, request.notes)
    return (seconds - seconds.min()).round(9)[codes]


def _check_years(seconds: np.ndarray, date: str, form: str | None, notes: list[str]) -> None:
    """Dates without their whole year come round again, and only the order of the rows shows it."""
    numbers = re.findall(r"\d+", date)
    if ("%Y" in form) if form else (not numbers or max(map(len, numbers)) > 2):
        return
    has_year = "%y" in form if form else len(numbers) > 1
    period, name = (100 * YEAR, "century") if has_year else (YEAR, "year")
    advice = "Write the years with four digits, or say what the numbers are with date_format=."
    if np.ptp(seconds) > period / 2 and (np.diff(seconds) < 0).any():
        raise ValueError(f"dates like {date!r} have no {name}, and seem to enter another. {advice}")
    if not (has_year or form):
        notes.append(f"Dates like {date!r} are read as days of one year. {advice}")


def _plain_times(cells: pd.Series, decimal: str, notes: list[str]) -> np.ndarray:
    """Numbers, with a note if they seem to be dates."""
    numbers = to_points(cells, decimal)
    times = np.sort(pd.unique(numbers))[:500]
    if len(times) < 2 or not np.isfinite(times).all():
        return numbers
    step = np.diff(times).min()
    in_seconds = abs(step * DAY - round(step * DAY)) < 0.01 and abs(step - round(step, 3)) > 1e-6
    # Spreadsheets number the days of this century from 36526 to 73051.
    if in_seconds and times[0] >= 36526 and times[-1] <= 73051:
        notes.append(
            "The times seem to be a spreadsheet's serial dates, so dt is in days. Format the "
            "column as dates to get seconds."
        )
    if plain_name(str(cells.name)) == "date" and not np.allclose(np.diff(times), step):
        notes.append(
            "The dates are read as numbers. Pass date_format=, such as '%d%m%Y' or '%Y%m'."
        )
    if (times == np.rint(times)).all() and np.ptp(np.diff(times)):
        for form in ("%H%M", "%H%M%S", "%y%m%d", "%Y%j", "%y%m%d%H", "%y%m%d%H%M"):
            digits = [f"{t:0{len(pd.Timestamp(0).strftime(form))}.0f}" for t in times]
            gaps = pd.Series(pd.to_datetime(digits, format=form, errors="coerce")).diff()[1:]
            if gaps.nunique() == 1 and gaps.notna().all():
                notes.append(f"The times are read as numbers. Are they date_format={form!r}?")
                break
    return numbers


def _split(stamp: str, form: str | None) -> tuple[str, float, str]:
    """A timestamp's date, its seconds after midnight, and its zone."""
    if (compact := _COMPACT.fullmatch(stamp)) and (not form or form.startswith("%Y%m%d")):
        stamp = "{} {}:{}:{}".format(*compact.groups("00")) + (compact[5] or "")
    if _WHOLE_DAYS.fullmatch(stamp):
        stamp += " 00:00:00"
    if not (clock := _CLOCK.search(stamp)):
        return stamp, 0.0, ""
    date = f"{stamp[: clock.start()]} {stamp[clock.end() :]}".strip(" ,_")
    if not (clock["s"] or clock["half"] or form) and (clock["part"] or not date):
        raise ValueError(
            f"{stamp!r} may be hours and minutes, or minutes and seconds. Pass "
            "date_format='%H:%M' or date_format='%M:%S'."
        )
    hour = int(clock["h"]) % 12 + 12 * (clock["half"] in "pP") if clock["half"] else int(clock["h"])
    seconds = 3600 * hour + 60 * int(clock["m"]) + float((clock["s"] or "0").replace(",", "."))
    seconds = np.nan if date and hour > 24 else seconds + DAY * int(clock["days"] or 0)
    return date, seconds, (clock["offset"] or clock["zone"] or "").strip()


def _dates(stamps: pd.Series, split: pd.DataFrame, form: str | None) -> list[pd.Series]:
    """The dates, in each order that they may be in. A format may take over the clock in `split`."""
    dates = split["date"].astype(object)

    def parse(texts: pd.Series, form: str = "mixed") -> pd.Series:
        return pd.to_datetime(texts, format=form, utc=True, errors="coerce").dt.tz_localize(None)

    if form and (of_date := re.split(r"[ T,_]*%[HI]", form)[0]) and "%M" not in of_date:
        found = parse(dates, MIDNIGHT.sub("", of_date))
        if found.notna().all() or (of_date == form and found.notna().any()):
            return [found]
    if form and (dates.any() or "%H:%M" not in form):
        whole = parse(stamps, form)
        if whole.notna().any() or re.search("%[dj]", form) or not dates.any():
            split["s"] = 0.0
            split["zone"] = "UTC" if "%z" in form.lower() else ""
            return [whole]
    if not dates.iloc[0]:
        return [parse(dates.where(dates != "", "1970"), "%Y").where(stamps != "")]
    if not (first := _YEAR_LAST.match(dates.iloc[0])):
        valid = stamps.map(is_timestamp) | stamps.str.match(_COMPACT.pattern)
        return [parse(dates.where(valid & ~dates.str.match(_YEAR_LAST.pattern), ""))]

    def respell(date: str, order: tuple[int, ...]) -> str:
        match = _YEAR_LAST.match(date)
        year, month, day = (int(match[i]) for i in order) if match else (0, 13, 0)
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        # pandas would quietly swap the day and a month above 12.
        return _YEAR_LAST.sub(f"{year}-{month:02}-{day:02}", date) if month <= 12 else ""

    # The groups that hold the year, the month and the day. Dots always put the day first.
    orders = [(4, 3, 1), (4, 1, 3), (1, 3, 4)][: 1 if first[2] == "." else 2 + (len(first[4]) == 2)]
    return [parse(dates.apply(respell, order=order)) for order in orders]
