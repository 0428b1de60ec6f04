"""Keeps fill values and wild readings out of the frames that a fitted model is given."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fluxlearn.observation.bad_readings import NOISE_LEVELS, impulses, is_conventional, local_median
from fluxlearn.trajectories import Trajectories, fill_gaps
from fluxlearn.warn import warn

# In spans of the training range beyond it: a lone reading, or a value such as -999, is then wild.
FAR = 1.0
# A lone zero, or a lone reading where training had spikes too, has only to stand out by this much.
STANDS_OUT = 0.1


class Screen:
    """Replaces with NaN what cannot be a state, and remembers an example to warn of.

    Parameters
    ----------
    ranges : ndarray of shape (n_fields, 2), of the states in training
    noise : ndarray of shape (n_fields,)
    known : for each kind of bad reading in training, its field and its value or None
    """

    def __init__(
        self, ranges: NDArray, noise: NDArray, known: list[tuple[int | None, float | None]]
    ) -> None:
        self.ranges, self.noise, self.known = ranges, noise, known
        self.found: dict[int, float] = {}

    def over(self, data: Trajectories) -> Trajectories:
        """The same trajectories, screened as they are read."""
        starts, targets = (
            [replace(t, screen=self) for t in ts] for ts in (data.starts, data.targets)
        )
        return replace(data, starts=starts, targets=targets)

    def __call__(self, frames: NDArray) -> NDArray:
        for field, (low, high) in enumerate(self.ranges):
            u, span = frames[..., field], high - low
            values = [value for where, value in self.known if where == field]
            if not span or not (values or (u < low).any() or (u > high).any()):
                continue
            beyond = np.maximum(low - u, u - high)
            bad = (beyond > 0) & np.isin(u, [value for value in values if value])
            if (far := beyond > FAR * span).any():
                bad[far] |= is_conventional(u[far])
            doubted = (
                far | ((beyond > 0) & (None in values)) | (u == 0) & ((beyond > 0) | (0 in values))
            )
            if (doubted & ~bad).any() and min(u.shape[1:]) > 4:
                filled = np.where(bad | np.isnan(u), np.nan, u)
                filled = np.nan_to_num(fill_gaps(filled, tuple(range(1, u.ndim)))[0])
                middle = local_median(filled)
                tolerance = STANDS_OUT * span + NOISE_LEVELS * self.noise[field]
                familiar = (middle > low - STANDS_OUT * span) & (middle < high + STANDS_OUT * span)
                lone_zero = (u == 0) & (beyond > 0) & (abs(middle) > tolerance)
                bad |= (
                    doubted & familiar & (lone_zero | impulses(filled, filled - middle, tolerance))
                )
            if bad.any():
                self.found.setdefault(field, float(u[bad][0]))
                u[bad] = np.nan
        return frames

    def warn(self, names: list[str]) -> None:
        """Say once what was left out."""
        if self.found:
            examples = ", ".join(f"{value:g} in {names[k]!r}" for k, value in self.found.items())
            warn(
                f"Left out of X: fill values, dropouts or spikes, such as {examples}. They were "
                "taken as missing. To predict in silence, mark bad readings with NaN."
            )
