"""The checked form of an input, and what a model remembers of its training data's."""

from dataclasses import dataclass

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
    """

    starts: list[Trajectory]
    targets: list[Trajectory]
    intervals: list[float | NDArray]
    dx: tuple[float, ...]
    timed: bool
    is_list: bool
    single_precision: bool
