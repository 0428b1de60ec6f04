"""The units of time and length that coordinates come in, as UDUNITS spells them."""

import re

_PREFIXES = {"nano n": 1e-9, "micro u µ μ": 1e-6, "milli m": 1e-3, "centi c": 1e-2, "kilo k": 1e3}
_PREFIXES |= {"deci d": 0.1, "hecto h": 1e2, "mega M": 1e6}
DAY = 86400.0


def _table(base: str, others: dict[str, float]) -> dict[str, float]:
    table = {name: size for names, size in others.items() for name in names.split()}
    for unit in base.split():
        table[unit] = 1.0
        table |= {p + unit: size for prefixes, size in _PREFIXES.items() for p in prefixes.split()}
    return table


_SECONDS = _table(
    "second sec s",
    {"minute min": 60.0, "hour hr h": 3600.0, "day d": DAY, "week": 7 * DAY}
    | {"fortnight": 14 * DAY, "common_year": 365 * DAY, "leap_year": 366 * DAY},
)
_METRES = _table(
    "metre meter m",
    {"foot feet ft": 0.3048, "inch inches in": 0.0254, "yard yd": 0.9144, "mile mi": 1609.344}
    | {"nautical_mile nmile nmi": 1852.0},
)


def _size(unit: str, table: dict[str, float]) -> float | None:
    # Case tells Mm from mm, and otherwise does not matter.
    lower = unit.strip().lower()
    singular = lower.removesuffix("s") if len(lower) > 2 else lower
    return table.get(unit.strip()) or table.get(lower) or table.get(singular)


def seconds_in(unit: str) -> float | None:
    """The seconds in a unit of time, or None if it is not one of a fixed length."""
    return _size(unit, _SECONDS)


def metres_in(unit: str) -> float | None:
    """The metres in a unit of length, or None if it is not one."""
    return _size(unit, _METRES)


def unit_in_heading(heading: str) -> str:
    """``"km"`` for ``"x (km)"``, ``"x [km]"``, ``"x/km"`` or ``"x_km"``."""
    match = re.search(r"[(\[/_ ]\s*(\w+)\s*[)\]]?$", heading)
    return match[1] if match else ""
