"""Solid cells in a plane, whose faces are walls."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.models.lines import lay_out
from fluxlearn.numerics.stencils import trim


@dataclass(frozen=True)
class Obstacles:
    """A grid's shape, and its solid cells as indices into the flattened grid."""

    shape: tuple[int, ...]
    cells: tuple[int, ...]

    @property
    def mask(self) -> NDArray[np.bool_]:
        """Which cells are solid."""
        mask = np.zeros(self.shape, dtype=bool)
        mask.flat[list(self.cells)] = True
        return mask

    def blank(self, states: NDArray, value: float | tuple[float, ...] = np.nan) -> NDArray:
        """States ``(..., nx, ny, n_fields)`` with ``value`` in the solid cells."""
        return np.where(self.mask[..., None], value, states)

    def within(
        self, corners: NDArray, size: tuple[int, ...], sides: tuple[tuple[str, str], ...]
    ) -> NDArray[np.bool_]:
        """The mask of blocks ``(n, *size)`` at ``corners``, which may reach beyond the grid."""
        index = []
        for axis, (n, pair) in enumerate(zip(self.shape, sides, strict=True)):
            at = corners[:, [axis]] + np.arange(size[axis])
            index.append(at % n if "periodic" in pair else at.clip(0, n - 1))
        return self.mask[index[0][:, :, None], index[1][:, None]]


class FacesRoundObstacles:
    """``Faces`` for a batch with masks ``(batch, nx, ny)``: each member's ``Lines`` as one row."""

    def __init__(
        self,
        solid: NDArray,
        axis: int,
        ghosts: int,
        sides: tuple[str, str],
        parity: Tensor,
        rest: Tensor,
    ) -> None:
        self.cells = solid.shape[1:]
        self.dim = 2 + axis
        self.ghosts = ghosts
        distinct, which = np.unique(solid, axis=0, return_inverse=True)
        layouts = [lay_out(self.cells, axis, ghosts, sides, mask) for mask in distinct]
        size = max(len(lines.cell) for lines in layouts)
        cell, inner, distance, mirrored, wall = np.zeros((5, len(layouts), size), dtype=np.int64)
        for k, lines in enumerate(layouts):
            cell[k] = np.pad(lines.cell, (0, size - len(lines.cell)), "edge")
            inner[k, lines.sloped] = lines.inner
            distance[k, lines.sloped] = lines.distance
            mirrored[k, lines.mirrored] = 1
            wall[k, lines.walls] = 1
        place = np.array([lines.place for lines in layouts], dtype=np.int64) - ghosts
        self.cell, self.inner, self.distance, self.place, flipped, walls = (
            torch.from_numpy(part[which.ravel()]).to(parity.device)[None]
            for part in (cell, inner, distance, place, mirrored, wall[:, ghosts - 1 : -ghosts])
        )
        self.sign = torch.where(flipped > 0, parity[:, None, None], 1)
        self.offset = (1 - self.sign) * rest[:, None, None]
        self.walls = (walls > 0).unsqueeze(3 - axis)

    def padded(self, u: Tensor) -> Tensor:
        """The row, as a grid of one line."""
        flat = u.flatten(2)
        row = flat.take_along_dim(self.cell, 2) * self.sign + self.offset
        if self.distance.any():
            row = row + (row - flat.take_along_dim(self.inner, 2)) * self.distance
        return row.unsqueeze(5 - self.dim)

    def copied(self, values: Tensor) -> Tensor:
        """``padded`` for values that no boundary changes, such as places."""
        return values.flatten(2).take_along_dim(self.cell, 2).unsqueeze(5 - self.dim)

    def jumps(self, u: Tensor) -> Tensor:
        """Across each face of the row."""
        return trim(self.padded(u), self.dim, self.ghosts - 1).diff(dim=self.dim)

    def difference(self, flux: Tensor) -> Tensor:
        """Across each cell of the grid."""
        return flux.flatten(2).diff(dim=2).take_along_dim(self.place, 2).unflatten(2, self.cells)

    def largest(self, speeds: Tensor) -> Tensor:
        """Of each member's faces, without those that only join two lines of the row."""
        faces = torch.cat([self.place, self.place + 1], 2)
        return speeds.flatten(2).take_along_dim(faces, 2)[0].amax(1)
