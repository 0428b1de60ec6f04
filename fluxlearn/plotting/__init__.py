"""Pictures of a fitted model, in scikit-learn's Display style. They need matplotlib."""

from fluxlearn.plotting.animation import AnimationDisplay
from fluxlearn.plotting.curves import ConservationDisplay, LossCurveDisplay
from fluxlearn.plotting.flux import FluxDisplay
from fluxlearn.plotting.maps import SpaceTimeDisplay
from fluxlearn.plotting.profiles import ProfileDisplay
from fluxlearn.plotting.residuals import ResidualDisplay
from fluxlearn.plotting.series import SeriesDisplay

__all__ = [
    "AnimationDisplay",
    "ConservationDisplay",
    "FluxDisplay",
    "LossCurveDisplay",
    "ProfileDisplay",
    "ResidualDisplay",
    "SeriesDisplay",
    "SpaceTimeDisplay",
]
