"""Every accepted input becomes one checked form here: a ``Recordings`` of lazy ``Recording``s."""

from fluxlearn.trajectories.arrays import as_array
from fluxlearn.trajectories.gaps import fill_gaps
from fluxlearn.trajectories.intake import for_prediction, for_training
from fluxlearn.trajectories.layout import Layout, Recordings
from fluxlearn.trajectories.recording import Recording

__all__ = [
    "Layout",
    "Recording",
    "Recordings",
    "as_array",
    "fill_gaps",
    "for_prediction",
    "for_training",
]
