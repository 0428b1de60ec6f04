"""The one score, the share of change left unexplained, and the choice of laws by it."""

from math import inf
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.judging.trials import Trial, skill, unexplained
from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout
from fluxlearn.numerics.speeds import eigenvalues

# A wave speed is real if its imaginary part is below this share of a state's usual fastest speed.
# Speeds that nearly coincide are no surer than that.
REAL = 0.01
# No recording shows waves that cross the grid this often in a frame, and this many cells more.
MOST_CROSSINGS, MOST_CROSSED = 2, 100
# Of two laws, the later has to be better by this much and by this share.
LEAST_GAIN, LEAST_SHARE = 0.005, 0.1


class HeldOut(Protocol):
    """The readings that laws are judged on.

    Attributes
    ----------
    apart : whether they are kept out of training; on little data they are not
    """

    apart: bool

    def excused(self, width: int) -> NDArray | float:
        """For each field, a mean square of what is missed that is no fault of a law."""

    def states(self, rollout: Rollout) -> Tensor:
        """Training states ``(n_fields, n)``, in the units of this model."""

    def trials(self, rollout: Rollout) -> list[list[Trial]]:
        """Its forecasts, in a list for each length. The first list gives the skill."""

    def sensor_errors(self, rollout: Rollout) -> NDArray:
        """``(2, n_columns, n_fields)``: the RMSE of that first list, and that of persistence.

        They are in the user's units, and NaN where nothing was held out.
        """


class Judgement(NamedTuple):
    """How a model forecast the held-out readings, and what its waves are like.

    Attributes
    ----------
    shares : for each field, the share of its change that was missed; NaN if it shows none, and
        infinite after a blow-up
    skill : one less the RMSE over that of persistence; None if nothing was held out
    speeds : at each training state, the cells that its fastest wave crosses in unit time
    elliptic : the share of those states at which some wave speed is not real
    """

    shares: NDArray
    skill: float | None
    speeds: NDArray = np.zeros(0)
    elliptic: float = 0.0

    @property
    def is_measured(self) -> bool:
        """Whether any field changes beyond its noise."""
        return not np.isnan(self.shares).all()

    @property
    def unexplained(self) -> float:
        """The share in the worst field."""
        return float(np.nan_to_num(self.shares, nan=0.0, posinf=inf).max())

    @property
    def reported(self) -> float:
        """``unexplained``, but at most one; NaN if it could not be measured."""
        return min(self.unexplained, 1.0) if self.is_measured else np.nan

    @property
    def score(self) -> float:
        """A law explains nothing at a state where it is not hyperbolic."""
        return self.unexplained + self.elliptic

    def beats(self, earlier: "Judgement") -> bool:
        """Whether this law is clearly the better one. A tie goes to the earlier."""
        return self.score < (1 - LEAST_SHARE) * earlier.score - LEAST_GAIN


class Judge:
    """Judges any model on the same readings."""

    def __init__(self, held_out: HeldOut) -> None:
        self.held_out = held_out

    @torch.no_grad()
    def __call__(self, rollout: Rollout) -> Judgement:
        blueprint = rollout.blueprint
        speeds = np.zeros(0)
        elliptic = 0.0
        if is_upwind(blueprint.model):
            waves = wave_speeds(rollout, self.held_out.states(rollout))
            speeds = abs(waves).max(1)
            elliptic = float(np.mean(waves.imag.max(1) > REAL * speeds.mean()))
            if runs_away(rollout, speeds):
                return Judgement(np.full(blueprint.n_fields, inf), None, speeds, elliptic)
        horizons = self.held_out.trials(rollout)
        # Correlated noise can hide the change of one window, but not that of several.
        shares = np.fmin.reduce([unexplained(some, self.held_out.excused) for some in horizons])
        # What a constant seems to change by is the round-off of denoising it.
        shares[list(blueprint.constants)] = np.nan
        if not all(np.isfinite(trial.predicted).all() for some in horizons for trial in some):
            shares[:] = inf
        if blueprint.hidden:
            # It was not read, so it is no part of the data's change.
            shares[-1] = np.nan
        found = skill(horizons[0]) if self.held_out.apart else None
        return Judgement(shares, found, speeds, elliptic)


def wave_speeds(rollout: Rollout, states: Tensor) -> NDArray:
    """Complex, ``(n, n_waves)``, along all axes."""
    axes = range(rollout.blueprint.n_axes)
    return torch.cat([eigenvalues(rollout.wave_matrix(states, axis)) for axis in axes], 1).numpy()


def runs_away(rollout: Rollout, speeds: NDArray) -> bool:
    """Whether the waves are too fast for any recording, so that a forecast would never end."""
    blueprint = rollout.blueprint
    if blueprint.sensors and blueprint.sensors.flux_field is not None:
        # A flux that is read shows any speed.
        return False
    return not speeds.max() * blueprint.frame < MOST_CROSSINGS * max(blueprint.cells) + MOST_CROSSED


class Candidate(NamedTuple):
    """A model as it would be returned.

    Attributes
    ----------
    rollout : Rollout
    how : the way to its law, in words
    spread : a root of the covariance of ``rollout.coefficients()``, if there is one
    origin : what its study made it from, and goes on from
    preferred : whether it wins a tie with an earlier law, because it assumes less
    """

    rollout: Rollout
    how: str = ""
    spread: NDArray = np.zeros((0, 0, 0))
    origin: Any = None
    preferred: bool = False


class Choice:
    """Keeps the candidate that the judge prefers.

    Attributes
    ----------
    best : Candidate
    judgement : its Judgement
    """

    def __init__(self, judge: Judge, first: Candidate) -> None:
        self.judge = judge
        self.best = first
        self.judgement: Judgement = judge(first.rollout)

    def offer(self, candidate: Candidate, judgement: Judgement | None = None) -> bool:
        """Keep the clearly better law, or in a tie the preferred one. Returns if this is better."""
        judgement = judgement or self.judge(candidate.rollout)
        better = judgement.beats(self.judgement)
        tied = judgement.score < inf and not self.judgement.beats(judgement)
        if better or (tied and candidate.preferred):
            self.best = candidate
            self.judgement = judgement
        return better

    def refuse_runaway(self) -> None:
        """Raise if even the best law has waves that no forecast could follow."""
        rollout = self.best.rollout
        speeds = self.judgement.speeds
        if not runs_away(rollout, speeds):
            return
        blueprint = rollout.blueprint
        advice = (
            "Check known_flux, which must be in the units of X, dx and dt."
            if blueprint.known
            else "Look for wild readings and mark them with NaN; check the order of the axes; "
            "or record frames closer together."
        )
        raise ValueError(
            "The wave speeds ran away: the law that fits best has waves that cross "
            f"{speeds.max() * blueprint.frame:.3g} cells between two frames, on a grid of "
            f"{max(blueprint.cells)}. {advice}"
        )
