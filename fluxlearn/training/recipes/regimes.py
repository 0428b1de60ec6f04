"""How far rollouts may move a flux, which depends on how well a law explains the data."""

from dataclasses import astuple, dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Regime:
    """The settings of the rollouts that follow the weak form.

    Attributes
    ----------
    name : str
    unexplained : the share of the data's change that the weak form left
    learning_rate : in standard deviations of the weak form
    epochs : float
    crossing : cells that a typical wave crosses in one rollout
    pull : share of the loss that each squared standard deviation from the weak form must gain
    knee : errors count squared up to this many times the typical one, and linearly beyond
    viscosity_step : how far the scheme's viscosity moves at a learning rate of one
    hedges : bool
        Whether to aim at the best forecast, not the best flux: a first-order scheme, trained on
        wide, evenly drawn patches of the frames as they were measured.
    wide : whether only the wide scales were trusted
    """

    name: str
    unexplained: float
    learning_rate: float
    epochs: float
    crossing: float
    pull: float
    knee: float
    viscosity_step: float
    hedges: bool = False
    wide: bool = False


# The weak form is nearly exact. Free rollouts would only imitate the scheme that made the data, or
# the noise left in it.
LAWFUL = Regime(
    "lawful", 0.3, learning_rate=0.2, epochs=3, crossing=3, pull=0.05, knee=1, viscosity_step=0
)
# As on most measurements. Rollouts have to find the best compromise, and since no sharp front
# stays in the right place for long, smoothing pays.
APPROXIMATE = Regime(
    "approximate",
    0.6,
    learning_rate=2,
    epochs=6,
    crossing=10,
    pull=0.0001,
    knee=5,
    viscosity_step=0.3,
    hedges=True,
)
# A hidden field is a guess, and one that is not conserved escapes the weak form at every front. If
# such a law is inexact, rollouts get as free a hand, but fronts stay sharp.
RICHER = replace(APPROXIMATE, name="approximate, with sharp fronts", hedges=False)
# The fine scales, on which short rollouts of patches would be judged, cannot be trusted.
SPOILED = replace(
    LAWFUL, name="lawful at wide scales", learning_rate=0.002, epochs=1, crossing=1, wide=True
)
BY_TRANSIT = replace(SPOILED, name="approximate, between sensors")
# Denoising also shrinks a frame's change, so rollouts aimed at denoised frames slow every wave.
# There they get this share of the learning rate.
DENOISED_SHARE = 0.1


def choose_regime(unexplained: float, denoised: bool, scales: str) -> Regime:
    """One of the regimes, or between the lawful and the approximate one their blend."""
    if scales != "narrow":
        return replace(BY_TRANSIT if scales == "transit" else SPOILED, unexplained=unexplained)
    if unexplained > APPROXIMATE.unexplained:
        return replace(APPROXIMATE, unexplained=unexplained)
    ends = [LAWFUL.unexplained, APPROXIMATE.unexplained]
    pairs = zip(astuple(LAWFUL)[2:-2], astuple(APPROXIMATE)[2:-2], strict=True)
    rate, *others = (float(np.interp(unexplained, ends, pair)) for pair in pairs)
    if denoised and unexplained <= LAWFUL.unexplained:
        # At so low a rate, further epochs would move nothing.
        others[0] = 1
    name = LAWFUL.name if unexplained <= LAWFUL.unexplained else "nearly lawful"
    return Regime(name, unexplained, rate * (DENOISED_SHARE if denoised else 1), *others)  # type: ignore[arg-type]
