"""The faces of a grid along one axis."""

import torch
from torch import Tensor

from fluxlearn.numerics.ghost import ghost_cells


class Faces:
    """Ghost cells before the fluxes, and differences after them.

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
    ) -> None:
        self.dim, self.ghosts, self.sides, self.parity = 2 + axis, ghosts, sides, parity
        walls = torch.zeros(like.shape[self.dim] + 1, dtype=torch.bool, device=like.device)
        walls[0], walls[-1] = (side == "reflect" for side in sides)
        self.walls = walls.view(-1, *[1] * (like.ndim - self.dim - 1))

    def padded(self, u: Tensor) -> Tensor:
        """The state between its ghost cells."""
        return ghost_cells(u, self.dim, self.ghosts, self.sides, self.parity)

    def jumps(self, u: Tensor) -> Tensor:
        """Across each face."""
        return ghost_cells(u, self.dim, (1, 1), self.sides, self.parity).diff(dim=self.dim)

    def difference(self, flux: Tensor) -> Tensor:
        """Across each cell."""
        return flux.diff(dim=self.dim)
