"""From a user's readings to states on the model's grid, and on into a forecast."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import chain
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import make_interp_spline

from fluxlearn.forecasting.dynamics import Dynamics
from fluxlearn.forecasting.feeds import continued
from fluxlearn.forecasting.forecast import first_frame, forecast, grid_ratios, hold_constants
from fluxlearn.forecasting.lasting_errors import carried_on
from fluxlearn.forecasting.positivity import keep_physical
from fluxlearn.forecasting.smoother import POOR_LAW, Readings, smooth
from fluxlearn.forecasting.watch import Watch
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.rollout import Rollout
from fluxlearn.readings.noise import NEGLIGIBLE_NOISE, estimate_noise
from fluxlearn.trajectories import Trajectories, Trajectory, fill_gaps
from fluxlearn.trajectories.spacing import frame_times

# With fewer frames, or fewer readings, the noise is taken to be the training data's.
ENOUGH_FRAMES, ENOUGH_READINGS = 5, 100
# Longer recordings are smoothed in pieces of about this many unknowns, which overlap by a quarter.
PIECE, LEAST_PIECE = 200_000, 12
# The share unexplained that is assumed if the fit could not tell, or left no report.
UNKNOWN_SHARE = 0.1
# The errors in a history are carried on for up to this many frames, and then held.
LONGEST_MEMORY = 2000


class Forecast(NamedTuple):
    """Of one trajectory, in the user's units.

    Attributes
    ----------
    start : the state at the last frame of the history, on the model's grid
    states : those at the wanted times
    readings : what the instrument would read then
    """

    start: NDArray
    states: NDArray
    readings: NDArray


@dataclass
class Estimation:
    """A law, and what is known of its errors and of the instrument's.

    Attributes
    ----------
    noise : of each field in training, in the user's units
    unexplained : as in the report
    learns : whether the smoother learns the sizes of the errors; in format 2 it did not
    memory : as in ``ErrorBars``
    """

    rollout: Rollout
    noise: NDArray
    unexplained: float
    learns: bool = True
    memory: NDArray | None = None

    def __post_init__(self) -> None:
        if np.isnan(self.unexplained):
            self.unexplained = UNKNOWN_SHARE

    def states(self, values: NDArray, times: NDArray, dx: tuple[float, ...]) -> NDArray:
        """The states ``(n_frames, *cells, n_fields)`` behind readings, in the user's units."""
        blueprint = self.rollout.blueprint
        units = self.rollout.blueprint.units
        sensors = blueprint.sensors
        guess = self._lines(values, times)
        noise = self._noise(values)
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
        margin = length // 4 if len(states) > length else 0
        lines = states.copy()
        for first in range(0, len(states), length - margin):
            part = slice(max(first - margin, 0), first + length)
            piece = Readings(scaled[part], operator, each / units.scale, lines[part])
            if not np.isnan(piece.values).all():
                clock = times[part] / units.time
                spacing = grid_ratios(blueprint, dx)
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
        blueprint = self.rollout.blueprint
        sensors = self.rollout.blueprint.sensors
        if not (self.learns and self.unexplained > POOR_LAW and sensors and not sensors.rescaled):
            return self
        rollout = copy(self.rollout)
        rollout.blueprint = replace(blueprint, sensors=replace(sensors, offsets=()))
        return replace(self, rollout=rollout)

    def forecast(
        self,
        data: Trajectories,
        times: list[NDArray],
        history: int,
        watch: Watch,
        move: Callable[[int, Trajectory], Trajectory] | None = None,
    ) -> Iterator[tuple[int, Forecast]]:
        """Yield each trajectory's index and its forecast. ``move`` may alter each start first."""
        blueprint = self.rollout.blueprint
        data = continued(blueprint, data, times, watch)
        # A line that is fed forgets its start. What lasts there is the error at each sensor.
        routed = history > 1 and self.memory is not None and self.memory.size > 0
        starts, pasts = self._starts(data, history, routed)
        if move:
            starts = replace(starts, starts=[move(*pair) for pair in enumerate(starts.starts)])
        wanted = times
        if routed:
            clocks = [frame_times(dt, 0, history) for dt in data.intervals]
            wanted = [np.union1d(*pair) for pair in zip(clocks, times, strict=True)]
        for number, states in _resumed(self.rollout, data, starts, pasts, wanted, watch):
            start = first_frame(starts.starts[number])
            readings = blueprint.read(states)
            if routed:
                past, later = (np.searchsorted(wanted[number], t[number]) for t in (clocks, times))
                errors = data.starts[number].read(0, history) - readings[past]
                start = states[past[-1]]
                states = states[later]
                readings = self._corrected(readings[later], times[number], errors, clocks[number])
            watch.cover(blueprint.read(start), readings)
            yield number, Forecast(start, states, readings)

    def forecast_cuts(self, cuts: list[tuple[NDArray, NDArray]], history: int) -> list[Forecast]:
        """``forecast`` in silence, through pairs of readings and their times from zero.

        Each begins with the last frame of the history.
        """
        blueprint = self.rollout.blueprint
        starts = [Trajectory(values, (), True) for values, _ in cuts]
        intervals: list = [np.diff(times) for _, times in cuts]
        data = Trajectories(starts, starts, intervals, blueprint.units.length, True, True, False)
        times = [times[history - 1 :] for _, times in cuts]
        found = dict(self.forecast(data, times, history, Watch(blueprint, self.noise)))
        return [found[number] for number in range(len(cuts))]

    def _starts(
        self, data: Trajectories, history: int, routed: bool
    ) -> tuple[Trajectories, list[NDArray]]:
        """Where forecasts begin, on the model's grid; and the states up to there.

        They go on from the last frame of the history, or from its first if they are ``routed``. Of
        later frames they hold what is given.
        """
        blueprint = self.rollout.blueprint
        starts = []
        intervals = []
        pasts = []
        if history == 1 and not (blueprint.sensors or blueprint.hidden):
            return data, []
        sensors = blueprint.sensors
        observed = blueprint.reads_later_frames
        for trajectory, dt in zip(data.starts, data.intervals, strict=True):
            values = trajectory.read(0, trajectory.n_frames if observed else history)
            shown = values[:history], frame_times(dt, 0, history)
            past = self._lines(*shown)[:1] if routed else self.states(*shown, data.dx)
            later = values[len(past) :]
            later = sensors.on_grid(later, blueprint.changing) if sensors else later
            if blueprint.hidden:
                later = np.pad(later, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)
            start = Trajectory(np.concatenate([past[-1:], later]), (), True)
            if sensors and sensors.inflows:
                flows = sensors.joining(values, frame_times(dt, 0, len(values)))
                start = replace(start, inflows=flows[len(past) - 1 :])
            pasts.append(past)
            starts.append(start)
            intervals.append(dt if isinstance(dt, float) else dt[len(past) - 1 :])
        return replace(data, starts=starts, targets=starts, intervals=intervals), pasts

    def _corrected(
        self, readings: NDArray, times: NDArray, errors: NDArray, clock: NDArray
    ) -> NDArray:
        """``readings`` at ``times``, plus what is left then of the ``errors`` at ``clock``."""
        assert self.memory is not None
        blueprint = self.rollout.blueprint
        step = blueprint.frame * blueprint.units.time
        # The memory counts in training frames, whatever the frames of X are.
        frames = np.rint((clock - clock[-1]) / step).astype(int)
        known = np.full((1 - frames[0], *errors.shape[1:]), np.nan)
        known[frames - frames[0]] = errors
        ahead = ((times - clock[-1]) / step).clip(frames[0], LONGEST_MEMORY)
        series = carried_on(self.memory, known, len(known) + max(int(ahead[-1]), 0) + 1)
        lasting = make_interp_spline(frames[0] + np.arange(len(series)), series, k=1)(ahead)
        never_negative = np.array(blueprint.read_units.low) >= 0
        return np.maximum(
            readings + lasting, np.where(never_negative, readings.clip(max=0), -np.inf)
        )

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


def _resumed(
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
        past = pasts[number]
        early = times[number][: len(times[number]) - len(future)]
        if len(past) > 1:
            past = make_interp_spline(clocks[number], past, k=1)(early)
        yield number, np.concatenate([past[: len(early)], future])
