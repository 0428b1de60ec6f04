"""The order in which a stored array has its axes."""

import re
from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from fluxlearn.trajectories.names import role_of

ORDER = ("run", "t", "x", "y", "field")
GRID = ("t", "x", "y")

# A trailing axis longer than this is more likely a second space axis than a list of fields.
MAX_UNNAMED_FIELDS = 8

_LETTERS = {"n": "run", "r": "run", "t": "t", "x": "x", "y": "y", "f": "field"}


def role_or_raise(name: object) -> str:
    """The axis that the caller means by a name or a letter."""
    role = (_LETTERS.get(name.lower()) or role_of(name)) if isinstance(name, str) else None
    if role is None:
        raise ValueError(f"Unknown axis {name!r}: use the names {ORDER} or the letters n t x y f.")
    return role


def parse_axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    """``"xt"``, ``"x, time"`` or ``("x", "t")`` as a tuple of names from `ORDER`."""
    names = axes
    if isinstance(axes, str):
        words = re.findall(r"\w+", axes)
        names = list(words[0]) if len(words) == 1 else words
    roles = tuple(role_or_raise(name) for name in names)
    if len(set(roles)) < len(roles) or not {"t", "x"} <= set(roles):
        raise ValueError(f"axes must name 't' and 'x', and no axis twice; got {axes!r}.")
    return roles


def fit_axes(axes: Sequence[str], shape: Sequence[int]) -> tuple[str | None, ...]:
    """One role for each axis of a shape; None for spare axes of length 1."""
    if len(axes) == len(shape):
        return tuple(axes)
    if len(axes) != sum(n != 1 for n in shape):
        raise ValueError(
            f"axes={tuple(axes)} names {len(axes)} axes, but the array has shape {tuple(shape)}."
        )
    roles = iter(axes)
    return tuple(None if n == 1 else next(roles) for n in shape)


def axes_from_lengths(
    shape: Sequence[int], lengths: Mapping[str, int]
) -> list[tuple[str | None, ...]]:
    """Every axis order under which the shape agrees with the lengths of the coordinates."""
    orders = []
    for places in permutations(range(len(shape)), len(lengths)):
        if any(shape[i] != n for i, n in zip(places, lengths.values(), strict=True)):
            continue
        roles: list[str | None] = [None] * len(shape)
        for i, role in zip(places, lengths, strict=True):
            roles[i] = role
        if roles[0] is None and "run" not in lengths:
            roles[0] = "run"
        # Without runs in front, a last axis may as well count runs, as is usual in MATLAB.
        few = shape[-1] <= MAX_UNNAMED_FIELDS and roles[:2] == ["run", "t"]
        if roles[-1] is None and "field" not in lengths and few:
            roles[-1] = "field"
        if all(role or n == 1 for role, n in zip(roles, shape, strict=True)):
            orders.append(tuple(roles))
    return orders


def arrange(values: np.ndarray, axes: Sequence[str | None]) -> np.ndarray:
    """A view of shape ``(n_runs, n_times, *cells, n_fields)``."""
    roles = [role for role in axes if role]
    values = values.squeeze(tuple(i for i, role in enumerate(axes) if not role))
    for role in ("run", "field"):
        if role not in roles:
            values = values[..., None]
            roles = [*roles, role]
    return values.transpose([roles.index(role) for role in ORDER if role in roles])
