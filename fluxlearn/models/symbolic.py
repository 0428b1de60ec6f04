"""A sparse formula for ``f(u)`` inside an upwind scheme."""

from collections.abc import Callable
from functools import lru_cache

import sympy
import torch
from torch import Tensor

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.scheme import Law, UpwindScheme
from fluxlearn.models.terms import parse_term, state_symbols, to_torch

# A formula is trusted this many spans of the training range beyond each end of it ...
MARGIN = 5.0
# ... but a field that a term needs positive, only down to this share of its smallest value.
NEAREST_ZERO = 0.02


@lru_cache(maxsize=4096)
def _compiled(text: str, n_fields: int) -> list[Callable[[Tensor], Tensor]]:
    """A term and its derivative by each field."""
    term = parse_term(text, n_fields)
    return [to_torch(part) for part in [term, *map(term.diff, state_symbols(n_fields))]]


class SymbolicFlux(UpwindScheme):
    """A combination of library terms, each a function of the state in the user's units.

    Terms are evaluated in float64 whatever the state's type: far from zero, powers of a field
    are nearly parallel, and their coefficients cancel.
    """

    shift: Tensor
    scale: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__(blueprint, len(blueprint.terms), blueprint.units.box(MARGIN))
        self.terms, self.units = blueprint.terms, blueprint.units
        for name in ("shift", "scale"):
            column = torch.tensor(getattr(self.units, name), dtype=torch.float64)[:, None]
            self.register_buffer(name, column, persistent=False)
        self.keep_positive(range(len(self.terms)))

    def keep_positive(self, used: range | list[int]) -> None:
        """End the box above zero for each positive field in which a ``used`` term is singular."""
        self.box.copy_(self.units.box(MARGIN))
        low = self.shift.new_tensor(self.units.low)[:, None]
        for field in (low[:, 0] > 0).nonzero()[:, 0]:
            probes = low.repeat(1, 2)
            probes[field] *= probes.new_tensor([0.0, -1.0])
            values = [part(probes) for k in used for part in _compiled(self.terms[k], len(low))]
            if not all(value.isfinite().all() for value in values):
                floor = (NEAREST_ZERO * low[field] - self.shift[field]) / self.scale[field]
                self.box[0, field] = torch.maximum(self.box[0, field], floor)

    def features(self, states: Tensor) -> Tensor:
        u = torch.addcmul(self.shift, self.scale, states.double())
        return torch.stack([_compiled(term, len(u))[0](u) for term in self.terms])

    def groups(self) -> Tensor:
        return torch.arange(len(self.terms))

    def used_terms(self) -> list[int]:
        """Indices of the terms with a coefficient other than zero."""
        return self.coefficients.flatten(0, 1).any(0).nonzero()[:, 0].tolist()

    def law(self, coefficients: Tensor, like: Tensor) -> Law:
        used = self.used_terms() or [0]
        n, weights = len(coefficients), coefficients[:, used]
        parts = [part for k in used for part in _compiled(self.terms[k], n)]
        centre = self.features(self.box.new_zeros(n, 1).clamp(*self.box))[used]

        def evaluate(states: Tensor) -> tuple[Tensor, Tensor]:
            u = torch.addcmul(self.shift, self.scale, states.double())
            table = torch.stack([part(u) for part in parts]).view(len(used), n + 1, -1)
            flux = weights @ (table[:, 0] - centre)
            jacobian = (weights @ table[:, 1:].flatten(1)).view(n, n, -1) * self.scale
            return flux.to(states), jacobian.to(states)

        return evaluate

    def formula(self, axis: int, field_names: list[str]) -> list[sympy.Expr]:
        """The flux of each field along ``axis``, in the user's units and names."""
        symbols = [sympy.Symbol(name) for name in field_names]
        names = dict(zip(state_symbols(len(symbols)), symbols, strict=True))
        weights = self.coefficients[axis].detach() * self.scale * self.units.speed(axis)
        return [
            sympy.Add(
                *(
                    weight * parse_term(term, len(symbols)).xreplace(names)
                    for weight, term in zip(row, self.terms, strict=True)
                    if weight
                )
            )
            for row in weights.tolist()
        ]
