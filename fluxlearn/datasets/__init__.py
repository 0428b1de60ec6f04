"""Simulated trajectories: the paper's three problems, two in two dimensions, and your own laws."""

from fluxlearn.datasets.evaluation import make_test_set, true_flux
from fluxlearn.datasets.makers import (
    make_burgers,
    make_burgers_2d,
    make_dam_break,
    make_radial_dam_break,
    make_shu_osher,
)
from fluxlearn.datasets.simulation import simulate

__all__ = [
    "make_burgers",
    "make_burgers_2d",
    "make_dam_break",
    "make_radial_dam_break",
    "make_shu_osher",
    "make_test_set",
    "simulate",
    "true_flux",
]
