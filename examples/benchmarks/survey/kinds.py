"""The kinds of recording, and the case that a kind, a set of families and a seed name."""

import numpy as np

from . import cases, harder, laws, other_laws
from .cases import Case
from .laws import Family

FAMILIES = {"standard": laws, "other": other_laws}
HARDER = {
    "ahead": harder.ahead,
    "scarce": harder.scarce,
    "single": harder.single,
    "parameters": harder.parameters,
    "slow": harder.slow,
    "balance": harder.balance,
    "array": harder.array,
}
KINDS = {"grid": cases.grid, "sensors": cases.sensors} | HARDER
# These record only scalar laws.
SCALAR = ("sensors", "parameters")


def turns(kind: str, families: str) -> list[Family]:
    """The families that take turns in this kind."""
    chosen = FAMILIES[families]
    return chosen.SCALARS + ([] if kind in SCALAR else chosen.SYSTEMS)


def family_of(kind: str, families: str, seed: int) -> Family:
    """The family whose turn it is."""
    chosen = turns(kind, families)
    return chosen[seed % len(chosen)]


def draw(kind: str, families: str, seed: int) -> Case:
    """The case that these three name."""
    return KINDS[kind](np.random.default_rng(seed), family_of(kind, families, seed))
