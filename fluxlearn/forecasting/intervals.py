"""Bounds on future readings: the measured errors, and what gaps in X add to them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, stats

from fluxlearn.forecasting.error_bars import LAGS, ErrorBars, signs_of_error
from fluxlearn.forecasting.estimation import Estimation, Forecast
from fluxlearn.forecasting.feeds import continued, feeds, lags
from fluxlearn.forecasting.forecast import first_frame, grid_ratios
from fluxlearn.forecasting.watch import Watch
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.registry import is_upwind
from fluxlearn.models.units import Units
from fluxlearn.trajectories import Trajectories, Trajectory, fill_gaps
from fluxlearn.trajectories.spacing import frame_times

# The most forecasts that are run with other values in the gaps. Those are moved by this share of
# their errors, where they are still well-posed, and the differences are scaled up again.
N_DRAWS, DRAW_SIZE = 4, 0.5
# Bounds are worked out for about this many values at a time.
CHUNK = 50_000
# The most memory that intervals hold, in predictions: two bounds, and their arranged copies.
COPIES = 4


def intervals(
    estimation: Estimation,
    bars: ErrorBars,
    data: Trajectories,
    times: list[NDArray],
    history: int,
    level: float,
    watch: Watch,
) -> Iterator[tuple[int, NDArray]]:
    """Yield each trajectory's index, and its low and high readings ``(2, n_times, ...)``."""
    blueprint = estimation.rollout.blueprint
    units = estimation.rollout.blueprint.read_units
    forecasts = dict(estimation.forecast(data, times, history, watch))
    data = continued(blueprint, data, times, watch)
    variances = _from_gaps(estimation, bars, data, times, history, forecasts)
    for number in list(forecasts):
        made, variance = forecasts.pop(number), variances.pop(number)
        began = frame_times(data.intervals[number], 0, history)[-1]
        leads = (times[number] - began).clip(0) / units.time
        if all("observed" in pair for pair in blueprint.sides) and not bars.format_2:
            # Once the waves that were given have crossed the domain, the start is forgotten.
            crossing = np.multiply(made.start.shape[:-1], grid_ratios(blueprint, data.dx)).max()
            leads = np.minimum(leads, max(crossing, bars.leads[-1]))
        bounds = np.empty((2, *made.readings.shape))
        step = CHUNK // made.start.size + 1
        for first in range(0, len(leads), step):
            part = slice(first, first + step)
            signs = signs_of_error(blueprint, made.start, made.states[part], leads[part])
            # What a stencil network does beyond its data is anyone's guess.
            if is_upwind(blueprint.model) and not bars.format_2:
                signs = signs * _beyond(units, made.readings[part])
            widths = _widths(bars, level, signs, leads[part], variance[part]) * units.scale
            bounds[:, part] = made.readings[part] + widths
        if not bars.format_2:
            negative = (data.starts[number].read(0, history) < 0).reshape(-1, len(units.low)).any(0)
            np.maximum(bounds, np.where(bars.non_negative > negative, 0, -np.inf), out=bounds)
        yield number, bounds


def _beyond(units: Units, readings: NDArray) -> NDArray:
    """One within the training range. Beyond it, errors are taken to grow as the readings do."""
    reach = np.fmax(readings - units.low, units.high - readings)
    span = np.subtract(units.high, units.low)
    return np.fmax(reach / np.where(span > 0, span, np.inf), 1)


def _widths(
    bars: ErrorBars, level: float, signs: NDArray, leads: NDArray, variance: NDArray
) -> NDArray:
    """From a forecast to its low and its high bound, in the scales of the fields."""
    added = stats.norm.ppf((1 + level) / 2) ** 2 * variance
    widths = []
    for side in (-1, 1):
        measured = side * bars.offsets(signs, leads, (1 + side * level) / 2)
        widths.append(side * np.sqrt(measured.clip(0) ** 2 + added))
    return np.array(widths)


