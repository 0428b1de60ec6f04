"""Bounds on future readings: the calibrated errors, and the spread of other possible forecasts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, stats

from fluxlearn.assimilation.estimation import Estimation, resumed
from fluxlearn.forecasting.error_bars import ErrorBars, signs_of_error
from fluxlearn.forecasting.forecast import first_frame, grid_ratios
from fluxlearn.forecasting.watch import Watch
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.trajectories import Trajectories, Trajectory
from fluxlearn.trajectories.spacing import frame_times

# Other forecasts that are run. They are drawn this share as far out, where they are still
# well-posed, and their differences are scaled up again.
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
    rollout, blueprint = estimation.rollout, estimation.rollout.blueprint
    units = blueprint.read_units
    starts, pasts = estimation.starts(data, history)
    states = dict(resumed(rollout, data, starts, pasts, times, watch))
    variance = {number: np.zeros_like(blueprint.values(u)) for number, u in states.items()}
    gaps = [
        _gap_errors(blueprint, run.read(0, history)) * (not bars.format_2) for run in data.starts
    ]
    n_draws = N_DRAWS if bars.spread.size or any(map(np.any, gaps)) else 0
    for draw, other in enumerate(bars.draws(rollout, n_draws, DRAW_SIZE)):
        # Each field's sign alternates at its own pace, so that no two fields always move together.
        shift = DRAW_SIZE * (-1) ** (draw >> np.arange(blueprint.n_fields) % 2)
        moved = [_moved(blueprint, *pair, shift) for pair in zip(starts.starts, gaps, strict=True)]
        unheard = Watch(units, estimation.noise, blueprint.values)
        for number, u in resumed(other, data, replace(starts, starts=moved), pasts, times, unheard):
            apart = abs(blueprint.values(u) - blueprint.values(states[number])) / DRAW_SIZE
            variance[number] += np.fmin(apart, np.subtract(units.high, units.low)) ** 2 / N_DRAWS
    for number in list(states):
        frames, spread, start = states.pop(number), variance.pop(number), starts.starts[number]
        began = frame_times(data.intervals[number], 0, history)[-1]
        leads = (times[number] - began).clip(0) / units.time
        if all("observed" in pair for pair in blueprint.sides) and not bars.format_2:
            # Once the waves that were given have crossed the domain, the start is forgotten.
            crossing = np.multiply(start.cells, grid_ratios(blueprint, data.dx)).max()
            leads = np.minimum(leads, max(crossing, bars.leads[-1]))
        first, step = first_frame(start), CHUNK // frames[0].size + 1
        parts = [
            _bounds(
                blueprint, bars, level, first, *(x[k : k + step] for x in (frames, spread, leads))
            )
            for k in range(0, len(frames), step)
        ]
        bounds = np.concatenate(parts, axis=1)
        if not bars.format_2:
            negative = (data.starts[number].read(0, history) < 0).reshape(-1, len(units.low)).any(0)
            np.maximum(bounds, np.where(bars.non_negative > negative, 0, -np.inf), out=bounds)
        yield number, bounds


def _bounds(
    blueprint: Blueprint,
    bars: ErrorBars,
    level: float,
    first: NDArray,
    frames: NDArray,
    variance: NDArray,
    leads: NDArray,
) -> NDArray:
    """Round ``frames``, which began at ``first``. ``variance`` is that of the other forecasts."""
    signs, sensors = signs_of_error(blueprint, first, frames, leads), blueprint.sensors
    centre, scale = blueprint.read(frames), blueprint.read_units.scale
    variance = sensors.sample(variance, np.array(sensors.places)) if sensors else variance
    drawn, bounds = stats.norm.ppf((1 + level) / 2) ** 2 * variance, []
    for side in (-1, 1):
        measured = side * bars.offsets(signs, leads, (1 + side * level) / 2) * scale
        bounds.append(centre + side * np.sqrt(measured.clip(0) ** 2 + drawn))
    return np.array(bounds)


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
        unread, scale = np.ma.getmaskarray(u).all(0), blueprint.units.scale[field]
        unread &= ~blueprint.obstacles.mask if blueprint.obstacles else True
        if unread.any() and field not in blueprint.given + blueprint.constants:
            steps = np.ma.concatenate([np.ma.diff(u, axis=k).ravel() for k in range(1, u.ndim)])
            slope = np.sqrt(np.mean(steps.compressed() ** 2)) if steps.count() else np.nan
            # However flat the rest is, a wave may hide in a gap as wide as half the domain.
            slope = np.fmax(slope / scale, 4 / max(unread.shape))
            near, (labels, n_gaps) = ndimage.distance_transform_edt(unread), ndimage.label(unread)
            far = 2 * np.array(ndimage.maximum(near, labels, range(n_gaps + 1)))[labels] - near
            errors[..., field] = 2**0.5 * scale * np.minimum(slope**2 * near * far, 1)
    if not sensors:
        return errors
    places, cells = np.array(sensors.places)[columns], np.arange(sensors.n_cells)
    return np.transpose([np.interp(cells, places, field) for field in errors.T])


def _moved(blueprint: Blueprint, run: Trajectory, errors: NDArray, shift: NDArray) -> Trajectory:
    """``run`` with ``shift`` times the ``errors`` added to its first frame."""
    if not errors.any():
        return run
    frames, first = (
        run.read(0, run.n_frames if blueprint.reads_later_frames else 1),
        first_frame(run),
    )
    low, high = np.minimum(blueprint.units.low, first), np.maximum(blueprint.units.high, first)
    frames = np.concatenate([[(first + shift * errors).clip(low, high)], frames[1:]])
    return replace(Trajectory(frames, (), True), inflows=run.inflows)
