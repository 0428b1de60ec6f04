"""Transformers of states and trajectories, and windows cut from long trajectories."""

from fluxlearn.preprocessing.coarsener import Coarsener
from fluxlearn.preprocessing.denoiser import Denoiser
from fluxlearn.preprocessing.variables import PrimitiveToConserved
from fluxlearn.preprocessing.windows import make_windows

__all__ = ["Coarsener", "Denoiser", "PrimitiveToConserved", "make_windows"]
