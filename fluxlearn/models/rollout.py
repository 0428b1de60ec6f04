"""The method of lines: ghost cells, a model's fluxes or rates, and Runge-Kutta steps."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from fluxlearn.models.base import AxisOperator
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.registry import MODELS
from fluxlearn.models.source import Source
from fluxlearn.numerics.ghost import ghost_cells
from fluxlearn.numerics.stencils import neighbours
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
    """

    parity: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        self.blueprint = blueprint
        self.model = MODELS[blueprint.model](blueprint, generator)
        zeros = torch.zeros(blueprint.n_fields, dtype=torch.float64)
        self.diffusion = nn.Parameter(zeros) if blueprint.diffusion else None
        self.source = Source(blueprint, generator) if blueprint.source else None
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
            frames.flatten(3).index_copy_(3, edges.index, edges.at(problem.times))
        return frames

    def linear_parts(self) -> dict[str, Tensor]:
        """The parameters in which the law is linear, by name. See ``by_field`` for their shapes."""
        parts = {
            "flux": self.model.get_parameter("coefficients"),
            "source": None if self.source is None else self.source.coefficients,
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

    def _divergence(self, problem: InitialValueProblem, axis: int, h: float) -> AxisOperator:
        """The flux's divergence along ``axis``, and the cells that the fastest wave crosses."""
        like, dim, ghosts = problem.start, 2 + axis, self.model.ghosts
        operator, parity = self.model.operator(axis, like), self.parity[axis]
        sides = self.blueprint.sides[axis] if problem.origin is None else ("observed", "observed")
        walls = [end for end, side in zip((0, -1), sides, strict=True) if side == "reflect"]
        sealed = bool(walls and self.model.conservative and self.blueprint.odd_fields[axis])
        if sealed:
            # Nothing crosses a wall. A learned flux has an arbitrary constant, so "nothing" is
            # the flux of a state at rest.
            shape = [len(like)] + [1] * (like.ndim - 1)
            shape[dim] = sum(ghosts)
            at_rest = operator(like.new_zeros(shape))[0]
            wall = torch.zeros(like.shape[dim] + 1, dtype=torch.bool, device=like.device)
            wall[walls] = True
            wall = wall.view(-1, *[1] * (like.ndim - dim - 1))
            wall = wall & (parity > 0).view(-1, *[1] * (like.ndim - 1))
        if self.diffusion is not None:
            conductance = self.diffusion.clamp(min=0).to(like) * self.aspect(axis) / h
            conductance = conductance.view(-1, *[1] * (like.ndim - 1))

        def divergence(u: Tensor) -> tuple[Tensor, Tensor | None]:
            values, fastest = operator(ghost_cells(u, dim, ghosts, sides, parity))
            if not self.model.conservative:
                return values, None
            if self.diffusion is not None:
                jumps = ghost_cells(u, dim, (1, 1), sides, parity).diff(dim=dim)
                values = values - conductance * jumps
            if sealed:
                values = torch.where(wall, at_rest, values)
            low, high = neighbours(values, dim)
            crossings = None if fastest is None else fastest / h
            return (high - low if h == 1 else (high - low) / h), crossings

        return divergence


def by_field(part: Tensor) -> Tensor:
    """A view of a linear part with its fields first; one with three axes has them second."""
    return part.transpose(0, 1) if part.ndim == 3 else torch.atleast_1d(part)
