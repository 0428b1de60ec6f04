"""What is given of a law: the flux of some fields, and which terms each field may have."""

import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.terms import parse_term, to_torch

NO_FLUX = "0"


def known_terms(blueprint: Blueprint) -> list[str]:
    """The texts that the flux needs in its library."""
    return [text for _, texts in blueprint.known for text in texts if text != NO_FLUX]


def known_coefficients(blueprint: Blueprint, like: Tensor) -> Tensor:
    """Coefficients shaped as the flux's, ``like``, that give each known flux and no other."""
    coefficients, units = torch.zeros_like(like), blueprint.units
    for field, texts in blueprint.known:
        for axis, text in enumerate(texts):
            if text != NO_FLUX:
                weight = 1 / (units.scale[field] * units.speed(axis))
                coefficients[axis, field, blueprint.terms.index(text)] = weight
    return coefficients


def learned_parts(blueprint: Blueprint, field: int) -> set[str]:
    """Those of ``Rollout.linear_parts`` that are learned for this field, if the law has them."""
    if field in blueprint.constants:
        return set()
    if field in blueprint.unconserved:
        return {"flux", "medium", "products", "source", "diffusion"}
    parts = {"diffusion", *["source"] * blueprint.source}
    return parts if field in dict(blueprint.known) else parts | {"flux", "medium"}


def value_at(text: str, state: NDArray) -> float:
    """A known flux at one state, in the user's units."""
    if text == NO_FLUX:
        return 0.0
    return float(to_torch(parse_term(text, len(state)))(torch.from_numpy(state)[:, None]))
