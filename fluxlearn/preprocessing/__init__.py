"""Transformers of states and trajectories, windows cut from long ones, and tracks put on a grid."""

from fluxlearn.preprocessing.coarsener import Coarsener
from fluxlearn.preprocessing.denoiser import Denoiser
from fluxlearn.preprocessing.tracks import bin_tracks
from fluxlearn.preprocessing.variables import PrimitiveToConserved
from fluxlearn.preprocessing.windows import make_windows

__all__ = ["Coarsener", "Denoiser", "PrimitiveToConserved", "bin_tracks", "make_windows"]
