"""Bayesian linear regression that finds its own error variances and shrinkage."""

from dataclasses import dataclass

import torch
from torch import Tensor

ROUNDS = 8
# Errors follow Student's t with this many degrees of freedom, so outliers lose their pull.
DEGREES_OF_FREEDOM = 4.0
# No equation is trusted beyond float32's precision, or beyond this share of its own size.
ABSOLUTE_FLOOR, RELATIVE_FLOOR = 1e-6, 1e-3
# Bounds on the prior variance of a coefficient, in model units.
LEAST_PRIOR, MOST_PRIOR = 1e-6, 100.0


@dataclass
class Posterior:
    """The coefficients ``mean + factor @ z`` for standard normal ``z``, and the equations' weights."""

    mean: Tensor
    factor: Tensor
    weights: Tensor


def ridge(gram: Tensor, moment: Tensor, prior: Tensor) -> tuple[Tensor, Tensor]:
    """The posterior mean, and a square root of the covariance, for these prior variances."""
    spread = prior.sqrt()
    values, vectors = torch.linalg.eigh(gram * spread * spread[:, None])
    factor = spread[:, None] * vectors / (1 + values.clamp(min=0)).sqrt()
    return factor @ (factor.T @ moment), factor


def robust_regression(
    design: Tensor, target: Tensor, groups: Tensor, roughness: Tensor, signal: Tensor
) -> Posterior:
    """Fit ``design @ mean = target``.

    The error variance is ``a + b * roughness + c * signal``, and the columns of one group share
    a prior variance. Both are set by their likelihood (MacKay's evidence for the priors).
    """
    causes = torch.stack([torch.ones_like(signal), roughness, signal], dim=1)
    floors = target.new_tensor([ABSOLUTE_FLOOR, 0.0, RELATIVE_FLOOR]) ** 2
    shares = target.new_tensor([0.01 * target.square().mean(), 0.01, 0.01]) + floors
    weights = 1 / (causes @ shares)
    prior = torch.ones_like(groups, dtype=target.dtype)
    for _ in range(ROUNDS):
        weighted = design.T * weights
        mean, factor, prior = _evidence(weighted @ design, weighted @ target, groups, prior)
        squares = (target - design @ mean) ** 2
        for _ in range(ROUNDS):
            variance = causes @ shares
            weights = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM * variance + squares)
            ratio = (weights * squares / variance) @ causes / ((1 / variance) @ causes + 1e-300)
            shares = torch.maximum(shares * ratio, floors)
    return Posterior(mean, factor, weights)


def _evidence(
    gram: Tensor, moment: Tensor, groups: Tensor, prior: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    for _ in range(3):
        mean, factor = ridge(gram, moment, prior)
        determined = 1 - factor.square().sum(1) / prior
        variance = groups.bincount(mean**2) / groups.bincount(determined).clamp(min=1e-9)
        prior = variance.clamp(LEAST_PRIOR, MOST_PRIOR)[groups]
    return *ridge(gram, moment, prior), prior
