"""Which windows are held out, and the forecasts through them that models are judged on."""

from math import ceil
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.judging.trials import TRIAL_CELLS, Trial, blurred, run_trials, spread_sample
from fluxlearn.models.rollout import Rollout
from fluxlearn.readings.noise import NEGLIGIBLE_NOISE, NORMAL_MEDIAN, root_mean_squares
from fluxlearn.windows.stack import Windows

# With fewer windows none can be spared, and all serve for both training and judging.
FEWEST_WINDOWS = 8
# Windows in a long stretch. Fewer make a held-out one, if there would not be this many of those.
LONG, FEWEST_HELD = 5, 6
# But two stretches are enough, if in more of them waves would not cross this many cells.
CROSSED = 10

# The states at which wave speeds are looked at.
N_STATES = 2048
# Offsets are named if the roughness of the mean profile repeats this well in both halves of the
# data, and turns this sharply from cell to cell; independent offsets give 1 and -0.75.
REPEATS, TURNS = 0.5, -0.5


class Split(NamedTuple):
    """Indices of the windows to train on, of those to judge on, and whether they differ."""

    training: Tensor
    held_out: Tensor
    apart: bool


def split(windows: Windows, share: float, rng: np.random.Generator) -> Split:
    """Hold out about ``share`` of the windows, in stretches that share no frame with the rest.

    Where a held-out window and a training one meet, the earlier loses its last frame, in place.
    """
    wanted = round(share * len(windows))
    order = torch.arange(len(windows))
    if not wanted or len(windows) < FEWEST_WINDOWS:
        return Split(order, order, False)
    needed = min(ceil(CROSSED / float(windows.times[:, -1].median())), wanted // 2)
    stretches = windows.stretches(min(max(wanted // FEWEST_HELD, needed, 1), LONG))
    held = torch.zeros(len(windows), dtype=torch.bool)
    # Evenly spread, so that every run and every time of day has its share.
    for place in np.arange(rng.random(), len(stretches) * share) / share:
        held[stretches[int(place)]] = True
    for later in (windows.follows & (held != held.roll(1))).nonzero()[:, 0]:
        n_frames = max(int(windows.n_frames[later - 1]) - 1, 2)
        windows.n_frames[later - 1] = n_frames
        windows.follows[later] = False
        windows.times[later - 1, n_frames:] = windows.times[later - 1, n_frames - 1]
    return Split(order[~held], order[held], True)


class HeldOutWindows:
    """Single windows and long stretches of them, each forecast from its first frame."""

    def __init__(self, windows: Windows, split: Split) -> None:
        self.windows = windows
        self.apart = split.apart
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
        blueprint = rollout.blueprint
        sensors = rollout.blueprint.sensors
        assert sensors is not None
        trials = run_trials(rollout, self.windows, self.horizons[0])
        missed = [t.readings[:, 1:] - t.predicted[:, 1:] for t in trials]
        changed = [t.readings[:, 1:] - t.predicted[:, :1] for t in trials]
        errors = np.moveaxis(np.array([np.hstack(missed), np.hstack(changed)]), 1, -1)
        cells = np.rint(sensors.places).astype(int) % sensors.n_cells
        sizes = root_mean_squares(errors[:, :, cells]) * blueprint.units.scale
        return sizes if self.apart else np.nan * sizes


def offsets(windows: Windows) -> NDArray:
    """For each field, the standard deviation of a fixed error in each cell, or zero."""
    extent = windows.extent[0].tolist()
    found = np.zeros(len(windows.measured))
    if (windows.extent != windows.extent[0]).any() or windows.origin.any() or len(windows) < 2:
        return found
    cells = (slice(windows.halo, windows.halo + n) for n in extent)
    u = windows.measured[(slice(None), slice(None), slice(int(windows.n_frames.min())), *cells)]
    u = u[..., list(windows.sensors)] if windows.sensors else u
    if u.shape[3] < 8:
        return found
    rough = np.diff(u.mean(2).numpy(), 3, axis=2) / 20**0.5
    # Medians over the windows ignore the shocks that pass.
    one, other = (np.median(half, axis=1) for half in np.array_split(rough, 2, axis=1))
    for field, (a, b) in enumerate(zip(one, other, strict=True)):
        size = np.median(abs(a + b)) / 2 / NORMAL_MEDIAN
        a, b = (part.clip(-3 * size, 3 * size) for part in (a, b))
        power = np.mean(a * a + b * b) / 2
        if np.mean(a * b) > REPEATS * power and np.mean(a[1:] * b[:-1]) < TURNS * np.mean(a * b):
            found[field] = size if size > NEGLIGIBLE_NOISE else 0
    return found
