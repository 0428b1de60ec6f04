"""From a field's likelihood to its coefficients: a free flux, or a sparse formula."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from fluxlearn.models.features import LINEAR
from fluxlearn.models.rollout import Rollout, by_field
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.weak_form.columns import Columns
from fluxlearn.weak_form.equations import column_layout, unknowns_of
from fluxlearn.weak_form.likelihood import Likelihood
from fluxlearn.weak_form.selection import MOST_TERMS, select_terms
from fluxlearn.weak_form.shrinkage import average_over_smoothness, group_priors

# Columns that are neither a feature of the network nor a term of a formula.
OTHER, TERM = -1, -2
# A formula is clearly worse than a free flux if the two differ by this share, and by more
# chi-squared than the free flux gains from fitting noise.
CLEARLY_WORSE, BEYOND_CHANCE = 0.01, 60.0


class Fit(NamedTuple):
    """One field's likelihood, the share that it leaves unexplained, and its posterior."""

    likelihood: Likelihood
    unexplained: float
    mean: Tensor
    factor: Tensor


class Regression:
    """The unknowns of one rollout, and their priors."""

    def __init__(self, rollout: Rollout) -> None:
        flux = rollout.model
        assert isinstance(flux, StructuredFlux)
        self.rollout, self.unknowns = rollout, unknowns_of(column_layout(rollout))
        self.bands, self.groups = _describe_columns(rollout, flux, self.unknowns)
        # What is given of each field's law, and which of its unknowns are left.
        known = by_field(rollout.terms["flux"].fixed()).flatten(1)
        self.known = pad(known, (0, len(self.unknowns) - known.shape[1]))
        self.free = torch.zeros_like(self.known, dtype=torch.bool)
        for field, free in enumerate(self.free):
            parts = [name for name, term in rollout.terms.items() if term.learns(field)]
            moves = field not in (*rollout.blueprint.constants, *rollout.blueprint.given)
            free[self.unknowns.index("viscous", *["diffusion"] * moves, *parts)] = True

    def free_fits(self, weigh: Callable[[int], tuple[Likelihood, float]]) -> list[Fit]:
        """A free flux for each field, from what ``weigh`` makes of its equations."""
        fits = []
        for field, (known, free) in enumerate(zip(self.known, self.free, strict=True)):
            likelihood, share = weigh(field)
            bands = self.bands.masked_fill(~free, TERM)
            mean, factor = _free_fit(likelihood.beyond(known), bands, self.groups)
            fits.append(Fit(likelihood, share, known + mean, factor))
        return fits

    def formula_fit(self, free: Fit) -> tuple[Tensor, Tensor, float]:
        """The posterior of a sparse formula, and its shortfall if that needs a remainder."""
        blueprint = self.rollout.blueprint
        complexity = torch.linspace(0, 1, len(blueprint.terms)).repeat(blueprint.n_axes)
        return _formula_fit(
            free.likelihood, self.bands, self.groups, free.mean, complexity, blueprint.n_axes
        )

    def assign(self, means: list[Tensor]) -> None:
        """Give the rollout these coefficients, one set for each field."""
        for name, part in self.rollout.linear_parts().items():
            values = torch.stack(means)[:, self.unknowns[name]].reshape(by_field(part).shape)
            by_field(part).copy_(values.clamp(min=0) if name == "diffusion" else values)


def _describe_columns(
    rollout: Rollout, flux: StructuredFlux, unknowns: Columns
) -> tuple[Tensor, Tensor]:
    """Each column's band in the network, or its kind; and the group whose prior it shares."""
    n_axes, _, n_features = flux.coefficients.shape
    terms = torch.full((n_features - len(flux.network.bands),), TERM)
    bands = torch.cat([terms, flux.network.bands]).repeat(n_axes)
    # A flux often does not depend on some field at all, so each linear term stands alone.
    groups = torch.where(bands > LINEAR, bands, bands.max() + 1 + torch.arange(len(bands)))
    for name, term in rollout.terms.items():
        if name not in ("flux", "diffusion"):
            groups = torch.cat([groups, groups.max() + 1 + term.groups()])
    groups = torch.cat([groups, groups.max() + 1 + torch.arange(len(unknowns) - len(groups))])
    return torch.cat([bands, torch.full((len(groups) - len(bands),), OTHER)]), groups


def _embed(mean: Tensor, factor: Tensor, index: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """A posterior of the columns ``index`` as one of all columns."""
    full_mean, full_factor = mean.new_zeros(size), mean.new_zeros(size, size)
    full_mean[index], full_factor[index[:, None], index] = mean, factor
    return full_mean, full_factor


def _free_fit(fit: Likelihood, bands: Tensor, groups: Tensor) -> tuple[Tensor, Tensor]:
    index = (bands != TERM).nonzero()[:, 0]
    free = fit.restricted(index)
    posterior = average_over_smoothness(free, group_priors(free, groups[index]), bands[index])
    return _embed(*posterior, index, len(bands))


def _formula_fit(
    fit: Likelihood, bands: Tensor, groups: Tensor, free: Tensor, complexity: Tensor, n_axes: int
) -> tuple[Tensor, Tensor, float]:
    terms, others = (bands == TERM).nonzero()[:, 0], (bands == OTHER).nonzero()[:, 0]
    # The source and the diffusion are as large as the free fit found them.
    prior = (groups.bincount(free**2) / groups.bincount().clamp(min=1))[groups] + 1e-12
    chosen = terms[
        select_terms(fit.marginal(prior, others).restricted(terms), complexity, MOST_TERMS * n_axes)
    ]
    prior[chosen] = torch.inf
    index = torch.cat([chosen, others])
    mean, factor = _embed(*fit.restricted(index).posterior(prior[index]), index, len(bands))
    missed, whole = fit.gain(free) - fit.gain(mean), fit.gain(free)
    if missed < max(BEYOND_CHANCE, CLEARLY_WORSE**2 * whole):
        return mean, factor, 0.0
    remainder, factor = _free_fit(fit.beyond(mean * (bands == TERM)), bands, groups)
    return mean * (bands == TERM) + remainder, factor, (missed / whole) ** 0.5
