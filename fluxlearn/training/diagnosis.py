"""The errors of a model and of persistence, on one batch."""

from math import inf

import torch
from torch import Tensor

from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.rollout import Rollout
from fluxlearn.training.loop.losses import misfit


def _rms(predicted: Tensor, frames: Tensor) -> float:
    errors, scored = misfit(predicted, frames)
    value = (errors.square().sum() / scored.sum().clamp(min=1)).sqrt()
    return float(value) if value.isfinite() else inf


def persistence_error(problem: InitialValueProblem, frames: Tensor) -> float:
    """The root mean square error of persistence, which predicts no change."""
    return _rms(problem.start[:, :, None], frames)


@torch.no_grad()
def error_scales(
    rollout: Rollout, problem: InitialValueProblem, frames: Tensor
) -> tuple[float, float]:
    """The error of persistence, and that of ``rollout`` as a share of it, up to one."""
    change = persistence_error(problem, frames) or 1.0
    error = _rms(rollout(problem.to(rollout.parity.device)).cpu(), frames)
    return change, min(max(error / change, 1e-3), 1.0)
