"""One field's flux from its likelihood: a sparse formula, a network, or the two together."""

from math import log
from typing import NamedTuple

import torch
from torch import Tensor

from fluxlearn.weak_form.likelihood import Likelihood
from fluxlearn.weak_form.selection import PRICE, SIGNIFICANT, select_terms
from fluxlearn.weak_form.shrinkage import (
    LEAST_PRIOR,
    MOST_PRIOR,
    average_over_smoothness,
    group_priors,
)

# The bands of the columns that are not features of the network: other parts of the law, and terms.
OTHER, TERM = -1, -2
# A pure formula holds beyond the data, and runs faster. It is taken unless the evidence is against
# it by more than this, in chi-squared.
FAVOUR = 25.0
# If the user asked for a formula, a network is added only where it changes the flux by this share.
CLEARLY_WORSE = 0.01


class Fit(NamedTuple):
    """A posterior mean, a root of its covariance, and the share that a formula fell short by."""

    mean: Tensor
    factor: Tensor
    shortfall: float = 0.0

    def embedded(self, index: Tensor, size: int) -> "Fit":
        """This posterior of the columns ``index``, as one of ``size`` columns."""
        mean, factor = self.mean.new_zeros(size), self.mean.new_zeros(size, size)
        mean[index], factor[index[:, None], index] = self.mean, self.factor
        return Fit(mean, factor, self.shortfall)


def fit_flux(
    raw: Likelihood,
    bands: Tensor,
    groups: Tensor,
    order: Tensor,
    most_terms: int,
    n_axes: int,
    as_is: bool,
) -> Fit:
    """A formula of up to ``most_terms``, and a network for what it leaves.

    Each column has its band, the group whose prior it shares, and for a term its place in the
    library, from 0 to 1. The two are fitted together, unless the formula is to stay ``as_is``.
    """
    fit = _tempered(raw)
    terms, others, rest = (
        k.nonzero()[:, 0] for k in (bands == TERM, bands == OTHER, bands != TERM)
    )

    def smooth(fit: Likelihood, index: Tensor) -> tuple[Fit, float]:
        fit = fit.restricted(index)
        prior = group_priors(fit, groups[index])
        mean, factor, evidence = average_over_smoothness(fit, prior, bands[index])
        return Fit(mean, factor).embedded(index, len(bands)), evidence

    network, evidence = smooth(fit, rest)
    if not (most_terms and len(terms)):
        return network
    # While terms are chosen, the other parts of the law are as large as beside the network.
    prior = (groups.bincount(network.mean**2) / groups.bincount().clamp(min=1))[
        groups
    ] + LEAST_PRIOR
    library = raw.marginal(prior, others).restricted(terms)
    chosen = terms[select_terms(library, order[terms], most_terms, n_axes)]
    index = torch.cat([chosen, others])
    own = fit.restricted(index)
    prior = group_priors(own, groups[index])
    # Each term pays for having been picked out of the library, and like a unit for its size.
    price = 2 * log(len(terms)) * len(chosen)
    of_formula = own.evidence(prior) - price + FAVOUR
    formula = Fit(*own.posterior(prior.where(bands[index] == OTHER, torch.inf)))
    formula = formula.embedded(index, len(bands))
    both, of_both = smooth(fit, torch.cat([chosen, rest]))
    if of_formula > max(evidence, of_both - price):
        return formula
    free = network if evidence > of_both - price else both
    if not as_is:
        return free
    shortfall = max(1 - fit.gain(formula.mean) / fit.gain(free.mean), 0) ** 0.5
    if shortfall < CLEARLY_WORSE or fit.gain(free.mean) - fit.gain(formula.mean) < 2 * FAVOUR:
        return formula
    kept = formula.mean * (bands == TERM)
    remainder = smooth(fit.beyond(kept), rest)[0]
    return Fit(kept + remainder.mean, remainder.factor, shortfall)


def is_enough(raw: Likelihood, simple: Tensor, general: Tensor) -> bool:
    """Whether the ``simple`` coefficients are not clearly worse than the ``general`` ones."""
    fit = _tempered(raw)
    whole = fit.gain(general)
    return whole - fit.gain(simple) < max(2 * FAVOUR, CLEARLY_WORSE**2 * whole)


def _tempered(fit: Likelihood) -> Likelihood:
    """What no law explains repeats from wave to wave, and so is worth only a few equations."""
    closest = fit.posterior(torch.full_like(fit.moment, MOST_PRIOR))[0]
    return fit.scaled(1 / (1 + max(fit.total - fit.gain(closest), 0) * PRICE / SIGNIFICANT))
