"""Gauges and detectors: known by their identifiers, and placed by the caller."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np


def check_positions(positions: Any) -> dict[str, float]:
    """The caller's position for each identifier, with the identifiers as text."""
    if not hasattr(positions, "items") or not len(positions):
        raise ValueError(
            "positions must be a dict from each station's identifier to its position, such as "
            f"{{'A': 0.0, 'B': 9.2}}; got {positions!r}."
        )
    stations: dict[float, str] = {}
    for name, place in positions.items():
        if not isinstance(place, Real) or not math.isfinite(place):
            raise ValueError(f"positions must hold finite numbers; got {place!r} for {name!r}.")
        if float(place) in stations:
            raise ValueError(
                f"positions puts both {stations[float(place)]} and {name} at {place}. Give each "
                "station its own position, or join their readings into one."
            )
        stations[float(place)] = str(name).strip()
    return {name: place for place, name in stations.items()}


def locate(identifiers: Sequence[str], positions: Mapping[str, float], where: str) -> np.ndarray:
    """The position of each identifier. `where` says what holds them, for messages."""
    distinct = sorted(set(identifiers))
    if not positions:
        example = ", ".join(f"{name!r}: ..." for name in distinct[:4])
        raise ValueError(
            f"{where} holds identifiers of stations, not positions. Say where each one is with "
            f"positions={{{example}{', ...' * (len(distinct) > 4)}}}."
        )
    by_key = {_key(name): place for name, place in positions.items()}
    # 1.1 and 1.10 may be two stations, and then only the spelling tells them apart.
    if len(by_key) < len(positions):
        by_key = {}
    found = {name: positions.get(name, by_key.get(_key(name), np.nan)) for name in distinct}
    if missing := [name for name, place in found.items() if np.isnan(place)]:
        raise ValueError(
            f"positions= lacks {missing[:10]}, which {where} holds. Add them, or delete their rows."
        )
    return np.array([found[name] for name in identifiers])


def _key(identifier: str) -> Decimal | str:
    """The same for 7, 7.0 and 007, and for a name in any case or Unicode form."""
    try:
        number = Decimal(identifier)
    except InvalidOperation:
        return normalize("NFKC", identifier).casefold()
    return number if number.is_finite() else identifier.casefold()
