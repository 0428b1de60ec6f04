"""Read trajectories from files."""

from fluxlearn.io.read import read_trajectories

__all__ = ["read_trajectories"]
