"""From a user's readings to states on the model's grid, and on into a forecast."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import chain
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import make_interp_spline

from fluxlearn.assimilation.dynamics import Dynamics
from fluxlearn.assimilation.smoother import ROUGH, Readings, smooth
from fluxlearn.forecasting.forecast import forecast, grid_ratios, hold_constants
from fluxlearn.forecasting.positivity import keep_physical
from fluxlearn.forecasting.watch import Watch
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.rollout import Rollout
from fluxlearn.observation.noise import NEGLIGIBLE_NOISE, estimate_noise
from fluxlearn.trajectories import Trajectories, Trajectory, fill_gaps
from fluxlearn.trajectories.spacing import frame_times

# With fewer frames, or fewer readings, the noise is taken to be the training data's.
ENOUGH_FRAMES, ENOUGH_READINGS = 5, 100
# Longer recordings are smoothed in pieces of about this many unknowns, which overlap by a quarter.
PIECE, LEAST_PIECE = 200_000, 12


@dataclass
class Estimation:
    """A law, and what is known of its errors and of the instrument's.

    Attributes
    ----------
    noise : of each field in training, in the user's units
    unexplained : as in the report
    learns : whether the smoother learns the sizes of the errors; in format 2 it did not
    """

    rollout: Rollout
    noise: NDArray
    unexplained: float
    learns: bool = True

    def states(self, values: NDArray, times: NDArray, dx: tuple[float, ...]) -> NDArray:
        """The states ``(n_frames, *cells, n_fields)`` behind readings, in the user's units."""
        blueprint, units = self.rollout.blueprint, self.rollout.blueprint.units
        sensors, guess, noise = blueprint.sensors, self._lines(values, times), self._noise(values)
        if blueprint.hidden:
            values, guess, noise = _with_hidden(blueprint, values, guess, noise, times, dx[0])
        noise = np.where(np.isin(range(len(noise)), blueprint.given), 0, noise)
        exact = noise < NEGLIGIBLE_NOISE * np.array(units.scale)
        if len(values) == 1 or (exact.all() and not sensors and not np.isnan(values).any()):
            return guess
        read = sensors.corrected(values) if sensors else values
        n_cells = prod(guess.shape[1:-1])
        operator = sensors.matrix() if sensors else sparse.identity(n_cells, format="csr")
        each = sensors.state_noise() if sensors else None
        each = noise if each is None else each
        flows = sensors.joining(values, times) if sensors and sensors.inflows else None
        scaled = ((read - units.shift) / units.scale).reshape(len(read), -1, read.shape[-1])
        states = (guess - units.shift) / units.scale
        length = max(PIECE // guess[0].size, LEAST_PIECE)
        margin, lines = length // 4 * (len(states) > length), states.copy()
        for first in range(0, len(states), length - margin):
            part = slice(max(first - margin, 0), first + length)
            piece = Readings(scaled[part], operator, each / units.scale, lines[part])
            if not np.isnan(piece.values).all():
                clock, spacing = times[part] / units.time, grid_ratios(blueprint, dx)
                joining = None if flows is None else flows[part]
                dynamics = Dynamics(self.rollout, piece.guess, clock, spacing, joining)
                # The guesses of a hidden field are no readings, and would mislead the likelihood.
                learns = self.learns and not blueprint.hidden
                found = smooth(dynamics, piece, self.unexplained, learns)
                states[first : part.stop] = found[first - part.start :]
        states = states * units.scale + units.shift
        hold_constants(blueprint, guess[0], states)
        keep_physical(blueprint, guess[0], states)
        return states if sensors else np.where(exact & ~np.isnan(values), values, states)

    def for_interpolation(self) -> "Estimation":
        """Without the offsets that were fitted beside a rough law, which hold its own errors."""
        blueprint, sensors = self.rollout.blueprint, self.rollout.blueprint.sensors
        if not (self.learns and self.unexplained > ROUGH and sensors and not sensors.rescaled):
            return self
        rollout = copy(self.rollout)
        rollout.blueprint = replace(blueprint, sensors=replace(sensors, offsets=()))
        return replace(self, rollout=rollout)

    def starts(self, data: Trajectories, history: int) -> tuple[Trajectories, list[NDArray]]:
        """Where forecasts begin, on the model's grid; and the estimates of each one's history.

        Those trajectories go on from the last frame of the history. Of later frames they hold the
        observed ends.
        """
        blueprint, starts, intervals, pasts = self.rollout.blueprint, [], [], []
        if history == 1 and not (blueprint.sensors or blueprint.hidden):
            return data, []
        sensors, observed = blueprint.sensors, blueprint.reads_later_frames
        for trajectory, dt in zip(data.starts, data.intervals, strict=True):
            values = trajectory.read(0, trajectory.n_frames if observed else history)
            pasts.append(self.states(values[:history], frame_times(dt, 0, history), data.dx))
            later = values[history:]
            later = sensors.on_grid(later, blueprint.changing) if sensors else later
            if blueprint.hidden:
                later = np.pad(later, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)
            start = Trajectory(np.concatenate([pasts[-1][-1:], later]), (), True)
            if sensors and sensors.inflows:
                flows = sensors.joining(values, frame_times(dt, 0, len(values)))
                start = replace(start, inflows=flows[history - 1 :])
            starts.append(start)
            intervals.append(dt if isinstance(dt, float) else dt[history - 1 :])
        return replace(data, starts=starts, targets=starts, intervals=intervals), pasts

    def forecast(
        self, data: Trajectories, times: list[NDArray], history: int, watch: Watch
    ) -> Iterator[tuple[int, NDArray]]:
        """Yield each trajectory's index and its states at ``times``, on the model's grid."""
        starts, pasts = self.starts(data, history)
        return resumed(self.rollout, data, starts, pasts, times, watch)

    def forecast_cuts(
        self, cuts: list[tuple[NDArray, NDArray]], history: int
    ) -> Iterator[tuple[int, NDArray]]:
        """``forecast`` in silence, through pairs of readings and their times from zero.

        The states begin with the last frame of the history.
        """
        blueprint = self.rollout.blueprint
        starts = [Trajectory(values, (), True) for values, _ in cuts]
        intervals: list = [np.diff(times) for _, times in cuts]
        data = Trajectories(starts, starts, intervals, blueprint.units.length, True, True, False)
        watch = Watch(blueprint.read_units, self.noise, blueprint.values)
        return self.forecast(data, [times[history - 1 :] for _, times in cuts], history, watch)

    def _lines(self, values: NDArray, times: NDArray) -> NDArray:
        sensors = self.rollout.blueprint.sensors
        lines = sensors.interpolated(values) if sensors else values
        if np.isnan(lines).any():
            lines = fill_gaps(lines, tuple(range(lines.ndim - 1)), times)[0]
        if np.isnan(lines).any():
            raise ValueError(
                f"A field of X is all NaN in the {len(values)} frame(s) that the state is "
                "estimated from. Start where every field was observed, or raise history."
            )
        return lines

    def _noise(self, values: NDArray) -> NDArray:
        """From the readings themselves if they are enough, since they may be worse or better."""
        sensors = self.rollout.blueprint.sensors
        if sensors and (each := sensors.state_noise()) is not None:
            return np.median(np.delete(each, sensors.inflows, 0), axis=0)
        read = values[:, ~np.isnan(values).all((0, *range(2, values.ndim)))]
        if len(read) < ENOUGH_FRAMES or np.isfinite(read[..., 0]).sum() < ENOUGH_READINGS:
            return self.noise
        found = estimate_noise([read])
        return np.where(found > 0, found, self.noise * np.isnan(read).any())


def _with_hidden(
    blueprint: Blueprint, values: NDArray, lines: NDArray, noise: NDArray, times: NDArray, dx: float
) -> tuple[NDArray, NDArray, NDArray]:
    """The readings, the first guess and the noise, with the hidden field's guess as its reading.

    Each of those counts so little that together they only settle its level.
    """
    hidden = blueprint.hidden
    assert hidden is not None
    if len(values) < 2:
        raise ValueError("A hidden field cannot be estimated from one frame: it needs history > 1.")
    guess = hidden.guess(lines, times, dx, blueprint.sides[0])
    uncertainty = hidden.doubt * guess[..., -1].size ** 0.5
    return np.dstack([values, guess[..., -1]]), guess, np.append(noise, uncertainty)


def resumed(
    rollout: Rollout,
    data: Trajectories,
    starts: Trajectories,
    pasts: list[NDArray],
    times: list[NDArray],
    watch: Watch,
) -> Iterator[tuple[int, NDArray]]:
    """The states at ``times``: within the history its estimates, and then the forecast."""
    if not pasts:
        yield from forecast(rollout, starts, times, watch)
        return
    clocks = [frame_times(dt, 0, len(past)) for dt, past in zip(data.intervals, pasts, strict=True)]
    ahead = [
        t[t > clock[-1] * (1 + 1e-9)] - clock[-1] for t, clock in zip(times, clocks, strict=True)
    ]
    going = [number for number, t in enumerate(ahead) if len(t)]
    chosen, intervals = [starts.starts[k] for k in going], [starts.intervals[k] for k in going]
    futures = forecast(
        rollout,
        replace(starts, starts=chosen, intervals=intervals),
        [ahead[k] for k in going],
        watch,
    )
    ended = ((number, pasts[number][:0]) for number, t in enumerate(ahead) if not len(t))
    for number, future in chain(((going[k], frames) for k, frames in futures), ended):
        past, early = pasts[number], times[number][: len(times[number]) - len(future)]
        if len(past) > 1:
            past = make_interp_spline(clocks[number], past, k=1)(early)
        yield number, np.concatenate([past[: len(early)], future])
