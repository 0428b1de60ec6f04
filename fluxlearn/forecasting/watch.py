"""Watches predicted frames for blow-ups, senseless states, and states that training lacked."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fluxlearn.models.units import Units
from fluxlearn.warn import warn

# A state this share of the training range beyond it, or this many noise levels, is still familiar.
RANGE_SLACK, NOISE_SLACK = 0.1, 6.0
# A solution that has grown to this many times its own and the training range has blown up.
RUNAWAY = 1e3
# A field below zero by this share of its range, or a wave speed that is imaginary by this share of
# the fastest, is more than the error of a learned flux.
SENSELESS = 0.01


class Watch:
    """Collects the range of some predictions, to warn once for all of them."""

    def __init__(self, units: Units, noise: NDArray, values: Callable = np.asarray) -> None:
        self.values = values
        # A hidden field comes last, and is not watched.
        self.low, self.high, self.scale = np.array([units.low, units.high, units.scale])[
            :, : len(noise)
        ]
        size = np.maximum(abs(self.low), abs(self.high))
        self.slack = (
            RANGE_SLACK * (self.high - self.low)
            + NOISE_SLACK * noise
            + 1e-6 * size * (self.low == self.high)
        )
        self.least, self.most = self.low, self.high
        self.blown: list[float] = []
        self.negative, self.imaginary = np.zeros_like(self.low), 0.0

    def see(
        self, start: NDArray, frames: NDArray, times: NDArray, non_negative: tuple[int, ...] = ()
    ) -> None:
        """Take note of one first frame and the ``frames`` predicted from it, fields last."""
        start, frames = (self.values(u)[..., : len(self.low)] for u in (start, frames))
        start = start.reshape(-1, len(self.low))
        # Reductions over the long axis are many times faster with it last.
        frames = np.moveaxis(frames, -1, 0).reshape(len(self.low), len(frames), -1)
        least, most = frames.min(2).T, frames.max(2).T
        low, high = (
            np.minimum(start.min(0), self.low),
            np.maximum(start.max(0), self.high),
        )
        with np.errstate(invalid="ignore", over="ignore"):
            beyond = np.maximum(most - high, low - least)
        sound = (beyond <= RUNAWAY * (high - low + self.scale)).all(1)
        if not sound.all():
            self.blown.append(float(times[np.argmin(sound)]))
        for field in non_negative:
            if start[:, field].min() >= 0:
                self.negative[field] = least[sound, field].min(initial=self.negative[field])
        self.least = np.min([self.least, low, *least[sound]], axis=0)
        self.most = np.max([self.most, high, *most[sound]], axis=0)

    def warn(self, names: list[str]) -> None:
        """Report what was seen."""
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
