"""The checked form of an input, and what a model remembers of its training data's."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.trajectory import Trajectory


@dataclass(frozen=True)
class Layout:
    """How the training data was arranged, which predictions then follow.

    Attributes
    ----------
    dx : one spacing per axis
    dt : one interval, or uneven ones
    n_fields : int
    field_axis : whether states end in an axis of fields
    field_names : the names that the data or the user gave, if any
    n_steps : frames after the first in the longest trajectory
    flat : whether ``y`` was flat
    labels : the names by which the fields of an xarray are put in order
    labelled : whether the data was an xarray
    coordinates : which of ``"dx"`` and ``"dt"`` came from its coordinates
    positions : where each column was measured, if not in cells; ``dx`` is then the model's own
    columns : the labels by which the columns of a DataFrame or an xarray are put in order
    """

    dx: tuple[float, ...]
    dt: float | tuple[float, ...]
    n_fields: int
    field_axis: bool
    field_names: tuple[str, ...] | None
    n_steps: int
    flat: bool
    labels: tuple[str, ...] = ()
    labelled: bool = False
    coordinates: tuple[str, ...] = ()
    positions: tuple[float, ...] = ()
    columns: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """``field_names``, or else ``u0, u1, ...``."""
        return list(self.field_names or (f"u{i}" for i in range(self.n_fields)))

    @property
    def intervals(self) -> float | NDArray:
        """``dt`` as a number or an array."""
        return self.dt if isinstance(self.dt, float) else np.array(self.dt)


@dataclass
class Trajectories:
    """Checked input.

    Attributes
    ----------
    starts : the trajectories of ``X``; states are trajectories of one frame
    targets : ``y`` behind the first frame of ``X``, or ``starts`` again without a ``y``
    intervals : the ``dt`` of each
    dx : one spacing per axis
    timed : whether ``X`` held trajectories
    is_list, single_precision : whether ``X`` was a list, and float32
    positions : as in ``Layout``
    """

    starts: list[Trajectory]
    targets: list[Trajectory]
    intervals: list[float | NDArray]
    dx: tuple[float, ...]
    timed: bool
    is_list: bool
    single_precision: bool
    positions: tuple[float, ...] = ()

    def without(self, solid: NDArray) -> "Trajectories":
        """With gaps in these cells, whatever they hold."""
        starts, targets = ([t.without(solid) for t in ts] for ts in (self.starts, self.targets))
        return replace(
            self, starts=starts, targets=starts if self.targets is self.starts else targets
        )


def arranged(
    data: Trajectories, shapes: list[tuple[int, ...]], items: Iterable[tuple[int, NDArray]]
) -> NDArray | list[NDArray]:
    """Numbered results as a list or one array, as ``data`` was, and in its precision."""
    dtype = np.float32 if data.single_precision else np.float64
    result: Any = [None] * len(shapes) if data.is_list else None
    for number, item in items:
        item = item.reshape(shapes[number]).astype(dtype, copy=False)
        result = np.empty((len(shapes), *item.shape), dtype) if result is None else result
        result[number] = item
    return result
