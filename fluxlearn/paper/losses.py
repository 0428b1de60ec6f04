"""The paper's recurrent loss and its conservation penalty, and the robust loss used on patches."""

from math import inf

import torch
from torch import Tensor, nn

from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.rollout import Rollout

# How far the totals of whole domains are off, and the number of cells in one.
Remainder = tuple[Tensor, int]


def misfit(predicted: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
    """The errors, zero where ``wanted`` is NaN, and where it is not."""
    scored = ~wanted.isnan()
    return torch.where(scored, predicted - wanted.nan_to_num(), 0.0), scored


def remainders(frames: Tensor, totals: Tensor) -> Tensor:
    """How far the sums over the domain are from ``totals``: ``(n_fields, batch, n_frames)``."""
    return misfit(frames.flatten(3).sum(3), totals)[0]


class RecurrentLoss(nn.Module):
    """The paper's loss: the squared norm of the error, averaged over trajectories and frames.

    It gains ``lam**2 * R``, where ``R`` sums the squared remainder ``C`` over frames and fields,
    and averages it over trajectories. ``volume`` is that of one cell.
    """

    def __init__(self, lam: float, volume: float) -> None:
        super().__init__()
        self.lam = lam
        self.volume = volume

    def forward(self, predicted: Tensor, frames: Tensor, remainder: Remainder | None) -> Tensor:
        errors, scored = misfit(predicted, frames)
        loss = errors.square().sum() / scored.flatten(3).any(3).any(0).sum().clamp(min=1)
        if remainder is None:
            return loss
        gained = self.volume * remainder[0]
        return loss + self.lam**2 * gained.square().sum() / gained.shape[1]


class PatchLoss(nn.Module):
    """A Huber loss per cell: linear beyond ``threshold``, so a misplaced shock cannot dominate.

    Errors are in units of ``change``, the error of persistence, so a loss means
    the same on any data. The penalty is ``lam**2`` times the mean squared remainder per cell.
    """

    def __init__(self, change: float, threshold: float, lam: float) -> None:
        super().__init__()
        self.change = change
        self.threshold = threshold
        self.lam = lam

    def forward(self, predicted: Tensor, frames: Tensor, remainder: Remainder | None) -> Tensor:
        errors, scored = misfit(predicted, frames)
        squares = (errors / self.change).square()
        # The pseudo-Huber function, written so that small errors do not cancel.
        huber = squares / ((squares + self.threshold**2).sqrt() + self.threshold)
        loss = huber.sum() / scored.sum().clamp(min=1)
        if remainder is None:
            return loss
        gained, n_cells = remainder
        return loss + self.lam**2 * (gained / self.change).square().mean() / n_cells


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
