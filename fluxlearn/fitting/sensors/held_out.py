"""The readings of sensors that models are judged on."""

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.fitting.sensors.misfit import Misfit, sensor_noise
from fluxlearn.fitting.sensors.record import Record
from fluxlearn.fitting.sensors.simulation import plan_course
from fluxlearn.forecasting.estimation import Estimation
from fluxlearn.judging.trials import Trial
from fluxlearn.models.rollout import Rollout
from fluxlearn.readings.noise import root_mean_squares


class HeldOutRecord:
    """Stretches of forecasts that run through the record, just as ``predict`` makes them.

    Those know no inner reading after their start, while persistence is renewed for each trial.
    """

    def __init__(self, record: Record, sides: tuple[str, str], speed: float) -> None:
        self.record = record
        self.course = plan_course(record, sides, speed)
        self.misfit = Misfit(record, self.course, False)
        seen = np.isfinite(self.misfit.readings).any((1, 2))
        self.apart = bool((self.misfit.held_out & seen).any())

    def excused(self, width: int) -> float:
        return 0.0

    def states(self, rollout: Rollout) -> Tensor:
        blueprint = rollout.blueprint
        values = self.record.some_values()
        states = blueprint.sensors.states(values) if blueprint.sensors else values
        return blueprint.units.to_model(states)

    def trials(self, rollout: Rollout) -> list[list[Trial]]:
        record = self.record
        misfit = self.misfit
        frames = self.course.frames
        predicted = self._predicted(rollout)
        noise = sensor_noise(record, misfit.readings - predicted)
        draw = noise * np.random.default_rng(0).standard_normal(predicted.shape)
        (n_cells,) = rollout.blueprint.cells
        unit = misfit.usual * misfit.spread
        cells = np.rint(np.array(record.instrument.places) / record.length * (n_cells - 1))
        scored = np.isfinite(misfit.readings).any((0, 2))
        cells = cells.astype(int)[scored]

        def on_grid(first: NDArray | float, later: NDArray) -> NDArray:
            values = np.full((1 + len(later), n_cells, later.shape[2]), np.nan)
            values[0, cells] = (first / unit)[scored]
            values[1:, cells] = (later / unit)[:, scored]
            return np.moveaxis(values, 2, 0)

        def trial(rows: NDArray) -> Trial:
            start = record.filled[frames[rows[0]] - 1]
            readings = on_grid(np.nan, misfit.readings[rows] + 0 * start)
            made = np.nan_to_num(on_grid(start, predicted[rows]))
            return Trial(readings, made, np.nan_to_num(on_grid(0, draw[rows])))

        rows = np.flatnonzero((misfit.held_out | (not self.apart)) & self.course.counted)
        return [
            [trial(part) for part in np.split(rows, np.flatnonzero(breaks) + 1)]
            for breaks in (np.diff(frames[rows]) != 1, np.diff(misfit.windows[rows]))
        ]

    def sensor_errors(self, rollout: Rollout) -> NDArray:
        misfit = self.misfit
        frames = self.course.frames
        begins = np.diff(frames, prepend=-2) != 1
        begins |= np.diff(misfit.held_out & self.course.counted, prepend=False)
        starts = self.record.filled[np.maximum.accumulate(np.where(begins, frames - 1, 0))]
        errors = misfit.readings - np.array([self._predicted(rollout), starts])
        return root_mean_squares(np.where(misfit.held_out[:, None, None], errors, np.nan))

    def _predicted(self, rollout: Rollout) -> NDArray:
        """The readings at the frames of the course."""
        record = self.record
        blueprint = rollout.blueprint
        cuts = []
        for piece in self.course.pieces:
            values = record.as_passed(record.filled[piece])
            cuts.append((values, record.times[piece] - record.times[piece[0]]))
        estimation = Estimation(rollout, np.zeros(record.readings.shape[2]), 0.0)
        readings = np.concatenate([made.readings[1:] for made in estimation.forecast_cuts(cuts, 1)])
        return readings if blueprint.sensors else readings[:, record.columns]
