"""A flux that also depends on place, in one dimension: ``f(u, x) = f(u) + g(u, x)``.

``g`` is a polynomial in the state whose coefficients change in steps along the domain. Each step
has a prior of its own, so the fit keeps few of them where the medium is piecewise uniform.
"""

from itertools import combinations_with_replacement
from math import comb

import torch
from torch import Tensor, nn

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.scheme import Amendment, Line
from fluxlearn.numerics.riemann import unbalanced_jumps
from fluxlearn.numerics.stencils import midpoints

# The highest degree that needs at most this many monomials, and steps for at most this many
# coefficients in all, which sets the time of a fit.
MOST_DEGREE, MOST_MONOMIALS, MOST_COEFFICIENTS = 3, 6, 800
# The polynomial goes on as a plane this many spans of the training range beyond each end of it.
MARGIN = 0.1


class Medium(nn.Module):
    """``g(u, x)``. Positions are in training cells from the low edge of the domain.

    Attributes
    ----------
    coefficients : Parameter of shape (n_fields, n_monomials * n_steps)
    """

    box: Tensor
    derivatives: Tensor

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        n, (self.n_cells,) = blueprint.n_fields, blueprint.cells
        degrees = [d for d in range(MOST_DEGREE + 1) if d < 2 or comb(n + d, d) <= MOST_MONOMIALS]
        terms = [term for d in degrees for term in combinations_with_replacement(range(n), d)]
        self.n_steps = min(self.n_cells - 1, MOST_COEFFICIENTS // len(terms))
        self.periodic = "periodic" in blueprint.sides[0]
        self.coefficients = nn.Parameter(torch.zeros(n, len(terms) * self.n_steps).double())
        # Each monomial is a field times an earlier one, and so is each of its slopes a multiple.
        self.factors = [(term[0], terms.index(term[1:])) for term in terms[1:]]
        derivatives = torch.zeros(len(terms), n, len(terms))
        for k, term in enumerate(terms):
            for at, field in enumerate(term):
                derivatives[k, field, terms.index(term[:at] + term[at + 1 :])] += 1
        self.register_buffer("derivatives", derivatives.flatten(0, 1), persistent=False)
        self.register_buffer("box", blueprint.units.box(MARGIN))

    def groups(self) -> Tensor:
        """For each coefficient of a field, its step."""
        return torch.arange(self.n_steps).repeat(1 + len(self.factors))

    def steps(self, x: Tensor) -> Tensor:
        """``(n_steps, *x.shape)``: each rises from zero to one between two knots."""
        x = x % self.n_cells if self.periodic else x
        place = (x - 0.5) * self.n_steps / (self.n_cells - 1)
        return (place - torch.arange(self.n_steps, device=x.device).view(-1, *[1] * x.ndim)).clamp(
            0, 1
        )

    def monomials(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """Their values ``(n_monomials, n)``, and their slopes ``(n_monomials, n_fields, n)``."""
        inside = torch.clamp(states, *self.box.to(states))
        values = [torch.ones_like(inside[0])]
        for field, lower in self.factors:
            values.append(inside[field] * values[lower])
        stacked = torch.stack(values)
        slopes = (self.derivatives.to(states) @ stacked.detach()).unflatten(0, (len(values), -1))
        return stacked + (slopes * (states - inside)).sum(1), slopes

    def table(self, x: Tensor) -> Tensor:
        """The polynomial at each of the positions ``(n,)``: ``(n_fields, n_monomials, n)``."""
        return self.coefficients.to(x).unflatten(1, (-1, self.n_steps)) @ self.steps(x)

    def flux_and_jacobian(self, states: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        """``g`` and its Jacobian, with one column of ``table`` for each state."""
        values, slopes = self.monomials(states)
        return (table * values).sum(1), (table[:, :, None] * slopes).sum(1)

    def along(self, problem: InitialValueProblem, ghosts: int) -> Amendment:
        """What the medium adds to the cells of ``problem`` and their ghost cells."""
        like = problem.start
        x = (torch.arange(-ghosts, like.shape[2] + ghosts).to(like) + 0.5) * problem.spacings[0]
        x = x + (like.new_zeros(len(problem), 1) if problem.origin is None else problem.origin)
        table = self.table(x.flatten())
        change = table.unflatten(2, x.shape).diff(dim=3)

        def amend(line: Line) -> Line:
            f, jacobian = self.flux_and_jacobian(line.u.flatten(1), table)
            line = Line(line.u, line.f + f.view_as(line.u), line.jacobian + jacobian)
            if len(f) == 1:
                # A scalar flux is purely upwind, and so balanced, except where it opens a fan.
                return line
            between = midpoints(line.u, 2)
            values = self.monomials(between.flatten(1))[0].view(-1, *between.shape[1:])
            cells = line.jacobian.detach().unflatten(2, x.shape)
            jumps = unbalanced_jumps(line.u.diff(dim=2), (change * values).sum(1), cells)
            return line._replace(jumps=jumps)

        return amend
