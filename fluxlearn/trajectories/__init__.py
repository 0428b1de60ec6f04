"""Every accepted input in one checked form: ``Trajectories``, each read on demand."""

from typing import TYPE_CHECKING

from fluxlearn.trajectories.arrays import as_array
from fluxlearn.trajectories.gaps import fill_gaps
from fluxlearn.trajectories.layout import Layout, Trajectories
from fluxlearn.trajectories.trajectory import Trajectory

__all__ = [
    "Layout",
    "Trajectory",
    "Trajectories",
    "as_array",
    "fill_gaps",
    "for_prediction",
    "for_training",
]

if TYPE_CHECKING:
    from fluxlearn.trajectories.intake import for_prediction, for_training
else:
    # The intake's warnings need scikit-learn, which the readers of files should not wait for.
    def __getattr__(name: str) -> object:
        if name not in ("for_prediction", "for_training"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from fluxlearn.trajectories import intake

        return getattr(intake, name)
