"""One trajectory, read on demand."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.arrays import as_array


@dataclass(frozen=True)
class Trajectory:
    """A view of one trajectory in the caller's array, memory map or HDF5 data set.

    Attributes
    ----------
    source : array-like
    index : tuple
        Selects this trajectory ``(n_frames, *state)`` from ``source``.
    field_axis : bool
        Whether the states of ``source`` end in an axis of fields.
    first : Trajectory, optional
        Its first frame goes in front of the frames of ``source``.
    screen : callable, optional
        Applied to all that is read.
    solid : bool ndarray of shape cells, optional
        Cells that read as gaps.
    inflows : ndarray of shape (n_frames, n_inflows), optional
        Flows that join the line, as ``Observation.joining`` gives them.
    """

    source: Any
    index: tuple[int, ...]
    field_axis: bool
    first: "Trajectory | None" = None
    screen: Callable[[NDArray], NDArray] | None = None
    solid: NDArray | None = None
    inflows: NDArray | None = None

    def without(self, solid: NDArray) -> "Trajectory":
        """With gaps in these cells."""
        return replace(self, solid=solid, first=self.first and self.first.without(solid))

    @property
    def n_frames(self) -> int:
        """Number of frames."""
        return self.source.shape[len(self.index)] + (self.first is not None)

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of one frame as the caller has it."""
        return tuple(self.source.shape[len(self.index) + 1 :])

    @property
    def cells(self) -> tuple[int, ...]:
        """Number of cells along each axis."""
        return self.state_shape[:-1] if self.field_axis else self.state_shape

    @property
    def n_fields(self) -> int:
        """Number of fields."""
        return self.state_shape[-1] if self.field_axis else 1

    def read(self, start: int, stop: int, region: tuple[slice, ...] = ()) -> NDArray[np.float64]:
        """Frames ``start:stop`` as a new array ``(n_frames, *cells, n_fields)``, NaN in gaps."""
        skip = self.first is not None
        frames = slice(max(start - skip, 0), stop - skip)
        block = self.source[(*self.index, frames, *region)]
        if self.solid is not None:
            solid = self.solid[region][..., None] if self.field_axis else self.solid[region]
            block = np.ma.masked_where(np.broadcast_to(solid, block.shape), block)
        block = as_array(block, "y" if skip else "X")
        block = block if self.field_axis else block[..., None]
        if self.first is not None and start == 0:
            block = np.concatenate([self.first.read(0, 1, region), block])
        return self.screen(block) if self.screen else block
