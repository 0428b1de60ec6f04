"""Observed ends and inflows, which feed a forecast at every frame; and where they did not read."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fluxlearn.forecasting.watch import Watch
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.edges import observed_widths, rim
from fluxlearn.numerics.stepping import TIME_TOLERANCE
from fluxlearn.trajectories import Trajectories, Trajectory
from fluxlearn.trajectories.spacing import frame_times

# Past the end of a record, each added frame is this many times as far from it as the one before.
GROWTH = 1.2
# A feed is dead once its ``lags`` pass this many usual intervals, as in a gap of more than five.
DEAD = 1.25


def feeds(blueprint: Blueprint, cells: tuple[int, ...]) -> NDArray:
    """Which readings of a frame ``(*cells, n_fields)`` are feeds."""
    sensors = blueprint.sensors
    n_fields = len(blueprint.read_units.scale)
    fields = np.isin(range(n_fields), blueprint.read_given, invert=True)
    if not sensors:
        ends = rim(cells, observed_widths(blueprint.sides)).numpy()
        if blueprint.obstacles:
            ends = ends & ~blueprint.obstacles.mask
        return ends[..., None] & fields
    if sensors.flux_field is not None:
        fields &= np.isin(range(n_fields), sensors.law_fields)
    mask = sensors.given(blueprint.sides[0])[:, None] & fields
    mask[list(sensors.inflows)] = np.arange(n_fields) == sensors.flow_field
    return mask


def lags(series: NDArray, times: NDArray) -> NDArray:
    """How old the value is that stands in for each entry of ``(n_frames, n)``; zero if it was read.

    A line between readings that are ``a`` before and ``b`` after is as far off as one reading that
    is ``a b / (a + b)`` old, if the series wanders at random.
    """
    clock = np.broadcast_to(times[:, None], series.shape)
    unread = np.isnan(series)
    before = np.maximum.accumulate(np.where(unread, -np.inf, clock))
    after = np.minimum.accumulate(np.where(unread, np.inf, clock)[::-1])[::-1]
    with np.errstate(divide="ignore"):
        return 1 / (1 / (clock - before) + 1 / (after - clock))


def continued(
    blueprint: Blueprint, data: Trajectories, times: list[NDArray], watch: Watch
) -> Trajectories:
    """``data`` with empty frames up to the last of the ``times``. The watch hears of gaps."""
    if not (data.timed and (blueprint.inflows or np.any(observed_widths(blueprint.sides)))):
        return data
    runs, intervals = list(data.starts), list(data.intervals)
    for number, (run, wanted) in enumerate(zip(data.starts, times, strict=True)):
        clock = frame_times(intervals[number], 0, run.n_frames)
        _look_for_dead_feeds(blueprint, run, clock, wanted[-1], watch)
        if wanted[-1] <= clock[-1] * (1 + TIME_TOLERANCE):
            continue
        watch.ended = float(clock[-1])
        step = blueprint.frame * blueprint.units.time
        count = max(np.log((wanted[-1] - clock[-1]) / step) / np.log(GROWTH), 0)
        later = clock[-1] + step * np.unique(np.ceil(GROWTH ** np.arange(count + 1)))
        empty = np.full((len(later), *run.cells, run.n_fields), np.nan)
        runs[number] = Trajectory(np.concatenate([run.read(0, run.n_frames), empty]), (), True)
        intervals[number] = np.diff(np.r_[clock, later])
    return replace(data, starts=runs, intervals=intervals)


def _look_for_dead_feeds(
    blueprint: Blueprint, run: Trajectory, clock: NDArray, last: float, watch: Watch
) -> None:
    mask = feeds(blueprint, run.cells)
    n_needed = min(int(np.searchsorted(clock, last * (1 - TIME_TOLERANCE))) + 1, len(clock))
    if not np.isnan(run.read(0, n_needed)[:, mask]).any():
        return
    series = run.read(0, len(clock))[:, mask]
    ages = lags(series, clock)[:n_needed]
    for place, readings, age in zip(np.argwhere(mask), series.T, ages.T, strict=True):
        steps = np.diff(clock[~np.isnan(readings)])
        usual = np.median(steps) if len(steps) > 1 else blueprint.frame * blueprint.units.time
        if age.max() > DEAD * usual:
            watch.dead[tuple(place[:-1].tolist())] = float(clock[age.argmax()])
