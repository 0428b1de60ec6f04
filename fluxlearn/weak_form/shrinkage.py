"""Prior variances of the coefficients, chosen by how likely they make the data."""

from itertools import product
from math import log

import torch
from torch import Tensor

from fluxlearn.models.features import N_BANDS, QUADRATIC
from fluxlearn.weak_form.likelihood import Likelihood

ROUNDS = 12
# Bounds on a prior variance, in model units.
LEAST_PRIOR, MOST_PRIOR = 1e-6, 100.0
# Standard deviations tried for the quadratic terms and for the gentlest units, and the share of
# the latter that is left for the steepest units.
QUADRATIC_SIZES = (0.001, 0.01, 0.03, 0.1, 0.3, 1.0)
NEURAL_SIZES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
DECAYS = (0.01, 0.1, 1.0)
PRIORS_AT_ONCE = 18


def group_priors(fit: Likelihood, groups: Tensor) -> Tensor:
    """The most likely prior variances, shared within each group (MacKay's iteration)."""
    prior = torch.ones_like(fit.moment)
    for _ in range(ROUNDS):
        mean, factor = fit.posterior(prior)
        determined = groups.bincount(1 - factor.square().sum(1) / prior)
        variance = groups.bincount(mean**2) / determined.clamp(min=1e-9)
        prior = variance.clamp(LEAST_PRIOR, MOST_PRIOR)[groups]
    return prior


def average_over_smoothness(
    fit: Likelihood, prior: Tensor, bands: Tensor
) -> tuple[Tensor, Tensor, float]:
    """The posterior mean and covariance factor, averaged over how curved the flux might be.

    The third result is twice the log evidence: the chi-squared gained, less the cost of the fit.

    Under noise the single most likely prior jumps about, and now and then puts a kink in the
    flux. ``bands`` gives each column's band in ``StateFeatures``; columns below ``QUADRATIC``
    keep their ``prior``.
    """
    steepness = (bands - QUADRATIC - 1).to(prior) / (N_BANDS - 1)
    spreads = torch.stack(
        [
            torch.where(bands > QUADRATIC, neural * decay**steepness, quadratic)
            for quadratic, neural, decay in product(QUADRATIC_SIZES, NEURAL_SIZES, DECAYS)
        ]
    ).where(bands >= QUADRATIC, prior.sqrt())
    pieces = [_evidence(fit, some) for some in spreads.split(PRIORS_AT_ONCE)]
    evidence, means = (torch.cat(piece) for piece in zip(*pieces, strict=True))
    weights = evidence.softmax(0)
    overall = float(evidence.logsumexp(0)) - log(len(evidence))
    return weights @ means, fit.posterior((weights @ spreads) ** 2)[1], 2 * overall


def _evidence(fit: Likelihood, spreads: Tensor) -> tuple[Tensor, Tensor]:
    """The log evidence and the posterior mean for each row of prior standard deviations."""
    precision = fit.gram * spreads[:, None] * spreads[:, :, None]
    # The slight excess on the diagonal covers the round-off in the Gram matrix.
    diagonal = precision.diagonal(0, 1, 2)
    diagonal += 1 + 1e-13 * diagonal.abs()
    lower, failed = torch.linalg.cholesky_ex(precision)
    half = torch.linalg.solve_triangular(lower, (spreads * fit.moment)[..., None], upper=False)
    evidence = half.square().sum((1, 2)) / 2 - lower.diagonal(0, 1, 2).log().sum(1)
    means = torch.linalg.solve_triangular(lower.mT, half, upper=True)[..., 0] * spreads
    return evidence.where(failed == 0, -1e300), means.where(failed[:, None] == 0, 0.0)
