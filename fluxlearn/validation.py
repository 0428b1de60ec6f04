"""Checks of arguments that many parts share, with errors that name the fix."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

BOUNDARIES = ("periodic", "extrapolate", "linear", "reflect", "observed")

Sides = tuple[tuple[str, str], ...]
OddFields = tuple[tuple[int, ...], ...]


def is_auto(value: Any) -> bool:
    """Whether a parameter is left to the model."""
    return isinstance(value, str) and value == "auto"


def is_sequence(value: Any) -> bool:
    """Whether a parameter holds several values."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_count(value: Any, least: int) -> bool:
    """Whether a parameter is a whole number from ``least`` up."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def check_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of some names."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return str(value)


def check_count(name: str, value: Any) -> int:
    """A positive whole number."""
    if not is_count(value, 1):
        raise ValueError(f"{name} must be a positive integer; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, zero_allowed: bool = False) -> float:
    """A finite number above zero, or from zero."""
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf or not (value or zero_allowed):
        kind = "non-negative" if zero_allowed else "positive"
        raise ValueError(f"{name} must be a finite, {kind} number; got {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_boundary(boundary: Any, n_axes: int) -> tuple[tuple[str, str], ...]:
    """The low and the high side of each axis."""
    axes = [boundary] * n_axes if isinstance(boundary, str) or n_axes == 1 else boundary
    if n_axes == 2 and is_sequence(axes) and len(axes) == 4:
        axes = [axes[:2], axes[2:]]
    pairs = (
        [(axis, axis) if isinstance(axis, str) else axis for axis in axes]
        if is_sequence(axes)
        else []
    )
    if len(pairs) != n_axes or not all(is_sequence(pair) and len(pair) == 2 for pair in pairs):
        raise ValueError(
            "boundary must be one name, or (left, right) in one dimension, or in two dimensions "
            f"one name or pair for each axis; got {boundary!r}."
        )
    kinds = ("auto", *BOUNDARIES)
    sides = tuple(
        (check_choice("boundary", a, kinds), check_choice("boundary", b, kinds)) for a, b in pairs
    )
    if any(pair.count("periodic") == 1 for pair in sides):
        raise ValueError(
            f"A periodic boundary must be so on both sides of its axis; got {boundary!r}."
        )
    return sides


def check_level(level: Any) -> float:
    """A probability strictly between 0 and 1."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"confidence_level must lie between 0 and 1, such as 0.9; got {level!r}.")
    return float(level)
