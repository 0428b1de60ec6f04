"""One field's flux from its likelihood: a sparse formula, a network, or the two together."""

from typing import NamedTuple

import torch
from torch import Tensor

from fluxlearn.weak_form.likelihood import Likelihood
from fluxlearn.weak_form.selection import PRICE, SIGNIFICANT, select_terms
from fluxlearn.weak_form.shrinkage import MOST_PRIOR, average_over_smoothness, group_priors

# The bands of the columns that are not features of the network: other parts of the law, and terms.
OTHER, TERM = -1, -2
# A network is added to a formula if it gains more chi-squared than it does from fitting noise ...
BEYOND_CHANCE = 40.0
# ... and changes the flux by this share; or by the second, if the user asked for a formula.
WORSE, CLEARLY_WORSE = 0.002, 0.01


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

    def priors(index: Tensor) -> Tensor:
        return group_priors(fit.restricted(index), groups[index])

    def smooth(fit: Likelihood, index: Tensor) -> Fit:
        fit = fit.restricted(index)
        found = average_over_smoothness(fit, group_priors(fit, groups[index]), bands[index])
        return Fit(*found).embedded(index, len(bands))

    if not (most_terms and len(terms)):
        return smooth(fit, rest)
    # While terms are chosen, the other parts of the law are as large as beside a network.
    prior = torch.ones_like(fit.moment).index_put((rest,), priors(rest))
    library = raw.marginal(prior, others).restricted(terms)
    chosen = terms[select_terms(library, order[terms], most_terms, n_axes)]
    index = torch.cat([chosen, others])
    prior = priors(index).where(bands[index] == OTHER, torch.inf)
    formula = Fit(*fit.restricted(index).posterior(prior)).embedded(index, len(bands))
    both = smooth(fit, torch.cat([chosen, rest]))
    whole = fit.gain(both.mean)
    missed = whole - fit.gain(formula.mean)
    if missed < max(BEYOND_CHANCE, (CLEARLY_WORSE if as_is else WORSE) ** 2 * whole):
        return formula
    if as_is:
        kept = formula.mean * (bands == TERM)
        both = smooth(fit.beyond(kept), rest)
        both.mean.add_(kept)
    return both._replace(shortfall=(missed / whole) ** 0.5)


def _tempered(fit: Likelihood) -> Likelihood:
    """What no law explains repeats from wave to wave, and so is worth only a few equations."""
    closest = fit.posterior(torch.full_like(fit.moment, MOST_PRIOR))[0]
    return fit.scaled(1 / (1 + max(fit.total - fit.gain(closest), 0) * PRICE / SIGNIFICANT))
