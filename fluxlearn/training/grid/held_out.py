"""The windows that models are judged on."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.holdout import LONG, Split
from fluxlearn.sampling.trials import (
    BLUR,
    TRIAL_CELLS,
    Trial,
    root_mean_squares,
    run_trials,
    spread_sample,
)
from fluxlearn.sampling.windows import Windows
from fluxlearn.training.reporting.errors import offsets

# The states at which wave speeds are looked at.
N_STATES = 2048


def _blur(windows: Windows) -> NDArray | float:
    """For each field, the variance of what denoising leaves in a mean over ``BLUR`` cells."""
    if windows.recorrupted is None:
        return 0.0
    errors = windows.recorrupted[1][:, :, 0].numpy()
    blurred = ndimage.uniform_filter(errors, BLUR, axes=range(2, errors.ndim))
    return blurred.reshape(len(errors), -1).var(1)


class HeldOutWindows:
    """Single windows and long stretches of them, each forecast from its first frame."""

    def __init__(self, windows: Windows, split: Split) -> None:
        self.windows, self.apart = windows, split.apart
        short, long = (
            spread_sample(windows, windows.stretches(n, split.held_out), TRIAL_CELLS // n)
            for n in (1, LONG)
        )
        self.horizons = [short, long] if max(map(len, long)) > 1 else [short]
        # A forecast carries the errors of its start along, which is no fault of the law.
        self.excused = 2 * (offsets(windows) ** 2 / BLUR ** len(windows.sides) + _blur(windows))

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
