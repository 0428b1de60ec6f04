"""Gauges and detectors: known by their identifiers, and chosen and placed by the caller."""

import math
from collections.abc import Collection
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from fluxlearn.trajectories.names import without_units


class NoneNamed(ValueError):
    """A file holds none of the caller's stations, though another file may."""


class Stations:
    """The caller's position for each identifier, and which of them the files were seen to hold."""

    def __init__(self, positions: Any) -> None:
        if positions is not None and (not hasattr(positions, "items") or not len(positions)):
            raise ValueError(
                "positions must be a dict from each station's identifier to its position, such as "
                f"{{'A': 0.0, 'B': 9.2}}; got {positions!r}."
            )
        names: dict[float, str] = {}
        for name, place in () if positions is None else positions.items():
            if not isinstance(place, Real) or not math.isfinite(place):
                raise ValueError(f"positions must hold finite numbers; got {place!r} for {name!r}.")
            if float(place) in names:
                raise ValueError(
                    f"positions puts both {names[float(place)]} and {name} at {place}. Give each "
                    "station its own position, or join their readings into one."
                )
            names[float(place)] = str(name).strip()
        self.places = {name: place for place, name in names.items()}
        self.loosely = {_loose(name): name for name in self.places}
        # 1.1 and 1.10 may be two stations, and then only the spelling tells them apart.
        if len(self.loosely) < len(self.places):
            self.loosely = {}
        self.seen: dict[str, str | None] = {}  # the key of each identifier in the files
        self.rare: list[str] = []
        self.n_lookups = 0

    def __bool__(self) -> bool:
        return bool(self.places)

    def key(self, identifier: str) -> str | None:
        """The caller's name for an identifier, if there is one."""
        if identifier in self.places:
            return identifier
        loose = self.loosely.get(_loose(identifier))
        return loose or self.loosely.get(_loose(without_units(identifier)))

    def locate(self, identifiers: Collection[str], where: str, advice: str = "") -> np.ndarray:
        """The position of each identifier, or NaN if it is not named. `where` is for messages."""
        codes, names = pd.factorize(np.asarray(identifiers, object))
        counts = dict(zip(names, np.bincount(codes), strict=True))
        keys = {name: self.key(name) for name in sorted(counts)}
        # Beside "weir", "weir (flag)" is another column.
        for name, key in keys.items():
            if key != name and key in keys and without_units(name) != name:
                keys[name] = None
        self.seen, self.n_lookups = self.seen | keys, self.n_lookups + 1
        if not self:
            example = ", ".join(f"{name!r}: ..." for name in list(keys)[:4])
            raise ValueError(
                f"{where} holds identifiers of stations, not positions. Say where each one is "
                f"with positions={{{example}{', ...' * (len(keys) > 4)}}}.{advice}"
            )
        if not any(keys.values()):
            raise NoneNamed(
                f"positions= names none of {list(keys)[:20]}, which {where} holds. If a column "
                "holds the stations, name it with coordinates={'x': ...}."
            )
        # Rows that a named station lacks may stand under a misspelling of its name.
        named = [counts[name] for name in keys if keys[name]]
        few = max(named) / 2 if min(named) < max(named) else 0
        self.rare += [name for name in keys if not keys[name] and counts[name] <= few]
        return np.array([self.places.get(keys[name] or "", np.nan) for name in names])[codes]

    def doubts(self) -> list[str]:
        """Notes on what is left out that may be misspelt, by the caller or in a file."""
        absent = [name for name in self.places if name not in self.seen.values()]
        unnamed = [name for name, key in self.seen.items() if key is None]
        if absent and unnamed:
            return [f"positions= names the absent {absent[:10]}, and lacks {unnamed[:10]}."]
        notes = []
        if any(not name.strip() for name in unnamed):
            notes.append(
                "Columns without a station's heading are left out. If a heading spans several "
                "fields, only the first is read: give a row for each time and station instead."
            )
        if self.rare:
            notes.append(
                f"positions= lacks {self.rare[:10]}, whose few rows are left out. Are they "
                "misspelt?"
            )
        return notes


def _loose(identifier: str) -> Decimal | str:
    """The same for 7, 7.0 and 007, and for a name in any case or Unicode form."""
    try:
        number = Decimal(identifier)
    except InvalidOperation:
        return normalize("NFKC", identifier).casefold()
    return number if number.is_finite() else identifier.casefold()
