"""The flux as a term of the law. A known flux is one whose coefficients are fixed."""

import torch
from torch import Tensor

from fluxlearn.models.base import Model
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.term import Block, Term

NO_FLUX = "0"


class Flux(Term):
    """``f(u)_x``. The ``model`` holds its weights, and gives its part of the rate."""

    def __init__(self, blueprint: Blueprint, model: Model) -> None:
        super().__init__(blueprint)
        self.model = model

    @property
    def coefficients(self) -> Tensor:  # type: ignore[override]
        """Those of a physical flux. A stencil network has none."""
        return self.model.get_parameter("coefficients")

    def learns(self, field: int) -> bool:
        return super().learns(field) and field not in dict(self.blueprint.known)

    def fixed(self) -> Tensor:
        coefficients = super().fixed()
        units = self.blueprint.units
        for field, texts in self.blueprint.known:
            for axis, text in enumerate(texts):
                if text != NO_FLUX:
                    weight = 1 / (units.scale[field] * units.speed(axis))
                    coefficients[axis, field, self.blueprint.terms.index(text)] = weight
        return coefficients

    def columns(self, block: Block) -> Tensor:
        assert isinstance(self.model, StructuredFlux)
        inside = torch.clamp(block.states, *self.model.box.to(block.states))
        return block.divergence(self.model.features(inside))

    def flux_and_jacobian(
        self, states: Tensor, axis: int, x: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        return self.model.flux_and_jacobian(states, axis)


def known_terms(blueprint: Blueprint) -> list[str]:
    """The texts that the flux needs in its library."""
    return [text for _, texts in blueprint.known for text in texts if text != NO_FLUX]
