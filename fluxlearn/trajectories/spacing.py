"""Spacings and times: checked parameters, and spacings read from coordinates."""

from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.coordinates import as_decimals, as_points, even_step, frame_intervals

# Intervals that differ by less than this share are the differences of even times in float32.
ROUND_OFF = 1e-4


def _numbers(value: Any, name: str) -> NDArray[np.float64]:
    array = np.asarray(value)
    if array.dtype == object:
        items = [v.total_seconds() if isinstance(v, timedelta) else v for v in array.flat]
        array = np.reshape(items, array.shape)
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    if array.dtype.kind not in "fiu" or array.ndim > 1 or array.size == 0:
        raise ValueError(f"{name} must be a number or a flat sequence of numbers; got {value!r}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return as_decimals(array)


def check_dx(dx: Any) -> tuple[float, ...]:
    """Return one positive spacing per axis."""
    spacing = np.atleast_1d(_numbers(dx, "dx"))
    if len(spacing) > 2:
        raise ValueError(
            f"dx has {len(spacing)} entries, but it is the spacing of a uniform grid: one number, "
            "or a pair in two dimensions. For a non-uniform grid pass positions=, or interpolate "
            "onto a uniform one."
        )
    if (spacing <= 0).any():
        raise ValueError(f"dx must be positive; got {dx!r}. It is the width of one cell.")
    return tuple(spacing.tolist())


def check_dt(dt: Any) -> float | NDArray[np.float64]:
    """Return one positive interval, or an array of them."""
    intervals = _numbers(dt, "dt")
    if (intervals <= 0).any():
        raise ValueError(
            f"dt must be positive; got {intervals.min():g}. It is the interval between frames, so "
            "their times must be increasing, none repeated. For uneven times pass "
            "dt=np.diff(times)."
        )
    return intervals if intervals.ndim else float(intervals)


def merge_even(dt: float | NDArray) -> float | NDArray:
    """One interval for an array of equal ones, so that a prediction can go on past their end."""
    if isinstance(dt, float) or np.ptp(dt) > ROUND_OFF * dt.min():
        return dt
    return float(even_step(np.concatenate([[0.0], np.cumsum(dt)])) or dt.mean())


def same_spacing(one: Any, other: Any) -> bool:
    """Whether two spacings, or the intervals that two clocks share, agree to round-off."""
    one, other = np.asarray(one), np.asarray(other)
    if one.ndim and other.ndim:
        one, other = one[: len(other)], other[: len(one)]
    return np.allclose(one, other, rtol=ROUND_OFF, atol=0)


def check_times(times: Any) -> NDArray[np.float64]:
    """Return the increasing, non-negative times of the frames to predict."""
    times = np.atleast_1d(_numbers(times, "times"))
    if times[0] < 0:
        raise ValueError(
            f"times count from the first frame and cannot be negative; got {times[0]:g}."
        )
    if (np.diff(times) <= 0).any():
        raise ValueError("times must be increasing, with none repeated: pass np.unique(times).")
    return times


def frame_times(dt: float | NDArray, start: int, stop: int) -> NDArray[np.float64]:
    """Times of the frames ``start:stop``, counted from frame ``start``."""
    if isinstance(dt, float):
        return np.arange(stop - start, dtype=np.float64) * np.float64(dt)
    if stop - 1 > len(dt):
        raise ValueError(
            f"dt holds {len(dt)} uneven intervals, but {stop} frames need {stop - 1}. Give one "
            "interval per pair of frames, or in predict say when with times=."
        )
    return np.concatenate([[0.0], np.cumsum(dt[start : stop - 1])])


def _checked_points(coordinate: NDArray, name: str, parameter: str) -> NDArray:
    points = as_points(coordinate)
    if points.dtype.kind != "f" or not np.isfinite(points).all():
        raise ValueError(
            f"The coordinate {name!r} must hold numbers or dates, none missing; or pass "
            f"{parameter}=."
        )
    return points


def dx_from_coordinate(coordinate: NDArray, name: str) -> float:
    """The spacing of two or more increasing cell centres, which must be uniform."""
    points = _checked_points(coordinate, name, "dx")
    steps = np.diff(points)
    step = even_step(points) if (steps > 0).all() else None
    if step is None:
        raise ValueError(
            f"The grid is non-uniform: the spacing of {name!r} runs from {steps.min():g} to "
            f"{steps.max():g}. Interpolate the data onto a uniform grid first."
        )
    return float(step)


def dt_from_coordinate(coordinate: NDArray, name: str) -> float | NDArray[np.float64] | None:
    """The interval between frames, or an array of them. Dates and durations give seconds."""
    points = _checked_points(coordinate, name, "dt")
    if (falling := np.diff(points) <= 0).any():
        raise ValueError(
            f"The times in {name!r} are repeated or falling at frame {np.argmax(falling) + 1}. "
            "Sort the frames and drop duplicates, so that times are increasing."
        )
    intervals = frame_intervals(points)
    return float(intervals) if isinstance(intervals, float) else intervals
