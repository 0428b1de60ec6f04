"""From weighed equations to a law: the unknowns of all its terms, and what is known of them."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from fluxlearn.formulas.library import CORNER
from fluxlearn.models.features import LINEAR
from fluxlearn.models.products import Products
from fluxlearn.models.rollout import Rollout, by_field
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.symbolic import RAISED, SymbolicFlux
from fluxlearn.weak_form.constraints import kept_fields, without_net_source
from fluxlearn.weak_form.equations import column_layout, unknowns_of
from fluxlearn.weak_form.flux_fit import OTHER, TERM, Fit, is_enough, regress_flux
from fluxlearn.weak_form.likelihood import Moments
from fluxlearn.windows.stack import Windows


class Posterior(NamedTuple):
    """A normal distribution round the coefficients that a rollout holds, field by field.

    Attributes
    ----------
    rollout : Rollout
        Its formula has only the terms that were chosen.
    factor : Tensor of shape (n_fields, n_coefficients, rank)
        A square root of the covariance of ``Rollout.coefficients``.
    unknowns : Tensor of shape (n_fields, n_unknowns)
        The same law as a solution of the weak form's equations, which have the whole library.
    shortfalls : for each field, the share of its flux that a formula left to the network
    misfit : the largest share by which a field misses the equations, beyond white noise
    """

    rollout: Rollout
    factor: Tensor
    unknowns: Tensor
    shortfalls: list[float]
    misfit: float


class Regression:
    """The unknowns of a rollout whose flux holds the whole library.

    A diffusion is always among them, so that the data's numerical viscosity is not read as flux.
    It is kept only if the rollout has one.

    Parameters
    ----------
    library : Rollout
    windows : Windows
    floor : Tensor of shape (n_fields, 1), the least value that a term may divide by
    """

    def __init__(self, library: Rollout, windows: Windows, floor: Tensor) -> None:
        flux = library.model
        blueprint = library.blueprint
        assert isinstance(flux, StructuredFlux)
        self.library = library
        self.unknowns = unknowns_of(column_layout(library))
        self.kept = kept_fields(library, windows)
        n_terms = flux.coefficients.shape[2] - len(flux.network.bands)
        sizes = torch.ones(n_terms).double()
        poles = torch.zeros(n_terms, dtype=torch.bool)
        if isinstance(flux, SymbolicFlux):
            states = windows.some_states().clamp(*flux.range)
            poles = flux.standardise(states, floor)
            sizes = flux.sizes

        def for_all(of_terms: Tensor, otherwise: float) -> Tensor:
            one_axis = pad(of_terms, (0, len(flux.network.bands)), value=otherwise)
            values = one_axis.repeat(blueprint.n_axes)
            return pad(values, (0, len(self.unknowns) - len(values)), value=otherwise)

        self.sizes = for_all(sizes, 1)
        self.order = for_all(torch.linspace(0, 1, n_terms), 0)
        corners = [text.startswith(CORNER) for text in blueprint.terms]
        self.corners = for_all(torch.tensor(corners, dtype=torch.bool), False)
        self.bands, self.groups = self._describe_columns(flux, n_terms)
        known = by_field(library.terms["flux"].fixed()).flatten(1)
        self.known = pad(known, (0, len(self.unknowns) - known.shape[1])) * self.sizes
        self.free = torch.zeros_like(self.known, dtype=torch.bool)
        for field, free in enumerate(self.free):
            parts = [name for name, term in library.terms.items() if term.learns(field)]
            free[self.unknowns.index("viscous", "diffusion", *parts)] = True
        self.free &= ~for_all(poles, 0)

    def solve(
        self,
        moments: dict[int, Moments],
        loose: bool = False,
        banned: tuple[str, ...] = (),
        tidy: bool = True,
    ) -> Posterior:
        """The law for the moments of each moving field, without the ``banned`` terms.

        A ``loose`` law has a network for its flux, unless the user asked for a formula. Its
        nonconservative products lack the terms of a curved path through a shock. A ``tidy`` formula
        has no slight corners.
        """
        blueprint = self.library.blueprint
        frees = self.free.clone()
        of_flux = self.unknowns.index("flux").view(blueprint.n_axes, -1)
        frees[:, of_flux[:, [blueprint.terms.index(term) for term in banned]]] = False
        products = self.library.terms.get("products")
        if loose and isinstance(products, Products):
            frees[:, self.unknowns.index("products")[products.of_path()]] = False
        sparse = blueprint.model == "symbolic" or not loose
        same = torch.eye(len(self.unknowns)).double()
        fits = [Fit(known, 0 * same) for known in self.known]
        misfit = 0.0
        for field, sums in moments.items():
            likelihood = sums.likelihood()
            rest = sums.mapped(self.known[field], same)
            fit = self._fit(rest, frees[field], self.bands, sparse, tidy)
            if fit.shortfall:
                # Corners that only imitate a curve would give it steps in its wave speed.
                fit = self._fit(rest, frees[field] & ~self.corners, self.bands, sparse)
            if sparse and products and field in blueprint.unconserved:
                fit = self._with_few_products(rest, frees[field], fit)
            mean = fit.mean + self.known[field]
            factor = fit.factor
            if field in self.kept:
                block = self.unknowns["source"]
                mean, factor = without_net_source(self.library, block, likelihood, mean, factor)
            fits[field] = Fit(mean, factor, fit.shortfall)
            if likelihood.total > 0:
                misfit = max(misfit, 1 - likelihood.gain(mean) / likelihood.total)
        return self._posterior(fits, misfit**0.5)

    def _fit(
        self, moments: Moments, free: Tensor, bands: Tensor, sparse: bool, tidy: bool = True
    ) -> Fit:
        blueprint = self.library.blueprint
        index = free.nonzero()[:, 0]
        # Enough for a flux with four corners, or for the energy flux of a plasma.
        most_terms = sparse * (2 * blueprint.n_fields + 8)
        fit = regress_flux(
            moments.mapped(0 * self.sizes, torch.eye(len(free)).double()[:, index]),
            bands[index],
            self.groups[index],
            self.order[index],
            self.corners[index] & tidy,
            most_terms,
            blueprint.n_axes,
            as_is=blueprint.model == "symbolic",
        )
        return fit.embedded(index, len(free))

    def _with_few_products(self, moments: Moments, free: Tensor, general: Fit) -> Fit:
        """A formula that may hold nonconservative products, such as ``h b_x``, if one is enough.

        Free products can stand in for any flux. Then shocks, and the balance between a flux and a
        product, hold only near the data.
        """
        products = self.library.terms["products"]
        block = self.unknowns.index("products")
        assert isinstance(products, Products)
        # The first unknowns of the products now stand for their monomials.
        monomials = products.monomials()
        basis = torch.eye(len(free)).double()
        first = block[: monomials.shape[1]]
        basis[block[:, None], first] = monomials
        changed = moments.mapped(0 * self.sizes, basis)
        likelihood = moments.likelihood()
        bands = self.bands.index_fill(0, first, TERM)
        simple = (bands == TERM).index_fill(0, self.unknowns.index("viscous", "diffusion"), True)
        # A source that nobody asked for comes in only if it is needed.
        for with_source in sorted({self.library.blueprint.source, True}):
            simple[self.unknowns["source"]] = with_source
            mean, factor, _ = self._fit(changed, free & simple, bands, True)
            if is_enough(likelihood.restricted(free), (basis @ mean)[free], general.mean[free]):
                return Fit(basis @ mean, basis @ factor)
        return general

    @torch.no_grad()
    def _posterior(self, fits: list[Fit], misfit: float) -> Posterior:
        """A rollout with these coefficients, and with only the terms that they use."""
        library = self.library
        flux = self.library.model
        blueprint = library.blueprint
        parts = library.linear_parts()
        unknowns = torch.zeros_like(self.known)
        rows = self.unknowns.index(*parts)
        unknowns[:, rows] = torch.stack([fit.mean for fit in fits])[:, rows]
        unknowns[:, self.unknowns["diffusion"]].clamp_(min=0)
        of_flux = rows[self.unknowns["flux"]].view(blueprint.n_axes, -1)
        n_terms = len(blueprint.terms)
        used = unknowns[:, of_flux].flatten(0, 1).any(0)
        used[n_terms:] = True
        rows = torch.cat([of_flux[:, used].flatten(), rows[of_flux.numel() :]])

        terms = tuple(text for text, chosen in zip(blueprint.terms, used, strict=False) if chosen)
        rollout = Rollout(replace(blueprint, terms=terms), torch.Generator())
        own = rollout.model.get_parameter("coefficients")
        rollout.load_state_dict(library.state_dict() | {"model.coefficients": own})
        rollout.set_coefficients((unknowns / self.sizes)[:, rows])
        if isinstance(rollout.model, SymbolicFlux) and isinstance(flux, SymbolicFlux):
            # The fit's floor only tames the noise. A forecast may come closer to zero.
            rollout.model.floor = rollout.model.floor.maximum(flux.floor / RAISED)
            rollout.model.fit_box()
        factor = torch.stack([fit.factor[rows] for fit in fits]) / self.sizes[rows, None]
        factor = factor[..., factor.flatten(0, 1).any(0)]
        return Posterior(rollout, factor, unknowns, [fit.shortfall for fit in fits], misfit)

    def _describe_columns(self, flux: StructuredFlux, n_terms: int) -> tuple[Tensor, Tensor]:
        """Each column's band in the network, or its kind; and the group whose prior it shares."""
        bands = pad(flux.network.bands, (n_terms, 0), value=TERM).repeat(len(flux.coefficients))
        # A flux often does not depend on some field at all, so each linear term stands alone.
        groups = torch.where(bands > LINEAR, bands, bands.max() + 1 + torch.arange(len(bands)))
        for name, term in self.library.terms.items():
            if name not in ("flux", "diffusion"):
                groups = torch.cat([groups, groups.max() + 1 + term.groups()])
        own = torch.arange(len(self.unknowns) - len(groups))
        groups = torch.cat([groups, groups.max() + 1 + own])
        return pad(bands, (0, len(groups) - len(bands)), value=OTHER), groups
