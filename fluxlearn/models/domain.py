"""Where a law is solved: the grid, its boundaries and obstacles, and the values that are given."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.obstacles import FacesRoundObstacles
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.numerics.ghost import ghost_cells


class Faces:
    """The faces of a grid along one axis: ghost cells before the fluxes, differences after them.

    Attributes
    ----------
    walls : bool Tensor, which faces are walls, in a shape that broadcasts against the fluxes
    """

    def __init__(
        self,
        like: Tensor,
        axis: int,
        ghosts: tuple[int, int],
        sides: tuple[str, str],
        parity: Tensor,
        rest: Tensor,
    ) -> None:
        self.dim = 2 + axis
        self.ghosts = ghosts
        self.sides = sides
        self.parity = parity
        self.rest = rest.view(-1, *[1] * (like.ndim - 1)) if rest.any() else None
        walls = torch.zeros(like.shape[self.dim] + 1, dtype=torch.bool, device=like.device)
        walls[0], walls[-1] = (side == "reflect" for side in sides)
        self.walls = walls.view(-1, *[1] * (like.ndim - self.dim - 1))

    def padded(self, u: Tensor, ghosts: tuple[int, int] | None = None) -> Tensor:
        """The state between its ghost cells. At a wall, odd fields are mirrored about ``rest``."""
        layout = (self.dim, ghosts or self.ghosts, self.sides, self.parity)
        if self.rest is None:
            return ghost_cells(u, *layout)
        return ghost_cells(u - self.rest, *layout) + self.rest

    def jumps(self, u: Tensor) -> Tensor:
        """Across each face."""
        return self.padded(u, (1, 1)).diff(dim=self.dim)

    def difference(self, flux: Tensor) -> Tensor:
        """Across each cell."""
        return flux.diff(dim=self.dim)

    def largest(self, speeds: Tensor) -> Tensor:
        """Of each member's faces."""
        return speeds[0].flatten(1).amax(1)


class Domain:
    """The domain of a batch of problems, for a scheme that reads ``ghosts`` cells beyond it.

    Attributes
    ----------
    like : Tensor of shape (n_fields, batch, *cells)
    spacings : the grid's, over the training grid's
    sides : the boundaries; those of a patch are all observed
    impose : writes into a state the values that are given at a time, or None if there are none
    per_field : the shape in which one number for each field broadcasts against a state
    """

    def __init__(
        self, blueprint: Blueprint, problem: InitialValueProblem, ghosts: tuple[int, int]
    ) -> None:
        self.blueprint = blueprint
        self.like = problem.start
        self.ghosts = ghosts
        self.spacings = problem.spacings
        self.origin = problem.origin
        patch = (("observed", "observed"),) * blueprint.n_axes
        self.sides = blueprint.sides if self.origin is None else patch
        self.impose = problem.edges.impose if problem.edges else None
        self.per_field = (-1, *[1] * (self.like.ndim - 1))

    @cached_property
    def faces(self) -> list[Faces | FacesRoundObstacles]:
        """Along each axis."""
        blueprint = self.blueprint
        like = self.like
        solid = None
        if blueprint.obstacles:
            corners = np.zeros((like.shape[1], 2), dtype=int)
            corners = corners if self.origin is None else self.origin.cpu().numpy()
            solid = blueprint.obstacles.within(corners, like.shape[2:], blueprint.sides)
        faces: list[Faces | FacesRoundObstacles] = []
        for axis, sides in enumerate(self.sides):
            parity = like.new_tensor(blueprint.parity[axis])
            mirror = (parity, like.new_tensor(blueprint.at_rest(axis)) * (parity < 0))
            faces.append(
                Faces(like, axis, self.ghosts, sides, *mirror)
                if solid is None
                else FacesRoundObstacles(solid, axis, self.ghosts[0], sides, *mirror)
            )
        return faces

    def centres(self) -> Tensor:
        """The centre of every cell of the batch in training cells, ``(n_axes, n)``."""
        return self._centres(0, (0, 0)).flatten(1)

    def padded_centres(self, axis: int) -> Tensor:
        """The centres ``(n_axes, ...)`` of the cells of ``faces[axis].padded``."""
        faces = self.faces[axis]
        if isinstance(faces, FacesRoundObstacles):
            return self.blueprint.wrapped(faces.copied(self._centres(0, (0, 0))))
        return self.blueprint.wrapped(self._centres(axis, self.ghosts))

    def _centres(self, axis: int, ghosts: tuple[int, int]) -> Tensor:
        like = self.like
        lines = []
        for along, (n, h) in enumerate(zip(like.shape[2:], self.spacings, strict=True)):
            low, high = ghosts if along == axis else (0, 0)
            lines.append((torch.arange(-low, n + high, device=like.device).to(like) + 0.5) * h)
        centres = torch.stack(torch.meshgrid(*lines, indexing="ij"))[:, None]
        origin = like.new_zeros(like.shape[1], len(lines)) if self.origin is None else self.origin
        return centres + origin.T.reshape(len(lines), -1, *[1] * len(lines)).to(like)