def _from_gaps(
    estimation: Estimation,
    bars: ErrorBars,
    data: Trajectories,
    times: list[NDArray],
    history: int,
    forecasts: dict[int, Forecast],
) -> dict[int, NDArray]:
    """The variance of each forecast's scaled readings, if the gaps in X had held other values."""
    blueprint = estimation.rollout.blueprint
    units = estimation.rollout.blueprint.read_units
    variances = {number: np.zeros_like(made.readings) for number, made in forecasts.items()}
    in_starts = [_gap_errors(blueprint, run.read(0, history)) for run in data.starts]
    pairs = zip(data.starts, data.intervals, strict=True)
    in_feeds = [_feed_errors(blueprint, bars, *pair) for pair in pairs]
    if bars.format_2:
        in_starts = [0 * errors for errors in in_starts]
    if not any(map(np.any, in_starts + in_feeds)):
        return variances

    def moved(shift: NDArray, number: int, start: Trajectory) -> Trajectory:
        return _moved(blueprint, start, in_starts[number], shift[: blueprint.n_fields])

    n_draws = min(N_DRAWS, 2**blueprint.n_fields)
    for draw in range(n_draws):
        # Each field's sign alternates at its own pace, so that no two fields always move together.
        fields = np.arange(max(blueprint.n_fields, len(units.scale)))
        shift = DRAW_SIZE * (-1) ** (draw >> fields % (n_draws // 2))
        runs = [
            _fed(blueprint, *run, shift)
            for run in zip(data.starts, data.intervals, in_feeds, strict=True)
        ]
        unheard = Watch(blueprint, estimation.noise)
        others = estimation.forecast(
            replace(data, starts=runs), times, history, unheard, partial(moved, shift)
        )
        for number, other in others:
            apart = abs(other.readings - forecasts[number].readings) / DRAW_SIZE
            # A forecast that blew up says no more than that anything may happen.
            apart = np.where(np.isfinite(apart), apart, np.subtract(units.high, units.low))
            variances[number] += (apart / units.scale) ** 2 / n_draws
    return variances


def _feed_errors(
    blueprint: Blueprint, bars: ErrorBars, run: Trajectory, intervals: float | NDArray
) -> NDArray:
    """``(n_frames, n_feeds)``: how far off the values are that stand in for gaps in the feeds.

    They are off by as much as the feed used to change in that time; and in proportion more where
    it is higher than it used to be, as in a flood.
    """
    mask = feeds(blueprint, run.cells)
    if not mask.any():
        return np.zeros(())
    series = run.read(0, run.n_frames)[:, mask]
    clock = frame_times(intervals, 0, run.n_frames)
    ages = lags(series, clock) / (blueprint.frame * blueprint.units.time)
    if not bars.changes.size:
        # Older formats do not know how fast a feed changes.
        return (ages > 0) * np.broadcast_to(blueprint.read_units.scale, mask.shape)[mask]
    changes = np.array([np.broadcast_to(row, mask.shape)[mask] for row in bars.changes])
    levels = np.broadcast_to(bars.levels, mask.shape)[mask]
    pairs = zip(ages.T, changes.T, strict=True)
    variances = [np.interp(age, np.r_[0, LAGS], np.r_[0, change**2]) for age, change in pairs]
    heights = abs(fill_gaps(series, (0,), clock)[0]) / np.where(levels > 0, levels, np.inf)
    return np.sqrt(variances).T * np.fmax(heights, 1)


def _fed(
    blueprint: Blueprint,
    run: Trajectory,
    intervals: float | NDArray,
    errors: NDArray,
    shift: NDArray,
) -> Trajectory:
    """``run`` with its feeds' gaps bridged, and moved there by ``shift`` times the ``errors``."""
    if not errors.any():
        return run
    frames = run.read(0, run.n_frames)
    mask = feeds(blueprint, run.cells)
    fields = np.nonzero(mask)[-1]
    series = fill_gaps(frames[:, mask], (0,), frame_times(intervals, 0, len(frames)))[0]
    # What was positive stays so.
    positive = (np.array(blueprint.read_units.low)[fields] >= 0) & (series >= 0)
    moved = series + shift[fields] * errors
    frames[:, mask] = np.where(positive, np.maximum(moved, DRAW_SIZE * series), moved)
    return Trajectory(frames, (), True)


def _gap_errors(blueprint: Blueprint, readings: NDArray) -> NDArray:
    """How far off a start may be where no frame of ``readings`` was read, on the model's grid.

    A straight line through a gap misses by the product of the distances to its two sides, up to
    the difference between two unrelated states.
    """
    sensors = blueprint.sensors
    if not np.isnan(readings).any():
        return np.zeros(())
    if sensors:
        columns = [k for k in np.argsort(sensors.places) if k not in sensors.inflows]
        readings = sensors.corrected(readings)[:, columns]
    errors = np.zeros((*readings.shape[1:-1], blueprint.n_fields))
    for field, u in enumerate(np.ma.masked_invalid(np.moveaxis(readings, -1, 0))):
        unread = np.ma.getmaskarray(u).all(0)
        scale = blueprint.units.scale[field]
        unread &= ~blueprint.obstacles.mask if blueprint.obstacles else True
        if unread.any() and field not in blueprint.given + blueprint.constants:
            steps = np.ma.concatenate([np.ma.diff(u, axis=k).ravel() for k in range(1, u.ndim)])
            slope = np.sqrt(np.mean(steps.compressed() ** 2)) if steps.count() else np.nan
            # However flat the rest is, a wave may hide in a gap as wide as half the domain.
            slope = np.fmax(slope / scale, 4 / max(unread.shape))
            near = ndimage.distance_transform_edt(unread)
            labels, n_gaps = ndimage.label(unread)
            far = 2 * np.array(ndimage.maximum(near, labels, range(n_gaps + 1)))[labels] - near
            errors[..., field] = 2**0.5 * scale * np.minimum(slope**2 * near * far, 1)
    if not sensors:
        return errors
    places = np.array(sensors.places)[columns]
    cells = np.arange(sensors.n_cells)
    return np.transpose([np.interp(cells, places, field) for field in errors.T])


def _moved(blueprint: Blueprint, run: Trajectory, errors: NDArray, shift: NDArray) -> Trajectory:
    """``run`` with ``shift`` times the ``errors`` added to its first frame."""
    if not errors.any():
        return run
    frames = run.read(0, run.n_frames if blueprint.reads_later_frames else 1)
    first = first_frame(run)
    low, high = np.minimum(blueprint.units.low, first), np.maximum(blueprint.units.high, first)
    frames = np.concatenate([[(first + shift * errors).clip(low, high)], frames[1:]])
    return replace(Trajectory(frames, (), True), inflows=run.inflows)
