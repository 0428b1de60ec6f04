"""Damped Gauss-Newton steps on the misfit and the prior (Levenberg 1944; Marquardt 1963)."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from fluxlearn.training.sensors.misfit import Misfit
from fluxlearn.training.sensors.simulation import Simulation
from fluxlearn.training.sensors.unknowns import Unknowns

# Derivatives are differences over this share of a notable change: enough to ignore the limiter.
DIFFERENCE = 0.01
# The damping of the first step, its factor after a success or a failure, and the tries of a step.
FIRST_DAMPING, LESS, MORE, TRIES = 1e-3, 0.2, 8.0, 4
# A step that takes less than this share off the cost is the last.
PROGRESS = 0.02


class GaussNewton:
    """Improves ``law`` in the ``simulation``, with derivatives from a cheaper ``draft`` of it.

    Attributes
    ----------
    law : Unknowns
    made : what the readings are compared with, by that law
    """

    def __init__(
        self, law: Unknowns, misfit: Misfit, simulation: Simulation, draft: Simulation
    ) -> None:
        self.law, self.misfit, self.simulation, self.draft = law, misfit, simulation, draft
        self.prior, self.damping = law.prior(misfit.record), FIRST_DAMPING
        self.law = law.at(law.vector.clip(self.prior.low, self.prior.high))
        self.made, self.slopes = self._run(simulation, self.law), np.zeros(0)
        for _ in range(2):
            misfit.reweigh(self.made)

    def settle(self, most_steps: int) -> Unknowns:
        """Take steps while they pay."""
        for _ in range(most_steps):
            self.differentiate()
            if self.step() < PROGRESS:
                break
        return self.law

    def differentiate(self) -> None:
        """Find how each number changes the draft, per notable change."""
        vector, size = self.law.vector, self.prior.size
        base = self.made if self.draft is self.simulation else self._run(self.draft, self.law)
        signs = np.where(vector + DIFFERENCE * size > self.prior.high, -1, 1) * DIFFERENCE
        moved = (self.law.at(vector + step) for step in np.diag(signs * size))
        changes = [self._run(self.draft, law) - base for law in moved]
        self.slopes = np.array(changes) / signs[:, None, None, None]

    def jacobian(self) -> NDArray:
        """Of the misfit, with the present weights."""
        now = self.misfit(self.made)
        moved = [self.misfit(self.made + DIFFERENCE * slope) - now for slope in self.slopes]
        return np.array(moved).T / DIFFERENCE

    def step(self, rate: float = 1.0) -> float:
        """Take ``rate`` times a step if that lessens the cost, and return the share it took off."""
        prior, vector = self.prior, self.law.vector
        rows = np.vstack([self.jacobian(), prior.weights * prior.size])
        residuals = self._residuals(self.law, self.made)
        curvature, gradient, cost = rows.T @ rows, rows.T @ residuals, residuals @ residuals
        bounds = ((prior.low - vector) / prior.size, (prior.high - vector) / prior.size)
        for _ in range(TRIES):
            # No step is much larger than a notable change, whatever the derivatives promise.
            damping = self.damping * (np.diag(curvature) + cost)
            root = np.linalg.cholesky(curvature + np.diag(damping + 1e-12))
            step = lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, "bvls").x
            law = self.law.at((vector + rate * step * prior.size).clip(prior.low, prior.high))
            made = self._run(self.simulation, law)
            if (lower := np.sum(self._residuals(law, made) ** 2)) < cost:
                self.law, self.made, self.damping = law, made, self.damping * LESS
                self.misfit.reweigh(made)
                return float(1 - lower / cost)
            self.damping = max(self.damping, FIRST_DAMPING) * MORE
        return 0.0

    def covariance(self) -> NDArray:
        """Of the law's ``vector``. Errors within a window may be alike, at all sensors at once."""
        misfit, jacobian, size = self.misfit, self.jacobian(), self.prior.size
        scores = np.zeros((misfit.windows.max() + 1, jacobian.shape[1]))
        windows = misfit.windows[np.nonzero(misfit.used)[0]]
        np.add.at(scores, windows, jacobian * misfit(self.made)[:, None])
        weights = self.prior.weights * size
        inverse = np.linalg.inv(jacobian.T @ jacobian + weights.T @ weights)
        return (inverse + inverse @ scores.T @ scores @ inverse) * np.outer(size, size)

    def _run(self, simulation: Simulation, law: Unknowns) -> NDArray:
        return self.misfit.compared(*simulation(law))

    def _residuals(self, law: Unknowns, made: NDArray) -> NDArray:
        return np.r_[self.misfit(made), self.prior.weights @ (law.vector - self.prior.centre)]
