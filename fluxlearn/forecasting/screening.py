"""Keeps fill values and wild readings out of the frames that a fitted model is given."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from fluxlearn.readings.bad_readings import NOISE_LEVELS, fill_values, impulses, local_median
from fluxlearn.trajectories import Trajectories, fill_gaps
from fluxlearn.warn import warn

# In spans of the training range beyond it: a lone reading is then wild.
FAR = 1.0
# A lone zero, or a lone reading where training had spikes too, has only to stand out by this much.
STANDS_OUT = 0.1


@dataclass
class Screen:
    """Replaces bad readings with NaN, and remembers an example to warn of.

    Attributes
    ----------
    ranges : ndarray of shape (n_fields, 2), of the readings in training
    noise : ndarray of shape (n_fields,)
    known : for each kind of bad reading in training, its field and its value or None
    sensors : whether the columns are sensors, each of which is compared with its own past
    given : the fields that are taken as they are
    inflows : the columns that are flows from the side, which may be as small as they like
    """

    ranges: NDArray
    noise: NDArray
    known: list[tuple[int | None, float | None]]
    sensors: bool = False
    given: tuple[int, ...] = ()
    inflows: tuple[int, ...] = ()
    found: dict[int, float] = field(default_factory=dict)

    def over(self, data: Trajectories) -> Trajectories:
        """The same trajectories, screened as they are read.

        Targets lose their fill values alone: a score must not skip what the model finds odd.
        """
        return replace(
            data,
            starts=[replace(run, screen=self._without_wild_readings) for run in data.starts],
            targets=[replace(run, screen=self._without_fill_values) for run in data.targets],
        )

    def _without_fill_values(self, frames: NDArray) -> NDArray:
        for k, (low, high) in enumerate(self.ranges):
            u = frames[..., k]
            if (beyond := (u < low) | (u > high)).any():
                values = [value for where, value in self.known if where == k and value]
                filled = fill_values(u, low, high)
                inflows = list(self.inflows)
                if inflows:
                    filled[:, inflows] = fill_values(u[:, inflows], min(low, 0), high)
                self._blank(u, beyond & (np.isin(u, values) | filled), k)
        return frames

    def _without_wild_readings(self, frames: NDArray) -> NDArray:
        frames = self._without_fill_values(frames)
        # One frame of sensors can only be compared from column to column.
        lines = frames.swapaxes(0, 1) if self.sensors and len(frames) > 4 else frames
        for k, (low, high) in enumerate(self.ranges):
            u = lines[..., k]
            span = high - low
            values = [value for where, value in self.known if where == k]
            beyond = np.maximum(low - u, u - high)
            doubted = (beyond > FAR * span * (None not in values)) | (u == 0) & (
                (beyond > 0) | (0 in values)
            )
            if span and doubted.any() and min(u.shape[1:]) > 4:
                filled = np.nan_to_num(fill_gaps(u, tuple(range(1, u.ndim)))[0])
                middle = local_median(filled)
                tolerance = STANDS_OUT * span + NOISE_LEVELS * self.noise[k]
                familiar = (middle > low - STANDS_OUT * span) & (middle < high + STANDS_OUT * span)
                lone_zero = (u == 0) & (beyond > 0) & (abs(middle) > tolerance)
                lone = lone_zero | impulses(filled, filled - middle, tolerance)
                self._blank(u, doubted & familiar & lone, k)
        return frames

    def _blank(self, u: NDArray, bad: NDArray, k: int) -> None:
        if bad.any() and k not in self.given:
            self.found.setdefault(k, float(u[bad][0]))
            u[bad] = np.nan

    def warn(self, names: list[str]) -> None:
        """Say once what was left out."""
        if self.found:
            examples = ", ".join(f"{value:g} in {names[k]!r}" for k, value in self.found.items())
            warn(
                f"Left out of X: fill values, dropouts or spikes, such as {examples}. They were "
                "taken as missing. Mark bad readings with NaN, or set screening=False to keep all."
            )
