"""Every accepted input in one checked form: ``Trajectories``, each read on demand."""

from fluxlearn.trajectories.arrays import as_array
from fluxlearn.trajectories.gaps import fill_gaps
from fluxlearn.trajectories.intake import for_prediction, for_training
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
