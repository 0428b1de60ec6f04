"""A sparse formula for ``f(u)`` inside an upwind scheme."""

from collections.abc import Callable
from functools import lru_cache

import sympy
import torch
from torch import Tensor

from fluxlearn.models.arithmetic import as_sympy
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.scheme import Law
from fluxlearn.models.structured import MARGIN, StructuredFlux
from fluxlearn.models.terms import parse_term, state_symbols, to_torch

# A pure formula is trusted this many spans of the training range beyond each end of it ...
FORMULA_MARGIN = 5.0
# ... but a field that a term needs positive, only down to this share of its smallest value.
NEAREST_ZERO = 0.05


@lru_cache(maxsize=4096)
def _compiled(text: str, n_fields: int) -> list[Callable[[Tensor], Tensor]]:
    """A term and its derivative by each field."""
    term = parse_term(text, n_fields)
    return [to_torch(part) for part in [term, *map(term.diff, state_symbols(n_fields))]]


class SymbolicFlux(StructuredFlux):
    """A combination of library terms, each a function of the state in the user's units.

    The coefficients of the terms come first. Those of the network follow, and are zero unless no
    formula fitted. Terms are evaluated in float64 whatever the state's type: far from zero,
    powers of a field are nearly parallel, and their coefficients cancel.
    """

    shift: Tensor
    scale: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__(blueprint, generator, n_terms=len(blueprint.terms))
        self.terms, self.units = blueprint.terms, blueprint.units
        for name in ("shift", "scale"):
            column = torch.tensor(getattr(self.units, name), dtype=torch.float64)[:, None]
            self.register_buffer(name, column, persistent=False)
        self._clear_poles(list(range(len(self.terms))))

    def used(self) -> tuple[list[int], bool]:
        """The terms with a coefficient other than zero, and whether the network has any."""
        used = self.coefficients.flatten(0, 1).any(0)
        return used[: len(self.terms)].nonzero()[:, 0].tolist(), bool(used[len(self.terms) :].any())

    def fit_box(self) -> None:
        """Trust the flux as far out as the terms that were chosen allow."""
        terms, remainder = self.used()
        self.box.copy_(self.network.domain(MARGIN) if remainder else self.units.box(FORMULA_MARGIN))
        self._clear_poles(terms)

    def _clear_poles(self, terms: list[int]) -> None:
        low = self.shift.new_tensor(self.units.low)[:, None]
        for field in (low[:, 0] > 0).nonzero()[:, 0]:
            probes = low.repeat(1, 2)
            probes[field] *= probes.new_tensor([0.0, -1.0])
            values = [part(probes) for k in terms for part in _compiled(self.terms[k], len(low))]
            if not all(value.isfinite().all() for value in values):
                floor = (NEAREST_ZERO * low[field] - self.shift[field]) / self.scale[field]
                self.box[0, field] = torch.maximum(self.box[0, field], floor)

    def _terms_at(self, states: Tensor, terms: list[int], n_parts: int) -> Tensor:
        """``(n_terms, n_parts, n)``: each term, then its derivatives by the user's fields."""
        u = torch.addcmul(self.shift, self.scale, states.double())
        parts = [part(u) for k in terms for part in _compiled(self.terms[k], len(u))[:n_parts]]
        return torch.stack(parts).view(len(terms), n_parts, -1)

    def at_centre(self, terms: list[int]) -> Tensor:
        """The terms in the middle of the range. Less these, a flux loses no digits in float32."""
        return self._terms_at(self.units.box().mean(0).to(self.shift), terms, 1)[:, 0]

    def features(self, states: Tensor) -> Tensor:
        values = self._terms_at(states, list(range(len(self.terms))), 1)[:, 0]
        for term, finite in zip(self.terms, values.isfinite().all(1), strict=True):
            if not finite:
                raise ValueError(
                    f"The flux term {term} is not finite at some training states, which run from "
                    f"{self.units.low} to {self.units.high}. Drop it, or shift its argument."
                )
        return torch.cat([values, super().features(states)])

    def law(self, coefficients: Tensor, like: Tensor) -> Law:
        terms, remainder = self.used()
        network = super().law(coefficients[:, len(self.terms) :], like)
        if not terms:
            return network
        n, weights = len(coefficients), coefficients[:, terms]
        centre = self.at_centre(terms)

        def evaluate(states: Tensor) -> tuple[Tensor, Tensor]:
            table = self._terms_at(states, terms, n + 1)
            flux = (weights @ (table[:, 0] - centre)).to(states)
            jacobian = ((weights @ table[:, 1:].flatten(1)).view(n, n, -1) * self.scale).to(states)
            if not remainder:
                return flux, jacobian
            more_flux, more_jacobian = network(states)
            return flux + more_flux, jacobian + more_jacobian

        return evaluate

    def formula(self, axis: int, field_names: list[str]) -> list[sympy.Expr]:
        """The flux of each field along ``axis``, in the user's units and names."""
        n = len(field_names)
        names = dict(zip(state_symbols(n), map(sympy.Symbol, field_names), strict=True))
        weights = self.coefficients[axis].detach() * self.scale * self.units.speed(axis)
        return [
            sympy.Add(
                *(
                    weight * as_sympy(parse_term(term, n)).xreplace(names)
                    for weight, term in zip(row, self.terms, strict=False)
                    if weight
                )
            )
            for row in weights.tolist()
        ]
