"""A sparse formula for ``f(u)`` inside an upwind scheme."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy
import torch
from torch import Tensor

from fluxlearn.formulas.arithmetic import as_sympy
from fluxlearn.formulas.terms import parse_term, state_symbols, term_function
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.scheme import Law
from fluxlearn.models.structured import MARGIN, StructuredFlux

# The box of a pure formula reaches this many spans of the training range beyond each end of it.
FAR = 1e12
# A field that a term needs positive is kept above this share of its largest value.
NEAREST_ZERO = 1e-6
# A term has a pole in the data if it moves by this share when that floor is this much higher.
SENSITIVE, RAISED = 0.7, 4.0


class SymbolicFlux(StructuredFlux):
    """A combination of library terms, each a function of the state in the user's units.

    The coefficients of the terms come first. Those of the network follow, and are zero unless no
    formula fitted. Terms are evaluated in float64 whatever the state's type: far from zero,
    powers of a field are nearly parallel, and their coefficients cancel.

    Attributes
    ----------
    floor : Tensor of shape (n_fields, 1), in the user's units
        Where a term with a pole at zero stops reading a positive field; -inf for other fields.
    centres, sizes : Tensor of shape (n_terms,)
        ``features`` gives ``(term - centre) / size``.
    """

    shift: Tensor
    scale: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__(blueprint, generator, n_terms=len(blueprint.terms))
        self.terms = blueprint.terms
        self.units = blueprint.units
        for name in ("shift", "scale"):
            column = torch.tensor(getattr(self.units, name), dtype=torch.float64)[:, None]
            self.register_buffer(name, column, persistent=False)
        low, high = torch.tensor([self.units.low, self.units.high], dtype=torch.float64)[..., None]
        self.floor = torch.where((low >= 0) & (high > 0), NEAREST_ZERO * high, -torch.inf)
        self.centres = torch.zeros(len(self.terms), dtype=torch.float64)
        self.sizes = torch.ones_like(self.centres)

    def used(self) -> tuple[list[int], bool]:
        """The terms with a coefficient other than zero, and whether the network has any."""
        terms, network = np.split(self.support, [len(self.terms)], axis=2)
        return np.flatnonzero(terms.any((0, 1))).tolist(), bool(network.any())

    def fit_box(self) -> None:
        """Trust a pure formula everywhere but at its poles, and a network only near the data."""
        terms, remainder = self.used()
        self.box.copy_(self.network.domain(MARGIN) if remainder else self.units.box(FAR))
        floor = self.floor.where(self.poles[terms].any(0)[:, None], -torch.inf).to(self.box)
        self.box[0] = self.box[0].maximum((floor - self.shift) / self.scale)

    @cached_property
    def poles(self) -> Tensor:
        """``(n_terms, n_fields)``: whether a term needs a field to be positive."""
        high = self.floor.new_tensor(self.units.high)[:, None]
        n = len(self.floor)
        probes = high * (1 - torch.cat([torch.eye(n), 2 * torch.eye(n)], dim=1))
        finite = [term_function(text, n)(probes).isfinite().tolist() for text in self.terms]
        return ~torch.tensor(finite, dtype=torch.bool).view(-1, 2, n).all(1)

    def standardise(self, states: Tensor, floor: Tensor) -> Tensor:
        """Raise the floor, and give each term unit variance at ``states``.

        Returns whether each term has a pole among them, and so cannot be fitted.
        """
        self.floor = self.floor.maximum(floor)
        values = torch.stack(list(self._floored(torch.cat([states, *self.range], dim=1))))
        for text, finite in zip(self.terms, values.isfinite().all(1).tolist(), strict=True):
            if not finite:
                raise ValueError(
                    f"The flux term {text} is not finite at some training states, which run from "
                    f"{self.units.low} to {self.units.high}. Drop it, or shift its argument."
                )
        values = values[:, :-2]
        self.centres = values.mean(1)
        # A term that is constant in the data varies only by round-off.
        self.sizes = values.std(1).maximum(1e-9 * self.centres.abs()).clamp(min=1e-150)
        low = (self.shift + self.scale * states < RAISED * self.floor).any(0)
        moved = torch.stack(list(self._floored(states[:, low], RAISED))) - values[:, low]
        return moved.norm(dim=1) > SENSITIVE * self.sizes * states.shape[1] ** 0.5

    def _floored(self, states: Tensor, raised: float = 1.0) -> Iterator[Tensor]:
        """Each term at these states."""
        u = torch.addcmul(self.shift, self.scale, states.double())
        read = u, u.maximum(raised * self.floor)
        for text, pole in zip(self.terms, self.poles.any(1).tolist(), strict=True):
            yield term_function(text, len(u))(read[pole])

    def _terms_at(self, states: Tensor, terms: list[int], n_parts: int) -> Tensor:
        """``(n_terms, n_parts, n)``: each term, then its derivatives by the user's fields."""
        u = torch.addcmul(self.shift, self.scale, states.double())
        fields = [None, *range(len(u))][:n_parts]
        parts = [term_function(self.terms[k], len(u), field)(u) for k in terms for field in fields]
        return torch.stack(parts).view(len(terms), n_parts, -1)

    def at_centre(self, terms: list[int]) -> Tensor:
        """The terms in the middle of the range. Less these, a flux loses no digits in float32."""
        return self._terms_at(self.units.box().mean(0).to(self.shift), terms, 1)[:, 0]

    def features(self, states: Tensor) -> Tensor:
        features = states.new_empty(self.coefficients.shape[2], states.shape[1])
        parts = features, self._floored(states), -self.centres / self.sizes, self.sizes.tolist()
        for row, term, offset, size in zip(*parts, strict=False):
            torch.add(offset, term, alpha=1 / size, out=row)
        features[len(self.terms) :] = super().features(states)
        # A noisy state may stray beyond where a term is defined.
        return features.nan_to_num_(0, 0, 0)

    def law(self, coefficients: Tensor, like: Tensor) -> Law:
        terms, remainder = self.used()
        network = super().law(coefficients[:, len(self.terms) :], like)
        if not terms:
            return network
        n = len(coefficients)
        weights = coefficients[:, terms]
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
