"""Measures of a prediction, and scorers that run an estimator to take them."""

from fluxlearn.metrics.conservation import conservation_remainder
from fluxlearn.metrics.errors import relative_l1_error, skill
from fluxlearn.metrics.intervals import coverage, interval_score
from fluxlearn.metrics.profiles import shock_position, total_variation
from fluxlearn.metrics.scorers import (
    conservation_scorer,
    one_step_scorer,
    relative_l1_scorer,
    shock_position_scorer,
    skill_scorer,
    total_variation_scorer,
)

__all__ = [
    "conservation_remainder",
    "conservation_scorer",
    "coverage",
    "interval_score",
    "one_step_scorer",
    "relative_l1_error",
    "relative_l1_scorer",
    "shock_position",
    "shock_position_scorer",
    "skill",
    "skill_scorer",
    "total_variation",
    "total_variation_scorer",
]
