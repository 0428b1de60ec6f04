"""Spacings from coordinates that were stored in single precision or printed to a few digits."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

# Points that stray from an even grid by less than this share of a step are on it.
NEGLIGIBLE = 1e-3
# Rounding explains unevenness only while the last digit is this small a share of a step:
# 0, 1, 3, 4 has a point missing, and is not 4/3 rounded.
COARSEST_ROUNDING = 1 / 3
# A few frames show too little of a pattern, and uneven frames are allowed, so ask more of them.
FEW_FRAMES, COARSEST_ROUNDING_OF_FEW = 8, 1 / 20
# A reading this share of an interval from a regular time is late. Sensors that take turns are
# further off, and on a regular clock all but a few readings are that near.
LATE, MOSTLY = 0.1, 0.9
# Times above this are seconds since 1970, which a logger's clock gave.
UNIX_TIME = 1e9
_ROUND_STEPS = (86400, 3600, 900, 300, 60, *(10.0**-n for n in range(-1, 10)))


def as_points(coordinate: np.ndarray) -> np.ndarray:
    """A coordinate as floats. Dates and durations become seconds after the first."""
    first = next(filter(_is_time, coordinate), None) if coordinate.dtype == object else None
    if first is not None:
        return np.array([_seconds_after(first, t) if _is_time(t) else np.nan for t in coordinate])
    if coordinate.dtype.kind in "mM":
        return (coordinate - coordinate[0]) / np.timedelta64(1, "s")
    if coordinate.dtype.kind in "iu":
        # Nanoseconds since 1970 have more digits than a float keeps.
        wide = coordinate.astype(np.int64 if coordinate.dtype.kind == "i" else np.uint64)
        return (wide - wide.min()).astype(np.float64)
    return coordinate


def _is_time(item: Any) -> bool:
    """Whether this is a date of any calendar or a duration, and not pandas' missing one."""
    return (hasattr(item, "year") or isinstance(item, timedelta)) and item == item


def _seconds_after(first: Any, item: Any) -> float:
    if isinstance(first, datetime) and bool(first.tzinfo) != bool(item.tzinfo):
        raise ValueError("Only some of the dates have a time zone. Give one to all or to none.")
    if getattr(first, "tzinfo", None):
        # Python subtracts dates of one zone by their wall clocks, which jump in summer.
        first, item = first.astimezone(UTC), item.astimezone(UTC)
    return (item - first).total_seconds()


def as_decimals(values: np.ndarray) -> np.ndarray:
    """Float64 by way of the shortest decimal, so that ``float32(0.1)`` means 0.1."""
    single = values.dtype.kind == "f" and values.dtype.itemsize < 8
    return (values.astype(np.float32).astype(str) if single else values).astype(np.float64)


def even_step(points: np.ndarray, coarsest: float = COARSEST_ROUNDING) -> float | None:
    """The step of two or more rising points, or None if rounding cannot explain their gaps."""
    single = points.dtype.kind == "f" and points.dtype.itemsize < 8
    eps = float(np.finfo(points.dtype if single else np.float64).eps)
    x = points.astype(np.float64)
    offsets = x - x[0]
    index = np.arange(len(x))
    step = offsets[-1] / index[-1]
    if not step > 0:
        return None
    stray = float(np.abs(offsets - step * index).max())
    noise = eps * float(np.abs(x).max())
    if stray > NEGLIGIBLE * step:
        # A clock that adds its step in single precision drifts, though every gap is right.
        drifts = np.ptp(np.diff(x)) <= 2 * noise <= coarsest * step
        units = [2 * noise, *_last_digits(points)]
        if not drifts and not any(stray <= 1.001 * u and u <= coarsest * step for u in units):
            return None
        step = np.polyfit(index, offsets, 1)[0]
    return _shortest_decimal(float(step), (2 * stray + noise) / index[-1])


def _last_digits(points: np.ndarray) -> tuple[float, float]:
    """The unit of the last digit, had the points been cut to decimals or to significant digits."""
    digits, exponents = [], []
    for point in points[points != 0]:
        text = np.format_float_scientific(point, precision=12, trim="-")
        mantissa, exponent = text.lstrip("-").split("e")
        digits.append(len(mantissa.replace(".", "").rstrip("0")))
        exponents.append(int(exponent))
    last = min(exponent - n + 1 for exponent, n in zip(exponents, digits, strict=True))
    return 10.0**last, 10.0 ** (max(exponents) - max(digits) + 1)


def _shortest_decimal(value: float, uncertainty: float) -> float:
    """0.1 for 0.10000000149, where so short a number would be unlikely to fit by chance."""
    short = round(value, -int(np.ceil(np.log10(20 * uncertainty))))
    return short if short > 0 and abs(short - value) <= uncertainty else value


def cell_width(points: np.ndarray, axis: str) -> float | None:
    """The spacing of rising cell positions; None for a single cell."""
    if len(points) < 2:
        return None
    step = even_step(points)
    if step is None:
        gaps = np.diff(points)
        raise ValueError(
            f"the grid is non-uniform: steps in {axis} run from {gaps.min():g} to {gaps.max():g}. "
            "Interpolate the data onto a uniform grid, or, if the positions were rounded, save "
            "them with more digits."
        )
    return step


