"""Damped Gauss-Newton steps on a misfit and a prior (Levenberg 1944; Marquardt 1963)."""

from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from fluxlearn.models.rollout import Rollout

# Derivatives are differences over this share of a notable change: enough to ignore the limiter.
DIFFERENCE = 0.01
# The damping of the first step, its factor after a success or a failure, and the tries of a step.
FIRST_DAMPING, LESS, MORE, TRIES = 1e-3, 0.2, 8.0, 4
# A step that takes less than this share off the cost is the last.
PROGRESS = 0.02


class Prior(NamedTuple):
    """``weights @ (unknowns - centre)`` is standard normal. ``size`` is a notable change."""

    weights: NDArray
    centre: NDArray | float
    size: Any
    low: NDArray | float = -np.inf
    high: NDArray | float = np.inf


class Objective(Protocol):
    """Forecasts that depend on a few unknowns, and their misfit to the readings.

    Attributes
    ----------
    rollout : the model, which is changed in place
    first : the unknowns of the law to begin with
    prior : Prior
    """

    rollout: Rollout
    first: NDArray
    prior: Prior

    def adopt(self, unknowns: NDArray) -> None:
        """Give the rollout this law."""

    def forecast(self, unknowns: NDArray) -> NDArray:
        """What the readings are compared with."""

    def draft(self, unknowns: NDArray) -> NDArray:
        """A ``forecast`` that is good enough for derivatives."""

    def residuals(self, made: NDArray) -> NDArray:
        """Of a forecast: a vector whose squares sum to about the number of independent readings."""

    def loss(self, made: NDArray) -> float:
        """Its mean squared error, over the variance of the readings."""

    def reweigh(self, made: NDArray) -> None:
        """Weigh the residuals by the errors of this forecast."""


AnyObjective = TypeVar("AnyObjective", bound=Objective)


class GaussNewton(Generic[AnyObjective]):
    """Lessens the cost of an objective: the sum of its squared residuals and its prior's.

    Attributes
    ----------
    unknowns : ndarray of shape (n_unknowns,), which the objective's rollout holds between steps
    made : their forecast
    settled : whether a further step would gain nothing
    """

    def __init__(self, objective: AnyObjective, settled: bool = False) -> None:
        self.objective = objective
        self.prior = objective.prior
        self.settled = settled
        self.damping = FIRST_DAMPING
        self.slopes = self.differentiated_at = np.zeros(0)
        self.move_to(objective.first.clip(self.prior.low, self.prior.high))
        # The weights and what each sensor reads in excess depend on each other.
        objective.reweigh(self.made)

    def move_to(self, unknowns: NDArray) -> None:
        """Go on from these unknowns."""
        self.unknowns = unknowns
        self.made = self.objective.forecast(unknowns)
        self.objective.reweigh(self.made)

    def settle(self, most_steps: int) -> None:
        """Take steps while they pay."""
        for _ in range(most_steps):
            if not self.settled:
                self.step()

    def step(self, rate: float = 1.0) -> None:
        """Take ``rate`` times a step, if that lessens the cost."""
        if self.differentiated_at is not self.unknowns:
            self._differentiate()
        self.settled = self._descend(rate) < PROGRESS * min(rate, 1)
        self.objective.adopt(self.unknowns)

    def _differentiate(self) -> None:
        """Find how each unknown changes the draft, per notable change."""
        draft = self.objective.draft
        size = self.prior.size
        shares = np.where(self.unknowns + DIFFERENCE * size > self.prior.high, -1, 1) * DIFFERENCE
        base = draft(self.unknowns)
        changes = [draft(self.unknowns + step) - base for step in np.diag(shares * size)]
        self.slopes = np.array([change / k for change, k in zip(changes, shares, strict=True)])
        self.differentiated_at = self.unknowns

    def _jacobian(self) -> NDArray:
        """Of the residuals, with the present weights and the latest slopes."""
        if not len(self.slopes):
            self._differentiate()
        residuals = self.objective.residuals
        moved = [residuals(self.made + DIFFERENCE * slope) for slope in self.slopes]
        return (np.array(moved) - residuals(self.made)).T / DIFFERENCE

    def _descend(self, rate: float) -> float:
        """Returns the share of the cost that the step took off."""
        prior = self.prior
        rows = np.vstack([self._jacobian(), prior.weights * prior.size])
        residuals = self._residuals(self.unknowns, self.made)
        curvature = rows.T @ rows
        gradient = rows.T @ residuals
        cost = residuals @ residuals
        bounds = [(bound - self.unknowns) / prior.size for bound in (prior.low, prior.high)]
        for _ in range(TRIES):
            # No step is much larger than a notable change, whatever the derivatives promise.
            damping = self.damping * (np.diag(curvature) + cost)
            root = np.linalg.cholesky(curvature + np.diag(damping + 1e-12))
            step = lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, "bvls").x
            unknowns = (self.unknowns + rate * step * prior.size).clip(prior.low, prior.high)
            made = self.objective.forecast(unknowns)
            lower = np.sum(self._residuals(unknowns, made) ** 2)
            if lower < cost:
                self.unknowns = unknowns
                self.made = made
                self.damping *= LESS
                self.objective.reweigh(made)
                return float(1 - lower / cost)
            self.damping = max(self.damping, FIRST_DAMPING) * MORE
        return 0.0

    def covariance(self, groups: NDArray) -> NDArray:
        """Of the unknowns, if the residuals within each of the ``groups`` may be alike."""
        jacobian = self._jacobian()
        size = self.prior.size
        scores = np.zeros((groups.max(initial=0) + 1, jacobian.shape[1]))
        np.add.at(scores, groups, jacobian * self.objective.residuals(self.made)[:, None])
        weights = self.prior.weights * size
        inverse = np.linalg.inv(jacobian.T @ jacobian + weights.T @ weights)
        return (inverse + inverse @ scores.T @ scores @ inverse) * np.outer(size, size)

    def _residuals(self, unknowns: NDArray, made: NDArray) -> NDArray:
        penalty = self.prior.weights @ (unknowns - self.prior.centre)
        return np.r_[self.objective.residuals(made), penalty]
