"""The windows that models are judged on."""

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.holdout import LONG, Split
from fluxlearn.sampling.trials import (
    TRIAL_CELLS,
    Trial,
    blurred,
    root_mean_squares,
    run_trials,
    spread_sample,
)
from fluxlearn.sampling.windows import Windows
from fluxlearn.training.reporting.errors import offsets

# The states at which wave speeds are looked at.
N_STATES = 2048


class HeldOutWindows:
    """Single windows and long stretches of them, each forecast from its first frame."""

    def __init__(self, windows: Windows, split: Split) -> None:
        self.windows, self.apart = windows, split.apart
        short, long = (
            spread_sample(windows, windows.stretches(n, split.held_out), TRIAL_CELLS // n)
            for n in (1, LONG)
        )
        self.horizons = [short, long] if max(map(len, long)) > 1 else [short]
        self.offsets = offsets(windows)

    def excused(self, width: int) -> NDArray:
        """The offsets of the later readings, and what denoising leaves in a forecast's start."""
        windows = self.windows
        # Two means over n cells leave about 2 / 3n of the variance of independent errors.
        variance = self.offsets**2 * (2 / (3 * width)) ** len(windows.sides)
        if windows.recorrupted is None:
            return variance
        left_by_denoising = windows.recorrupted[1][:, :, 0].numpy()
        errors = blurred(left_by_denoising, range(2, left_by_denoising.ndim), width)
        return variance + errors.reshape(len(errors), -1).var(1)

    def states(self, rollout: Rollout) -> Tensor:
        return self.windows.some_states()[:, :N_STATES]

    def trials(self, rollout: Rollout) -> list[list[Trial]]:
        return [run_trials(rollout, self.windows, stretches) for stretches in self.horizons]

    def sensor_errors(self, rollout: Rollout) -> NDArray:
        blueprint, sensors = rollout.blueprint, rollout.blueprint.sensors
        assert sensors is not None
        trials = run_trials(rollout, self.windows, self.horizons[0])
        missed = [t.readings[:, 1:] - t.predicted[:, 1:] for t in trials]
        changed = [t.readings[:, 1:] - t.predicted[:, :1] for t in trials]
        errors = np.moveaxis(np.array([np.hstack(missed), np.hstack(changed)]), 1, -1)
        cells = np.rint(sensors.places).astype(int) % sensors.n_cells
        sizes = root_mean_squares(errors[:, :, cells]) * blueprint.units.scale
        return sizes if self.apart else np.nan * sizes
