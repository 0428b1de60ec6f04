"""A flux that also depends on place: ``f(u, x) = f(u) + g(u, x)``."""

from math import comb

import numpy as np
import torch
from torch import Tensor, nn

from fluxlearn.models.basis import Polynomial, Steps
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.domain import Domain
from fluxlearn.models.scheme import Amendment, Line
from fluxlearn.models.term import Block, Term

# The highest degree that needs at most this many monomials, and steps for at most this many
# coefficients in all, which sets the time of a fit.
MOST_DEGREE, MOST_MONOMIALS, MOST_COEFFICIENTS = 3, 6, 800
# The polynomial goes on as a plane this many spans of the training range beyond each end of it.
MARGIN = 0.1


class Medium(Term):
    """``g(u, x)``: a polynomial in the state times steps in place. It is zero in the first cell."""

    box: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__(blueprint)
        n = blueprint.n_fields
        n_axes = blueprint.n_axes
        degree = max(d for d in range(MOST_DEGREE + 1) if d < 2 or comb(n + d, d) <= MOST_MONOMIALS)
        self.polynomial = Polynomial(n, degree)
        per_axis = int((MOST_COEFFICIENTS // n_axes // len(self.polynomial) + 1) ** (1 / n_axes))
        self.steps = Steps(blueprint.cells, tuple(min(size, per_axis) for size in blueprint.cells))
        self.basis = self.polynomial * self.steps
        self.coefficients = nn.Parameter(torch.zeros(n, n_axes * len(self.basis)).double())
        self.register_buffer("box", blueprint.units.box(MARGIN))

    @staticmethod
    def wanted(blueprint: Blueprint) -> bool:
        return blueprint.heterogeneous

    def learns(self, field: int) -> bool:
        return super().learns(field) and field not in dict(self.blueprint.known)

    def groups(self) -> Tensor:
        return self.basis.groups.repeat(self.blueprint.n_axes)

    def columns(self, block: Block) -> Tensor:
        values = self.polynomial.with_jacobian(block.states, self.box)[0]
        steps = self.steps(block.states, self.blueprint.wrapped(block.places))
        return block.divergence((values[:, None] * steps).flatten(0, 1))

    def table(self, axis: int, x: Tensor) -> Tensor:
        """The polynomial at each of the places ``(n_axes, n)``: ``(n_fields, n_monomials, n)``."""
        return self.basis.table(self.coefficients.to(x).split(len(self.basis), 1)[axis], x)

    def flux_and_jacobian(
        self, states: Tensor, axis: int, x: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """At the places ``x``, or else the mean over the domain."""
        if x is not None:
            return self._law(states, self.table(axis, x.to(states)))
        cells = states.new_tensor(
            np.indices(self.blueprint.cells).reshape(self.blueprint.n_axes, -1)
        )
        return self._law(states, self.table(axis, cells + 0.5).mean(2, keepdim=True))

    def _law(self, states: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        values, slopes = self.polynomial.with_jacobian(states, self.box)
        return (table * values).sum(1), (table[:, :, None] * slopes).sum(1)

    def amendment(self, domain: Domain, axis: int) -> Amendment:
        table = self.table(axis, domain.padded_centres(axis).flatten(1))

        def amend(line: Line) -> Line:
            f, jacobian = self._law(line.u.flatten(1), table[..., line.cells])
            return line._replace(f=line.f + f.view_as(line.u), jacobian=line.jacobian + jacobian)

        return amend
