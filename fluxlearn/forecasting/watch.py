"""Watches predicted frames for blow-ups, senseless states, and states that training lacked."""

import numpy as np
from numpy.typing import NDArray

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.warn import warn

# A state this share of the training range beyond it, or this many noise levels, is still familiar.
RANGE_SLACK, NOISE_SLACK = 0.1, 6.0
# A solution that has grown to this many times its own and the training range has blown up.
RUNAWAY = 1e3
# A field below zero by this share of its range, or a wave speed that is imaginary by this share of
# the fastest, is more than the error of a learned flux.
SENSELESS = 0.01


class Watch:
    """Collects what is doubtful in some predictions, to warn once for all of them.

    Attributes
    ----------
    imaginary : the greatest imaginary part of a wave speed, as a share of the fastest
    ended : the time at which X ended, if a forecast was fed past it
    dead : for each observed end or inflow with a long gap, a time in that gap
    """

    def __init__(self, blueprint: Blueprint, noise: NDArray) -> None:
        self.blueprint = blueprint
        units = blueprint.read_units
        self.low, self.high, self.scale = np.array([units.low, units.high, units.scale])
        size = np.maximum(abs(self.low), abs(self.high))
        self.slack = (
            RANGE_SLACK * (self.high - self.low)
            + NOISE_SLACK * noise
            + 1e-6 * size * (self.low == self.high)
        )
        self.least, self.most = np.full((2, len(self.low)), np.nan)
        self.ended: float | None = None
        self.dead: dict[tuple[int, ...], float] = {}
        self.blown: list[float] = []
        self.negative = np.zeros_like(self.low)
        self.imaginary = 0.0

    def see(
        self, start: NDArray, frames: NDArray, times: NDArray, non_negative: tuple[int, ...] = ()
    ) -> None:
        """Look for a blow-up, and for fields below zero, in the states that follow a ``start``."""
        start, frames = self.blueprint.values(start), self.blueprint.values(frames)
        least, most = _extremes(frames, np.minimum, np.maximum)
        sound = self._is_sound(start, least, most)
        if not sound.all():
            self.blown.append(float(times[np.argmin(sound)]))
        for field in non_negative:
            if start[..., field].min() >= 0:
                self.negative[field] = least[sound, field].min(initial=self.negative[field])

    def cover(self, start: NDArray, readings: NDArray) -> None:
        """Note the range of the ``readings`` that are returned, and of those at their ``start``."""
        sensors = self.blueprint.sensors
        for frames in (start[None], readings):
            if sensors and sensors.rescaled and frames.shape[1] == len(sensors.places):
                frames = np.delete(frames, sensors.rescaled, 1)
            least, most = _extremes(frames, np.fmin, np.fmax)
            sound = self._is_sound(start, least, most)
            self.least = np.fmin.reduce([self.least, *least[sound]])
            self.most = np.fmax.reduce([self.most, *most[sound]])

    def _is_sound(self, start: NDArray, least: NDArray, most: NDArray) -> NDArray:
        """Which frames with these extremes have not run away."""
        (lowest,), (highest,) = _extremes(start[None], np.fmin, np.fmax)
        low, high = np.fmin(lowest, self.low), np.fmax(highest, self.high)
        with np.errstate(invalid="ignore", over="ignore"):
            beyond = np.maximum(most - high, low - least)
        return (beyond <= RUNAWAY * (high - low + self.scale)).all(1)

    def warn(self, names: list[str]) -> None:
        """Report what was seen."""
        self._warn_of_feeds()
        strayed = (self.least < self.low - self.slack) | (self.most > self.high + self.slack)
        ranges = "; ".join(
            f"field {names[i]!r} reaches [{self.least[i]:.7g}, {self.most[i]:.7g}], and training "
            f"covered [{self.low[i]:.7g}, {self.high[i]:.7g}]"
            for i in np.flatnonzero(strayed)
        )
        # A field that came near zero in training, as a momentum at rest, may stray a little.
        slack = (SENSELESS * (self.high - self.low) - self.low).clip(0)
        faults = [
            f"field {names[i]!r}, which was never negative in training, would fall to {least:.3g}"
            for i, least in enumerate(self.negative)
            if least < -slack[i]
        ]
        if self.imaginary > SENSELESS:
            faults.append("wave speeds stop being real, as they do at a negative pressure")
        if self.blown:
            warn(
                f"The rollout blew up in {len(self.blown)} trajectory(ies), first by time "
                f"{min(self.blown):g}: later frames are non-finite or meaningless. The likely "
                "cause is a state outside the training range "
                f"({ranges or 'none was seen before it'}), too few substeps, or an unstable "
                "network. flux_model='structured' is the stable choice.",
                RuntimeWarning,
            )
        elif ranges:
            warn(
                f"The prediction leaves the range of states seen in training: {ranges}. Outside it "
                "the model extrapolates; train on data that covers these states.",
            )
        if faults and not self.blown:
            warn(
                "The prediction reaches states at which the law may make no sense: "
                f"{'; '.join(faults)}. Falling back to first order did not prevent it, so the "
                "learned law probably leads there. Train on data that covers these states."
            )

    def _warn_of_feeds(self) -> None:
        missing = "A wave that came in meanwhile is missing, which predict_interval allows for."
        if self.ended is not None:
            warn(
                f"The prediction goes past the last frame of X, at time {self.ended:g}. From there "
                f"on, observed ends and inflows are held at their last readings. {missing}"
            )
        if self.dead:
            place, time = next(iter(self.dead.items()))
            name = f"column {place[0]}" if len(place) == 1 else f"cell {place}"
            warn(
                f"{len(self.dead)} observed end(s) or inflow(s) of X stopped reading, such as "
                f"{name} at about time {time:g}. The gap is bridged by a straight line, or held at "
                f"the last reading. {missing}"
            )


def _extremes(frames: NDArray, lower: np.ufunc, higher: np.ufunc) -> tuple[NDArray, NDArray]:
    """The least and the greatest value ``(n_frames, n_fields)`` of each frame."""
    # Reductions over the long axis are many times faster with it last.
    rows = np.moveaxis(frames, -1, 0).reshape(frames.shape[-1], len(frames), -1)
    return lower.reduce(rows, 2).T, higher.reduce(rows, 2).T
