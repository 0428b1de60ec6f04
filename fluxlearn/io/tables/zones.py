"""Time zones, as the tz database knows them."""

import re
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from fluxlearn.io.tables.cells import refuse_cells

SECOND = pd.Timedelta(seconds=1)

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]?)((?:1[0-4]|0?\d)(?:\.\d+)?)(?::?(00|30|45))?")
_OTHER_SPELLINGS = {"Z": "UTC", "UT": "UTC", "MEZ": "CET", "MESZ": "CEST"}
_ADVICE = "Write offsets from UTC, such as +01:00."

_names = cache(available_timezones)


@cache
def _abbreviations() -> dict[str, float]:
    """Seconds ahead of UTC. Of those with several meanings, such as IST, only the American stay."""
    clocks = [
        datetime(2024, month, 1, tzinfo=ZoneInfo(name)) for name in _names() for month in (1, 7)
    ]
    rows = [(str(clock.tzinfo), clock.tzname(), clock.utcoffset() / SECOND) for clock in clocks]
    table = pd.DataFrame(rows, columns=["zone", "name", "offset"])
    plain = table.groupby("name")["offset"].transform("nunique") == 1
    table = table[table["name"].str.isalpha() & (plain | table["zone"].str.startswith("US/"))]
    known = dict(zip(table["name"], table["offset"], strict=True))
    return known | {other: known[usual] for other, usual in _OTHER_SPELLINGS.items()}


def is_zone(cell: str) -> bool:
    """Whether a cell surely names a time zone, as in EST, +01:00 or Europe/Berlin."""
    if re.fullmatch(r"(UTC|GMT) ?[+-][\d:]+|[+-](\d\d:|0\d)\d\d", cell):
        return True
    # Stations are called "Jamaica" or "Z" too.
    if "/" in cell or not cell.isalpha():
        return cell[:1].isalpha() and cell in _names()
    return len(cell) > 1 and cell.isupper() and cell in _abbreviations()


def offsets(zones: np.ndarray, clocks: pd.Series, cells: pd.Series, notes: list[str]) -> np.ndarray:
    """How many seconds each of the `clocks` is ahead of UTC. The `cells` are for messages."""
    ahead = np.zeros(len(zones))
    names = pd.unique(zones)
    if not zones.any():
        return ahead
    for name in names:
        rows = zones == name
        if offset := _OFFSET.fullmatch(name.upper()):
            size = 3600 * float(offset[2]) + 60 * int(offset[3] or 0)
            ahead[rows] = -size if offset[1] == "-" else size
        elif name.upper() in _abbreviations():
            ahead[rows] = _abbreviations()[name.upper()]
        elif name in _names():
            zoned = clocks[rows].dt.tz_localize(ZoneInfo(name), ambiguous="NaT", nonexistent="NaT")
            ahead[rows] = (clocks[rows] - zoned.dt.tz_convert(None)) / SECOND
        elif len(names) > 1 or "/" in name:
            problem = f"has the unknown time zone {name!r}" if name else "alone has no time zone"
            refuse_cells(rows, cells, f"{problem}. {_ADVICE}")
        else:
            notes.append(
                f"The time zone {name!r} is not known, so its times are taken as they stand. That "
                f"is wrong if its clocks change. {_ADVICE}"
            )
    refuse_cells(np.isnan(ahead), cells, f"is in the hour when the clocks change. {_ADVICE}")
    return ahead
