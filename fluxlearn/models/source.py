"""A learned source term."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from fluxlearn.models.basis import Hats, Neural, Polynomial
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.domain import Domain
from fluxlearn.models.features import StateFeatures
from fluxlearn.models.term import Block, OfState, Term

# Knots of the piecewise-linear dependence on position, over the whole domain.
MOST_KNOTS = 100


class Source(Term):
    """``s(u, x) = c + g(u) + a(x) + b(x) u``: a reaction, an inflow, and a local loss.

    ``a`` and ``b`` are piecewise linear in ``x``, and vanish outside the training domain.
    """

    box: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__(blueprint)
        n = blueprint.n_fields
        sizes = blueprint.hidden_layer_sizes[-1:]
        self.network = StateFeatures(replace(blueprint, hidden_layer_sizes=sizes), generator)
        per_axis = round(MOST_KNOTS ** (1 / blueprint.n_axes))
        hats = Hats(blueprint.cells, tuple(min(cells, per_axis) for cells in blueprint.cells))
        self.local = Polynomial(n, 1, group_by_degree=True) * hats
        self.basis = Polynomial(n, 0) + Neural(self.network)
        # Fields that are not conserved have a source even unasked, but one of the state alone.
        if blueprint.source:
            self.basis += self.local
        self.coefficients = nn.Parameter(torch.zeros(n, len(self.basis), dtype=torch.float64))
        self.register_buffer("box", self.network.domain(margin=0.5))

    @staticmethod
    def wanted(blueprint: Blueprint) -> bool:
        return blueprint.source or bool(blueprint.unconserved)

    def learns(self, field: int) -> bool:
        blueprint = self.blueprint
        return super().learns(field) and (blueprint.source or field in blueprint.unconserved)

    def groups(self) -> Tensor:
        return self.basis.groups

    def features(self, states: Tensor, places: Tensor) -> Tensor:
        """The features ``(n_features, n)``."""
        return self.basis(torch.clamp(states, *self.box.to(states)), places)

    def columns(self, block: Block) -> Tensor:
        return -block.integral(self.features(block.states, block.places))

    def at(self, places: Tensor) -> OfState:
        """Prepare the source at ``places``, as a function of the states there."""
        source = self.basis.combination(self.coefficients.to(places), places)
        low, high = self.box.to(places)
        return lambda u: source(torch.clamp(u.flatten(1), low, high)).view_as(u)

    def cell_rate(self, domain: Domain) -> OfState:
        return self.at(domain.centres())
