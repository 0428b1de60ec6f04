"""The laws that a fit comes up with, and the best of them so far."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.models.rollout import Rollout
from fluxlearn.training.judge import Judge, Judgement, runs_away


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
            self.best, self.judgement = candidate, judgement
        return better

    def refuse_runaway(self) -> None:
        """Raise if even the best law has waves that no forecast could follow."""
        rollout, speeds = self.best.rollout, self.judgement.speeds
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
