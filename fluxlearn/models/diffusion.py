"""A learned diffusion."""

import torch
from torch import Tensor

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.domain import Domain
from fluxlearn.models.term import Block, OfState, Term


class Diffusion(Term):
    """``div(D grad u)``, with one ``D`` for each field, in squared cells of the first axis."""

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__(blueprint, blueprint.n_fields)

    @staticmethod
    def wanted(blueprint: Blueprint) -> bool:
        return blueprint.diffusion

    def columns(self, block: Block) -> Tensor:
        """One for each field, since they share no feature."""
        return -block.laplacian(block.states)

    def conductance(self, domain: Domain, axis: int) -> Tensor:
        """For each field, the flux that a jump of one drives through a face."""
        per_cell = self.blueprint.units.aspect(axis) / domain.spacings[axis]
        return self.coefficients.clamp(min=0) * per_cell

    def face_flux(self, domain: Domain, axis: int) -> OfState:
        conductance = self.conductance(domain, axis).to(domain.like).view(domain.per_field)
        return lambda u: -conductance * domain.faces[axis].jumps(u)

    def frequency(self, domain: Domain) -> float:
        axes = enumerate(domain.spacings)
        return sum(2 * float(self.conductance(domain, a).detach().max()) / h for a, h in axes)
