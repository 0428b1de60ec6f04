"""Sensors at uneven places on a line, and the grid that a model lays between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# An offset may belong to its sensor alone. It fades over this share of the sensors' spacing.
LOCAL = 0.25


@dataclass(frozen=True)
class Sensors:
    """An instrument: from states on a grid to readings, and back.

    Attributes
    ----------
    places : where each column of the readings is, in cells from the centre of the first
    n_cells : int
    periodic : bool
    offsets : for each sensor and field, what it reads above the state; or empty
    """

    places: tuple[float, ...]
    n_cells: int
    periodic: bool
    offsets: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def at(cls, positions: NDArray, dx: float, periodic: bool) -> "Sensors":
        """The outermost are in the end cells. A ring is their span plus one mean spacing."""
        places = ((positions - positions.min()) / dx).round(9)
        span = round(places.max())
        n_cells = span + (span // (len(places) - 1) if periodic else 1)
        return cls(tuple(places.tolist()), n_cells, periodic)

    @property
    def cells(self) -> NDArray:
        """The cells that hold a sensor, in order."""
        return np.unique(np.rint(self.places).astype(int))

    def read(self, states: NDArray, places: NDArray | None = None) -> NDArray:
        """The readings ``(..., n_places, n_fields)`` of states ``(..., n_cells, n_fields)``."""
        places = np.array(self.places) if places is None else places
        return self.sample(states, places) + (self._offsets_at(places) if self.offsets else 0.0)

    def _offsets_at(self, places: NDArray) -> NDArray:
        """Their straight trend, and near each sensor what it has beyond that: simple kriging."""
        own, offsets = np.array(self.places), np.array(self.offsets)
        reach = LOCAL * np.ptp(own) / (len(own) - 1)
        slope, level = np.polyfit(own, offsets, 1) if not self.periodic else (0, offsets.mean(0))
        near, among = (np.exp(-abs(x[:, None] - own) / reach) for x in (places, own))
        beyond = np.linalg.solve(among, offsets - level - slope * own[:, None])
        return level + slope * places[:, None] + near @ beyond

    def sample(self, states: NDArray, places: NDArray) -> NDArray:
        """The states at any places, on straight lines between the cells' centres."""
        low = np.floor(places).astype(int)
        share, mode = (places - low)[:, None], "wrap" if self.periodic else "clip"
        left, right = (states.take(low + k, -2, mode=mode) for k in (0, 1))  # type: ignore[call-overload]
        return left + share * (right - left)

    def corrected(self, readings: NDArray) -> NDArray:
        """The readings without their offsets."""
        return readings - np.array(self.offsets or 0.0)

    def lines(self, readings: NDArray) -> NDArray:
        """States on straight lines between the sensors that read; NaN where none does."""
        rows = np.moveaxis(self.corrected(readings), -2, -1)
        order, period = np.argsort(self.places), self.n_cells if self.periodic else None
        places, grid = np.array(self.places)[order], np.arange(self.n_cells)
        states = np.full((*rows.shape[:-1], self.n_cells), np.nan)
        for index in np.ndindex(rows.shape[:-1]):
            row = rows[index][order]
            if (seen := ~np.isnan(row)).any():
                states[index] = np.interp(grid, places[seen], row[seen], period=period)
        return np.moveaxis(states, -1, -2)

    def on_grid(self, readings: NDArray) -> NDArray:
        """``lines`` in the cells whose sensors read, and NaN in all others."""
        seen = np.zeros((*readings.shape[:-2], self.n_cells, readings.shape[-1]), dtype=bool)
        for column, cell in enumerate(np.rint(self.places).astype(int)):
            seen[..., cell, :] |= ~np.isnan(readings[..., column, :])
        return np.where(seen, self.lines(readings), np.nan)
