"""A field that nobody measured, taken to be the flux of one that somebody did.

From ``h_t + m_x = 0``, summing ``-h_t`` along a line gives ``m``, but for a level in each frame.
Any function of ``m`` and the measured fields would serve as well, so its values mean nothing.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

TREND_DEGREE = 2


def monomials(states: NDArray, degree: int) -> NDArray:
    """All products of one to ``degree`` fields, along the last axis."""
    fields = list(np.moveaxis(states, -1, 0))
    terms = (t for d in range(1, degree + 1) for t in combinations_with_replacement(fields, d))
    return np.stack([np.prod(term, axis=0) for term in terms], axis=-1)


def crossing(
    values: NDArray, times: NDArray, dx: float, sides: tuple[str, str]
) -> tuple[NDArray, bool]:
    """The flux that changes one field ``(n_frames, n_cells)``, and whether a wall fixes its level.

    Without a wall, its mean in each frame is zero.
    """
    # Less the first frame, a field that never changes has no rate at all, not even round-off.
    rates = np.gradient(values - values[0], times, axis=0, edge_order=2 if len(times) > 2 else 1)
    if set(sides) <= {"periodic", "reflect"}:
        # The total cannot change, so what it seems to gain is noise.
        rates -= rates.mean(1, keepdims=True)
    faces = -dx * np.pad(rates.cumsum(1), [(0, 0), (1, 0)])
    flux = (faces[:, 1:] + faces[:, :-1]) / 2
    if "reflect" in sides:
        return flux - faces[:, [-sides.index("reflect")]], True
    return flux - flux.mean(1, keepdims=True), False


@dataclass(frozen=True)
class Hidden:
    """The hidden field, in the user's units.

    Attributes
    ----------
    field : the measured field whose flux it is
    centre, scale : of the measured fields
    trend : its usual value, as a constant and the weights of the scaled fields' ``monomials``
    doubt : the uncertainty of its mean over a frame, about that of its usual value. Saved models
        hold this name
    """

    field: int
    centre: tuple[float, ...]
    scale: tuple[float, ...]
    trend: tuple[float, ...]
    doubt: float

    def usual(self, measured: NDArray) -> NDArray:
        """Its usual value at measured states ``(..., n_measured)``."""
        scaled = (measured - self.centre) / self.scale
        return self.trend[0] + monomials(scaled, TREND_DEGREE) @ self.trend[1:]

    def guess(self, frames: NDArray, times: NDArray, dx: float, sides: tuple[str, str]) -> NDArray:
        """Frames ``(n_frames, n_cells, n_measured)`` without gaps, with this field behind them."""
        flux, fixed = crossing(frames[..., self.field], times, dx, sides)
        return np.dstack([frames, flux if fixed else flux + self.usual(frames).mean(1)[:, None]])