def frame_intervals(times: np.ndarray) -> float | np.ndarray | None:
    """One interval if rising times are even, else all ``n_times - 1``; None for a single frame."""
    if len(times) < 2:
        return None
    few = len(times) < FEW_FRAMES
    step = even_step(times, COARSEST_ROUNDING_OF_FEW if few else COARSEST_ROUNDING)
    return np.diff(as_decimals(times)) if step is None else step


def is_uneven(points: np.ndarray) -> bool:
    """Whether the gaps between rising points differ by more than rounding."""
    return isinstance(frame_intervals(points), np.ndarray)


def rounded_step(times: np.ndarray, scale: float) -> float | None:
    """The roundest step of an even clock that would be stored as these float32 times, if any.

    The times are multiplied by `scale`, so that the step can be round in seconds.
    """
    offsets = (times.astype(np.float64) - float(times[0])) * scale
    index = np.arange(len(times))
    resolution = float(np.spacing(np.abs(times).max())) * scale
    fitted = float(np.polyfit(index, offsets, 1)[0])
    if np.ptp(np.diff(offsets)) == 0 and offsets[1].is_integer():
        return float(offsets[1])
    for step in [*(round(round(fitted / unit) * unit, 9) for unit in _ROUND_STEPS), fitted]:
        if step > 0 and np.ptp(offsets - step * index) <= 1.001 * resolution:
            return float(step)
    return None


def lattice_places(points: np.ndarray) -> np.ndarray | None:
    """The indices of rising points on an even grid that has holes, or None if they are on none."""
    gaps = np.diff(points)
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    places = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
    step = (points[-1] - points[0]) / places[-1]
    stray = np.abs(points - points[0] - step * places).max()
    rounding = [u for u in _last_digits(points) if u <= COARSEST_ROUNDING_OF_FEW * step]
    on_lattice = stray <= max([NEGLIGIBLE * step, *rounding]) and places[-1] < 2**53
    return places.astype(np.int64) if on_lattice else None


def on_time(
    times: np.ndarray,
    places: np.ndarray,
    runs: Sequence[np.ndarray | slice],
    dated: bool,
    notes: list[str],
) -> np.ndarray:
    """The times of readings, with those that are slightly early or late on the regular times.

    `places` numbers each reading's sensor, and `runs` holds the readings of each run. Plain
    numbers that all sensors share may be a solver's uneven frames, and are left alone.
    """
    clocks = [np.sort(pd.unique(times[rows])) for rows in runs]
    if not np.isfinite(times).all() or not any(map(is_uneven, clocks)):
        return times
    gaps = []
    for rows in runs:
        order = np.lexsort((times[rows], places[rows]))
        gaps.append(np.diff(times[rows][order])[np.diff(places[rows][order]) == 0])
    step = _usual_step(np.concatenate(gaps), max(map(np.ptp, clocks)))
    if step is None:
        return times
    regular = times.copy()
    for rows, clock in zip(runs, clocks, strict=True):
        own = times[rows] - clock[0]
        phase = step * np.angle(np.exp(2j * np.pi * own / step).mean()) / (2 * np.pi)
        frames = np.rint((own - phase) / step)
        near = np.abs(own - phase - step * frames) <= LATE * step
        # Of two readings by one sensor, neither is the late one.
        slots = np.unique(frames * (places.max() + 1) + places[rows], return_inverse=True)[1]
        near &= np.bincount(slots, near)[slots] == 1
        by_a_clock = (dated or clock[0] > UNIX_TIME) and len(clock) >= FEW_FRAMES
        disagree = len(np.unique(own[near])) > len(np.unique(frames[near]))
        if near.mean() >= MOSTLY and (by_a_clock or disagree):
            usual = np.quantile((own - step * frames)[near], 0.5, method="lower")
            regular[rows] = np.where(near, clock[0] + usual + step * frames, times[rows])
    if (shift := np.abs(regular - times).max()) > NEGLIGIBLE**2 * step:
        notes.append(f"Readings up to {shift:.3g} early or late are put on times {step:g} apart.")
        return regular
    return times


def _usual_step(gaps: np.ndarray, span: float) -> float | None:
    """The roundest interval that explains most gaps between a sensor's readings."""
    if not len(gaps) or not (rough := np.median(gaps)) > 0:
        return None
    counts = np.rint(gaps / rough)
    usual = (counts > 0) & (counts <= 2) & (np.abs(gaps - counts * rough) <= 4 * LATE * rough)
    if not usual.any():
        return None
    step = float(gaps[usual].sum() / counts[usual].sum())
    # Each unbroken stretch of readings blurs the estimate by one delay.
    delay = np.abs(gaps - counts * step)[usual].max()
    blur = delay * (step / span + np.sqrt((~usual).sum()) / counts[usual].sum())
    rounded = (round(round(step / unit) * unit, 9) for unit in _ROUND_STEPS)
    return next((r for r in rounded if r > 0 and abs(r - step) <= blur), step)
