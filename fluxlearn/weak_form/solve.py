"""Sets the coefficients of a flux, a source and a diffusion from the weak form."""

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from fluxlearn.models.features import LINEAR
from fluxlearn.models.rollout import Rollout, by_field
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.sampling.windows import Windows
from fluxlearn.warn import warn
from fluxlearn.weak_form.columns import Columns
from fluxlearn.weak_form.equations import weak_equations
from fluxlearn.weak_form.likelihood import Likelihood, weigh
from fluxlearn.weak_form.posterior import Posterior
from fluxlearn.weak_form.pruning import prune
from fluxlearn.weak_form.selection import MOST_TERMS, select_terms
from fluxlearn.weak_form.shrinkage import average_over_smoothness, group_priors

# Columns that are neither a feature of the network nor a term of a formula.
OTHER, TERM = -1, -2
# A formula is clearly worse than a free flux if the two differ by this share, and by more
# chi-squared than the free flux gains from fitting noise.
CLEARLY_WORSE, BEYOND_CHANCE = 0.01, 60.0


@torch.no_grad()
def solve_weak_form(rollout: Rollout, windows: Windows, rng: np.random.Generator) -> Posterior:
    """Set the coefficients of ``rollout`` from the weak form, and return their posterior.

    A diffusion is always fitted, so that the data's numerical viscosity is not read as flux, and
    is kept only if asked for.
    """
    flux = rollout.model
    assert isinstance(flux, StructuredFlux)
    equations = weak_equations(rollout, windows, rng)
    n_axes, n_fields, _ = flux.coefficients.shape
    unknowns, parts = equations.unknowns, rollout.linear_parts()
    bands, groups = _describe_columns(rollout, flux, unknowns)
    factors, gains, shortfalls, unexplained = [], [], [], []
    for field in range(n_fields):
        fit, share = weigh(equations, field)
        unexplained.append(share)
        mean, factor = _free_fit(fit, bands, groups)
        if isinstance(flux, SymbolicFlux):
            complexity = torch.linspace(0, 1, len(flux.terms)).repeat(n_axes)
            mean, factor, shortfall = _formula_fit(fit, bands, groups, mean, complexity, n_axes)
            shortfalls.append(shortfall)
        gains.append(fit.gain(mean))
        mean[unknowns["diffusion"]].clamp_(min=0)
        for name, part in parts.items():
            by_field(part)[field] = mean[unknowns[name]].view_as(by_field(part)[field])
        factors.append(factor[unknowns.index(*parts)])
    factor = torch.stack(factors)
    prune(flux, factor, min(gains))
    if isinstance(flux, SymbolicFlux):
        flux.fit_box()
    if any(shortfalls):
        warn(
            f"The formula fits clearly worse than a free flux does: it is off by about "
            f"{max(shortfalls):.0%} in field(s) {np.flatnonzero(shortfalls).tolist()}, so the law "
            "is probably outside the library. formula_ is only an approximation, and predictions "
            "add a neural remainder to it. Offer more terms with extra_terms=.",
            ConvergenceWarning,
        )
    return Posterior(unknowns.only(*parts), factor, float(np.mean(unexplained)))


def _describe_columns(
    rollout: Rollout, flux: StructuredFlux, unknowns: Columns
) -> tuple[Tensor, Tensor]:
    """Each column's band in the network, or its kind; and the group whose prior it shares."""
    n_axes, _, n_features = flux.coefficients.shape
    terms = torch.full((n_features - len(flux.network.bands),), TERM)
    bands = torch.cat([terms, flux.network.bands]).repeat(n_axes)
    # A flux often does not depend on some field at all, so each linear term stands alone.
    groups = torch.where(bands > LINEAR, bands, bands.max() + 1 + torch.arange(len(bands)))
    if rollout.source is not None:
        groups = torch.cat([groups, groups.max() + 1 + rollout.source.groups()])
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
    """The posterior of a sparse formula, and its shortfall where that called for a remainder."""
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
