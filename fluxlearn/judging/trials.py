"""Forecasts through stretches of the training data, beside what was read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fluxlearn.forecasting.solver import solve_all
from fluxlearn.models.rollout import Rollout
from fluxlearn.readings.sample import golden_sequence
from fluxlearn.windows.patches import whole_stretch
from fluxlearn.windows.stack import Windows

# Changes below this, in model units, are round-off.
STILL = 1e-5
# Changes are averaged over this many cells: a shock's exact shape is no part of the law.
BLUR = 5
# Or over this many, if only that lets them stand out of the noise.
WIDER = (15, 45)
# The noise level is an estimate, so this share of what is taken for noise may be more or less.
NOISE_UNCERTAINTY = 0.1
# A change has to be this many times the mean square that is excused, or any law would explain it.
BEYOND_SLACK = 10
# The cells in all trials of one length.
TRIAL_CELLS = 8192
# A skill below this says only that the forecast ran away.
WORST_SKILL = -1000.0


@dataclass
class Trial:
    """One forecast, ``(n_fields, n_frames, *cells)`` from its first frame on, in model units.

    Attributes
    ----------
    readings : NaN in gaps, and where the forecast was given them
    predicted : its first frame is the start
    noise : a draw of white noise like that of the readings, or zeros
    """

    readings: NDArray
    predicted: NDArray
    noise: NDArray


def spread_sample(windows: Windows, stretches: list[list[int]], n_cells: int) -> list[list[int]]:
    """As many of the stretches as hold about ``n_cells``, from all over the data."""
    count = int(np.clip(n_cells // int(windows.extent[0].prod()), 1, len(stretches)))
    order = np.argsort(golden_sequence(len(stretches)), kind="stable")
    return [stretches[k] for k in order[:count]]


def run_trials(rollout: Rollout, windows: Windows, stretches: list[list[int]]) -> list[Trial]:
    """Forecast each stretch from its first frame, with the model's own boundaries."""
    problems, readings = zip(*(whole_stretch(windows, s) for s in stretches), strict=True)
    trials = []
    for stretch, read, made in zip(
        stretches, readings, solve_all(rollout, list(problems)), strict=True
    ):
        pair = windows.recorrupted
        draw = windows.whole(stretch, pair[0])[0] if pair else 0 * read
        trials.append(Trial(read[:, 0].double().numpy(), made.numpy(), draw[:, 0].numpy()))
    return trials


def sample_trials(rollout: Rollout, windows: Windows) -> list[Trial]:
    """Trials through single windows, from all over the data."""
    stretches = spread_sample(windows, windows.stretches(1), TRIAL_CELLS)
    return run_trials(rollout, windows, stretches)


def with_observed_ends(windows: Windows, axis: int, ends: tuple[bool, bool]) -> Windows:
    """The same windows, whose trials take these ends of ``axis`` from the data."""
    sides = list(windows.sides)
    low, high = ("observed" if end else side for end, side in zip(ends, sides[axis], strict=True))
    sides[axis] = low, high
    return replace(windows, sides=tuple(sides))


def skill(trials: list[Trial]) -> float:
    """One less the RMSE over that of persistence."""
    missed = held = count = 0.0
    for trial in trials:
        read, made = trial.readings[:, 1:], trial.predicted[:, 1:]
        if not np.isfinite(made).all():
            return WORST_SKILL
        missed += np.nansum((read - made) ** 2)
        held += np.nansum((read - trial.predicted[:, :1]) ** 2)
        count += read.size
    ratio = float(np.sqrt(max(missed, count * STILL**2) / max(held, count * STILL**2)))
    return max(1 - ratio, WORST_SKILL)


def changes(trials: list[Trial], width: int) -> tuple[NDArray, NDArray]:
    """For each field, the mean square of the change beyond noise, and of what of it is missed.

    A change is the mean over each third of a forecast, less its start, and is ``blurred``. It
    counts as none unless it is larger than its noise.
    """
    sums = np.zeros((4, len(trials[0].readings)))
    for trial in trials:
        seen = ~np.isnan(trial.readings)
        # The start stands for the first reading, without its noise.
        readings, noise = trial.readings.copy(), trial.noise.copy()
        readings[:, 0] = trial.predicted[:, 0]
        noise[:, 0] = 0
        with np.errstate(invalid="ignore", over="ignore"):
            parts = (readings, readings - trial.predicted, noise)
            found = [_change(np.where(seen, part, 0), seen, width) for part in parts]
            sums[:3] += np.square(found).reshape(3, len(seen), -1).mean(2)
        sums[3] += 1
    whole, missed, noise = np.nan_to_num(sums[:3] / sums[3], nan=inf)
    allowed = (1 + NOISE_UNCERTAINTY) * noise
    whole, missed = whole - allowed, missed - allowed
    return np.where(whole > np.maximum(STILL**2, noise), whole, 0), missed.clip(0)


def unexplained(
    trials: list[Trial], excused: Callable[[int], NDArray | float] = lambda width: 0.0
) -> NDArray:
    """For each field, the share of its change that is missed, or NaN if it shows none.

    ``excused`` gives a mean square that does not count, for the width of a blur.
    """
    shares = np.full(len(trials[0].readings), np.nan)
    for width in (BLUR, *WIDER):
        whole, missed = changes(trials, width)
        slack = excused(width)
        whole = np.where(whole > BEYOND_SLACK * slack, whole, np.nan)
        found = np.sqrt(((missed - slack) / whole).clip(0))
        shares = np.where(np.isnan(shares), found, shares)
        if not np.isnan(shares).any():
            break
    return shares


def blurred(values: NDArray, axes: range, width: int) -> NDArray:
    """Means over ``width`` cells, twice. Once would leave the shape of a shock at their ends."""
    for _ in range(2):
        values = ndimage.uniform_filter(values, width, axes=tuple(axes))
    return values


def _change(values: NDArray, seen: NDArray, width: int) -> NDArray:
    """``(n_fields, n_thirds, *cells)``. Where the start was not read, the first third stands in."""
    n_frames = values.shape[1]
    firsts = np.unique([0, *(1 + np.arange(3) * (n_frames - 1) // 3).clip(max=n_frames - 1)])
    counts = np.add.reduceat(seen.astype(int), firsts, axis=1)
    means = np.add.reduceat(values, firsts, axis=1) / counts.clip(1)
    base = np.take_along_axis(means, (counts > 0).argmax(1)[:, None], axis=1)
    read = (counts[:, 1:] > 0).astype(float)
    change, weight = (
        blurred(part, range(2, values.ndim), width) for part in ((means[:, 1:] - base) * read, read)
    )
    return change / weight.clip(1e-9)
