"""Learn the flux of a conservation law from trajectories."""

__version__ = "0.1.0"
