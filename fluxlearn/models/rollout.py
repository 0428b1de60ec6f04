"""The method of lines: ghost cells, a model's fluxes or rates, and Runge-Kutta steps."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from fluxlearn.models.base import AxisOperator
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.faces import Faces
from fluxlearn.models.medium import Medium
from fluxlearn.models.obstacles import FacesRoundObstacles
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.products import Products
from fluxlearn.models.registry import MODELS
from fluxlearn.models.source import Source
from fluxlearn.numerics.stepping import INTEGRATORS, Rate, march

# The Courant number up to which the limited scheme creates no new extrema in a scalar law.
SCALAR_COURANT = 0.5
# Waves slower than this, in model units, do not lengthen the step any further.
SLOWEST_WAVE = 0.1


class Pace(NamedTuple):
    """The Courant number, the longest step, and one that is ordinary for the training data."""

    courant: float
    longest: float
    ordinary: float


class Rollout(nn.Module):
    """Integrates ``u_t + f(u)_x + g(u)_y = div(D grad u) + s(u, x)`` with a learned model.

    Attributes
    ----------
    model : Model
    diffusion : Parameter of shape (n_fields,), or None
        ``D``, in squared cells of the first axis per model time.
    source : Source or None
    products, medium : the law's ``B(u) u_x``, and what place adds to its flux; or None
    """

    parity: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        self.blueprint = blueprint
        # A known flux is a term of a formula, whatever the others are.
        self.model = MODELS["symbolic" if blueprint.terms else blueprint.model](
            blueprint, generator
        )
        zeros = torch.zeros(blueprint.n_fields, dtype=torch.float64)
        self.diffusion = nn.Parameter(zeros) if blueprint.diffusion else None
        self.source = (
            Source(blueprint, generator) if blueprint.source or blueprint.unconserved else None
        )
        # In a scalar law, B(u) u_x is the slope of a flux.
        mixed = blueprint.unconserved and blueprint.n_fields > 1
        self.products = Products(blueprint, generator) if mixed else None
        self.medium = Medium(blueprint) if blueprint.heterogeneous else None
        parity = torch.ones(blueprint.n_axes, blueprint.n_fields)
        for axis, fields in enumerate(blueprint.odd_fields):
            parity[axis, list(fields)] = -1
        self.register_buffer("parity", parity, persistent=False)

    def forward(self, problem: InitialValueProblem) -> Tensor:
        """Return the frames ``(n_fields, batch, n_frames, *cells)`` at the problem's times."""
        method, edges = INTEGRATORS[self.blueprint.integrator], problem.edges
        impose = edges.impose if edges else None
        frames = march(
            self.rate(problem),
            problem.start,
            problem.times,
            method,
            impose,
            self.pace(problem).ordinary,
        )
        if edges:
            edges.write(frames.flatten(3), problem.times)
        return frames

    def flux_and_jacobian(
        self, states: Tensor, axis: int, x: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The model's, with the medium's at ``x`` or else its mean, and ``B`` in the Jacobian."""
        flux, jacobian = self.model.flux_and_jacobian(states, axis)
        if self.medium:
            everywhere = torch.arange(self.medium.n_cells).to(states) + 0.5
            table = self.medium.table(everywhere if x is None else x.to(states))
            table = table.mean(2, keepdim=True) if x is None else table
            more_flux, more_jacobian = self.medium.flux_and_jacobian(states, table)
            flux, jacobian = flux + more_flux, jacobian + more_jacobian
        return flux, jacobian + self.products.matrix(states, axis) if self.products else jacobian

    def linear_parts(self) -> dict[str, Tensor]:
        """The parameters in which the law is linear, by name. See ``by_field`` for their shapes."""
        parts = {
            "flux": self.model.get_parameter("coefficients"),
            "source": None if self.source is None else self.source.coefficients,
            "products": None if self.products is None else self.products.coefficients,
            "medium": None if self.medium is None else self.medium.coefficients,
            "diffusion": self.diffusion,
        }
        return {name: part for name, part in parts.items() if part is not None}

    def coefficients(self) -> Tensor:
        """A copy of the linear parts side by side, ``(n_fields, n_coefficients)``."""
        parts = (by_field(part.detach()) for part in self.linear_parts().values())
        return torch.cat([part.reshape(len(part), -1) for part in parts], dim=1)

    def aspect(self, axis: int) -> float:
        """Converts ``diffusion`` to squared cells of ``axis``."""
        return (self.blueprint.units.length[0] / self.blueprint.units.length[axis]) ** 2

    def pace(self, problem: InitialValueProblem) -> Pace:
        """What limits the time steps of ``problem``."""
        blueprint, spacing = self.blueprint, problem.spacings
        courant = INTEGRATORS[blueprint.integrator].courant
        # Patches are only scored, so they need not pay for the guarantee.
        if blueprint.n_fields == 1 and problem.origin is None:
            courant = min(courant, SCALAR_COURANT)
        # Observed cells and sources change on the scale of a frame, however slow the waves are.
        paced = self.source or any("observed" in pair for pair in blueprint.sides)
        longest = blueprint.frame if paced else courant * min(spacing) / SLOWEST_WAVE
        return Pace(courant, longest, min(spacing) * min(blueprint.frame, 1.0))

    def spreading(self, problem: InitialValueProblem) -> Tensor:
        """The steps per unit time that the diffusion needs, for each member of the batch."""
        frequency = problem.times.new_zeros(len(problem))
        if self.diffusion is None:
            return frequency
        stiffness = sum(2 * self.aspect(axis) / h**2 for axis, h in enumerate(problem.spacings))
        return frequency + stiffness * self.diffusion.detach().max().clamp(min=0)

    def rate(self, problem: InitialValueProblem) -> Rate:
        """Prepare the semi-discrete equation of ``problem``, with its longest stable step."""
        blueprint, like = self.blueprint, problem.start
        operators = [self._divergence(problem, axis, h) for axis, h in enumerate(problem.spacings)]
        source = self.source and self.source.at(problem.centres())
        (courant, longest, _), spreading = self.pace(problem), self.spreading(problem)

        def rate(u: Tensor) -> tuple[Tensor, Tensor]:
            change = source(u.reshape(len(u), -1)).view_as(u) if source else like.new_zeros(())
            frequency = spreading
            for operator in operators:
                divergence, crossings = operator(u)
                change = change - divergence
                if crossings is not None:
                    frequency = frequency + crossings / courant
            if blueprint.step is None:
                return change, (1 / frequency).clamp(max=longest)
            return change, blueprint.step / (blueprint.step * spreading).ceil().clamp(min=1)

        return rate

    def solid(self, problem: InitialValueProblem) -> NDArray | None:
        """The solid cells of each member, ``(batch, nx, ny)``, if there are obstacles."""
        obstacles, origin = self.blueprint.obstacles, problem.origin
        corners = np.zeros((len(problem), 2), dtype=int) if origin is None else origin.cpu().numpy()
        if obstacles is None:
            return None
        return obstacles.within(corners, problem.start.shape[2:], self.blueprint.sides)

    def _faces(self, problem: InitialValueProblem, axis: int) -> Faces | FacesRoundObstacles:
        sides = self.blueprint.sides[axis] if problem.origin is None else ("observed", "observed")
        solid, ghosts, parity = self.solid(problem), self.model.ghosts, self.parity[axis]
        if solid is None:
            return Faces(problem.start, axis, ghosts, sides, parity)
        return FacesRoundObstacles(solid, axis, ghosts[0], sides, parity)

    def _divergence(self, problem: InitialValueProblem, axis: int, h: float) -> AxisOperator:
        """The flux's divergence along ``axis``, and the cells that the fastest wave crosses."""
        blueprint, like, faces = self.blueprint, problem.start, self._faces(problem, axis)
        amendments = [self.medium.along(problem, self.model.ghosts[0])] if self.medium else []
        amendments += [self.products.along(axis)] if self.products else []
        operator = self.model.operator(axis, like, *amendments)  # type: ignore[call-arg]
        column = (-1, *[1] * (like.ndim - 1))
        sealed = bool(self.model.conservative and blueprint.odd_fields[axis] and faces.walls.any())
        if sealed:
            # Nothing crosses a wall. A learned flux has an arbitrary constant, so "nothing" is
            # the flux of a state at rest.
            shape = [len(like)] + [1] * (like.ndim - 1)
            shape[2 + axis] = sum(self.model.ghosts)
            at_rest = self.model.operator(axis, like)(like.new_zeros(shape))[0]
            kept = self.parity[axis] > 0
            kept[list(blueprint.unconserved)] = False
            wall = faces.walls & kept.view(column)
        if self.diffusion is not None:
            conductance = (self.diffusion.clamp(min=0).to(like) * self.aspect(axis) / h).view(
                column
            )

        def divergence(u: Tensor) -> tuple[Tensor, Tensor | None]:
            values, fastest = operator(faces.padded(u))
            if not self.model.conservative:
                return values, None
            if self.diffusion is not None:
                values = values - conductance * faces.jumps(u)
            if sealed:
                values = torch.where(wall, at_rest, values)
            change, crossings = faces.difference(values), None if fastest is None else fastest / h
            return (change if h == 1 else change / h), crossings

        return divergence


def by_field(part: Tensor) -> Tensor:
    """A view of a linear part with its fields first; one with three axes has them second."""
    return part.transpose(0, 1) if part.ndim == 3 else torch.atleast_1d(part)
