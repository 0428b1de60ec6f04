"""One field's flux from its likelihood: a sparse formula, a network, or the two together."""

from math import log1p
from typing import NamedTuple

import torch
from torch import Tensor

from fluxlearn.weak_form.likelihood import Likelihood, Moments
from fluxlearn.weak_form.selection import PRICE, SIGNIFICANT, select_terms
from fluxlearn.weak_form.shrinkage import (
    MOST_PRIOR,
    average_over_smoothness,
    group_priors,
)

# The bands of the columns that are not features of the network: other parts of the law, and terms.
OTHER, TERM = -1, -2
# One law is clearly worse than another if it differs by this share, and by more chi-squared than
# the other gains from fitting noise.
CLEARLY_WORSE, BEYOND_CHANCE = 0.01, 50.0
# Corners are dropped if all of them together change the flux by less than this share.
SLIGHT = 0.03


class Fit(NamedTuple):
    """A posterior mean, a root of its covariance, and the share that a formula fell short by."""

    mean: Tensor
    factor: Tensor
    shortfall: float = 0.0

    def embedded(self, index: Tensor, size: int) -> "Fit":
        """This posterior of the columns ``index``, as one of ``size`` columns."""
        mean = self.mean.new_zeros(size)
        factor = self.mean.new_zeros(size, size)
        mean[index] = self.mean
        factor[index[:, None], index] = self.factor
        return Fit(mean, factor, self.shortfall)


def regress_flux(
    moments: Moments,
    bands: Tensor,
    groups: Tensor,
    order: Tensor,
    corners: Tensor,
    most_terms: int,
    n_axes: int,
    as_is: bool,
) -> Fit:
    """A formula of up to ``most_terms`` an axis, a network, or both: what the evidence favours.

    Each column has its band, the group whose prior it shares, and for a term its place in the
    library, from 0 to 1, and whether it is a corner that may be dropped. A formula that is to stay
    ``as_is`` is always returned, with a network only for what it clearly leaves.
    """
    terms, others, rest = (
        k.nonzero()[:, 0] for k in (bands == TERM, bands == OTHER, bands != TERM)
    )

    def smooth(fit: Likelihood, index: Tensor) -> tuple[Fit, float]:
        fit = fit.restricted(index)
        prior = group_priors(fit, groups[index])
        mean, factor, evidence = average_over_smoothness(fit, prior, bands[index])
        return Fit(mean, factor).embedded(index, len(bands)), evidence

    raw = moments.likelihood()
    weight = _worth(raw)
    own = moments.likelihood(rest).scaled(weight)
    if not (most_terms and len(terms)):
        return smooth(own, rest)[0]
    # While terms are chosen, the other parts of the law are as large as beside the network.
    prior = torch.ones_like(raw.moment)
    prior[rest] = group_priors(own.restricted(rest), groups[rest])
    library = raw.marginal(prior, others)
    chosen = terms[select_terms(library.restricted(terms), order[terms], most_terms, n_axes)]
    sparse, joint = torch.cat([chosen, others]), torch.cat([chosen, rest])
    fit = moments.likelihood(joint).scaled(weight)
    prior = group_priors(fit.restricted(sparse), groups[sparse])

    def formula_of(kept: Tensor) -> Fit:
        index = sparse[kept]
        alone = moments.likelihood(index).scaled(weight).restricted(index)
        found = alone.posterior(prior[kept].where(bands[index] == OTHER, torch.inf))
        return Fit(*found).embedded(index, len(bands))

    formula = tidy = formula_of(torch.ones_like(sparse, dtype=torch.bool))
    # A solver leaves a slight corner where waves stand still. A law's own are never slight.
    plain = chosen[~corners[chosen]]
    if 0 < len(plain) < len(chosen) and _gain(library, plain) > (1 - SLIGHT**2) * _gain(
        library, chosen
    ):
        tidy = formula_of(~corners[sparse])

    # The k-th term of the library is as likely as 1 / k, and pays for that beside its size.
    ranks = 1 + order * (len(terms) / n_axes - 1)
    price = 2 * float((ranks[chosen] * (1 / ranks[terms]).sum()).log().sum())
    # A pure formula holds beyond the data, and is favoured the more data it has stood up to.
    favour = log1p(max(fit.gain(formula.mean), 0))
    network, of_network = smooth(fit, rest)
    both, of_both = smooth(fit, joint)
    if fit.restricted(sparse).evidence(prior) - price + favour > max(of_network, of_both - price):
        return tidy
    free = network if of_network > of_both - price else both
    if not as_is:
        return free
    if is_enough(fit, formula.mean, free.mean):
        return tidy
    kept = formula.mean * (bands == TERM)
    remainder = smooth(fit.beyond(kept), rest)[0]
    return Fit(
        kept + remainder.mean,
        remainder.factor,
        (1 - fit.gain(formula.mean) / fit.gain(free.mean)) ** 0.5,
    )


def is_enough(fit: Likelihood, simple: Tensor, general: Tensor) -> bool:
    """Whether the ``simple`` coefficients are not clearly worse than the ``general`` ones."""
    whole = fit.gain(general)
    return whole - fit.gain(simple) < max(BEYOND_CHANCE / _worth(fit), CLEARLY_WORSE**2 * whole)


def _gain(fit: Likelihood, index: Tensor) -> float:
    """How far these coefficients alone can lower chi-squared."""
    alone = fit.restricted(index)
    return alone.gain(alone.posterior(torch.full_like(alone.moment, torch.inf))[0])


def _worth(fit: Likelihood) -> float:
    """The weight of each equation. What no law explains repeats, and so is worth only a few."""
    closest = fit.posterior(torch.full_like(fit.moment, MOST_PRIOR))[0]
    return 1 / (1 + max(fit.total - fit.gain(closest), 0) * PRICE / SIGNIFICANT)
