"""The one score by which models are chosen and reported: the share of change left unexplained."""

from math import inf
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling import trials
from fluxlearn.sampling.holdout import LONG, Split
from fluxlearn.sampling.windows import Windows
from fluxlearn.training.reporting.errors import moves_under_noise, offsets


class Judgement(NamedTuple):
    """How a model forecast the held-out windows.

    Attributes
    ----------
    shares : for each field, the share of its change that was missed; NaN if it shows none
    skill : one less the RMSE over that of persistence; None if nothing was held out
    """

    shares: NDArray
    skill: float | None

    @property
    def unexplained(self) -> float:
        """The share in the worst field."""
        return float(np.nan_to_num(self.shares, nan=0.0, posinf=inf).max())


class Judge:
    """Forecasts the same held-out stretches with any model."""

    def __init__(self, windows: Windows, split: Split, blueprint: Blueprint) -> None:
        self.windows, self.apart = windows, split.apart
        # Correlated noise can hide the change of one window, but not that of several.
        short, long = (
            trials.spread_sample(
                windows, windows.stretches(n, split.held_out), trials.TRIAL_CELLS // n
            )
            for n in (1, LONG)
        )
        self.horizons = [short, long] if max(map(len, long)) > 1 else [short]
        # A forecast carries its start's offsets along, which is no fault of the law.
        self.excused = 2 * offsets(windows) ** 2 / trials.BLUR**blueprint.n_axes
        self.n_measured = blueprint.n_measured

    @torch.no_grad()
    def __call__(self, rollout: Rollout) -> Judgement:
        forecasts = [trials.run_trials(rollout, self.windows, some) for some in self.horizons]
        shares = np.fmin.reduce([trials.unexplained(some, self.excused) for some in forecasts])
        # Slow waves under heavy noise: no trial shows their change, and so none a fault in it.
        if np.isnan(shares).all() and moves_under_noise(self.windows):
            shares[:] = 0
        # A hidden field was not read, so it is no part of the data's change.
        shares[self.n_measured :] = np.nan
        return Judgement(shares, trials.skill(forecasts[0]) if self.apart else None)
