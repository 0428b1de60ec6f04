"""How a model compares with holding the first frame."""

from dataclasses import replace
from math import inf

import torch
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.patches import Sampler
from fluxlearn.training.loop.losses import misfit
from fluxlearn.warn import warn

# A model has to remove at least a tenth of the error of holding the first frame.
NO_SKILL = 0.9
CHECKED_WINDOWS, CHECKED_CELLS = 16, 8192
# Changes below this, in model units, are round-off: there is nothing to predict.
STILL = 1e-5
# Below this variance over time, in noise variances, a frame's noise hides any change. Skill is
# then a correlation with the data of this many standard errors.
NOISE_DOMINATED, SIGNIFICANT = 2.0, 4.0


def _rms(predicted: Tensor, frames: Tensor) -> float:
    errors, scored = misfit(predicted, frames)
    value = (errors.square().sum() / scored.sum().clamp(min=1)).sqrt()
    return float(value) if value.isfinite() else inf


def holding_error(problem: InitialValueProblem, frames: Tensor) -> float:
    """The root mean square error of predicting no change."""
    return _rms(problem.start[:, :, None], frames)


@torch.no_grad()
def rollout_error(rollout: Rollout, problem: InitialValueProblem, frames: Tensor) -> float:
    """The root mean square error of ``rollout``; infinite if it blew up."""
    return _rms(rollout(problem.to(rollout.parity.device)).cpu(), frames)


def _follows_noisy_data(sampler: Sampler, window: Tensor, predicted: Tensor) -> bool:
    """Whether noise hides the data's change, and the predicted change is in it all the same."""
    windows = sampler.windows
    if windows.twin is None:
        return False
    raw = Sampler(replace(windows, targets=windows.measured), window, sampler.rng)
    measured = raw.domains(window, 0 * window, predicted.shape[2])[1]
    noise = windows.twin[0][:, window].flatten(1).std(1).clamp(min=STILL)
    expected, seen = (
        (part - part.nanmean(2, keepdim=True)).nan_to_num().flatten(1) / noise[:, None]
        for part in (predicted, measured)
    )
    hidden = seen.square().mean() < NOISE_DOMINATED
    return bool(hidden and (expected * seen).sum() > SIGNIFICANT * expected.norm())


def warn_if_unskilled(rollout: Rollout, sampler: Sampler) -> None:
    """Roll out whole windows with the model's own boundaries, and warn if that did not help."""
    windows = sampler.windows
    n_steps = windows.times.shape[1] - 1
    n_windows = min(max(CHECKED_CELLS // int(windows.extent[0].prod()), 1), CHECKED_WINDOWS)
    window, first = sampler.draw_alike(n_windows, n_steps)
    problem, frames = sampler.domains(window, first, n_steps)
    with torch.no_grad():
        predicted = rollout(problem.to(rollout.parity.device)).cpu()
    # Measured data may be predictable for a few frames only.
    spans = [slice(max(n_steps // 4, 1)), slice(None)]
    errors = [_rms(predicted[:, :, span], frames[:, :, span]) for span in spans]
    holding = [max(holding_error(problem, frames[:, :, span]), STILL) for span in spans]
    ratio = min(errors[0] / holding[0], errors[1] / holding[1])
    skilled = ratio <= NO_SKILL or errors[1] <= STILL
    if errors[1] == inf or not (skilled or _follows_noisy_data(sampler, window, predicted)):
        outcome = "blew up" if errors[1] == inf else f"has {ratio:.2f} times that error"
        warn(
            f"The model is no better than holding the first frame: on windows of the data it "
            f"{outcome}. The usual causes: time and space are swapped (the layout is trajectories, "
            "times, cells, fields); the variables are not the conserved ones (velocity for "
            "momentum, say); the boundary is wrong; or training was too short.",
            ConvergenceWarning,
        )
