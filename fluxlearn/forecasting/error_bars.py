"""How far readings lie from a forecast: a scale that follows the forecast, times a quantile.

The scale is a sum of non-negative ``signs`` of error, whose weights depend on how far ahead the
frame is. Both are measured on the training data, so their coverage is not guaranteed.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage, stats

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.rollout import Rollout

# The probabilities at which the quantiles of the scaled errors are kept.
PROBABILITIES = stats.norm.cdf(np.linspace(-3.5, 3.5, 57))
# Errors depend on the state through this many hat functions across its range.
N_LEVELS = 5
# A front may be out of place by one cell, and by these shares of the way that it has come.
DISPLACEMENTS = (0.0, 0.1, 0.5)
N_SIGNS = N_LEVELS + len(DISPLACEMENTS) + 1
# The frames over which the changes of readings are measured.
LAGS = 2 ** np.arange(9)


@dataclass
class ErrorBars:
    """What a fit knows of its own errors.

    Attributes
    ----------
    leads : ndarray of shape (n_leads,), in model time
    weights : ndarray of shape (n_leads, n_fields, N_SIGNS)
    quantiles : ndarray of shape (n_leads, n_fields, len(PROBABILITIES))
    spread : ndarray of shape (n_fields, n_coefficients, rank)
        A square root of the covariance of ``Rollout.linear_parts``; of rank zero if there is none.
    factors : ndarray of shape (n_leads, n_sensors, n_fields), or empty on a grid
        The scale of each sensor's errors, over that of all.
    non_negative : ndarray of shape (n_fields,), one where no training reading was negative
    changes : ndarray of shape (len(LAGS), n_sensors or 1, n_fields), or empty if nothing is fed
        The root mean square of how much readings change in so many frames, in the user's units.
    levels : ndarray of shape (n_sensors or 1, n_fields), that of the readings themselves
    memory : ndarray of shape (ORDER, n_sensors, n_fields), or empty
        For a scalar law that is fed at sensors: the weights of their last errors in their next.
    """

    leads: NDArray
    weights: NDArray
    quantiles: NDArray
    spread: NDArray
    factors: NDArray = field(default_factory=lambda: np.zeros(0))
    non_negative: NDArray = field(default_factory=lambda: np.zeros(0))
    changes: NDArray = field(default_factory=lambda: np.zeros(0))
    levels: NDArray = field(default_factory=lambda: np.zeros(0))
    memory: NDArray = field(default_factory=lambda: np.zeros(0))

    def __setstate__(self, state: dict[str, NDArray]) -> None:
        """An older pickle lacks the later arrays."""
        vars(self).update(vars(ErrorBars(**state)))

    @property
    def format_2(self) -> bool:
        """Whether they were saved in format 2, whose models answer as they did then."""
        return not self.non_negative.size

    def offsets(self, signs: NDArray, leads: NDArray, probability: float) -> NDArray:
        """That quantile of reading less forecast, in model units, for ``signs`` at these leads."""
        table = np.apply_along_axis(
            lambda q: np.interp(probability, PROBABILITIES, q), 2, self.quantiles
        )

        def at(leads: NDArray) -> NDArray:
            blend = np.array([np.interp(leads, self.leads, row) for row in np.eye(len(self.leads))])
            if self.factors.size:
                parts = (blend, self.weights, table, self.factors)
                weights = np.einsum("lt,lfk,lf,lsf->ktsf", *parts, optimize=True)
                return (signs * weights).sum(0)
            weights = np.einsum("lt,lfk,lf->tfk", blend, self.weights, table)
            return np.einsum("kt...f,tfk->t...f", signs, weights)

        # Beyond the longest forecast that was tried, what has grown goes on as in a random walk.
        offsets = at(leads)
        at_once = at(0 * leads)
        beyond = (leads / self.leads[-1] - 1).clip(0).reshape(-1, *[1] * (offsets.ndim - 1))
        grown = (offsets**2 - at_once**2 * (len(self.leads) > 1)).clip(0)
        return np.sign(offsets) * np.sqrt(offsets**2 + beyond * grown)

    def draws(self, rollout: Rollout, count: int) -> Iterator[Rollout]:
        """One copy of ``rollout``, given in turn other coefficients that the data allows."""
        other = deepcopy(rollout)
        rng = np.random.default_rng(0)
        mean = rollout.coefficients().cpu()
        for _ in range(count):
            z = rng.standard_normal((len(self.spread), self.spread.shape[2], 1))
            other.set_coefficients(mean + torch.from_numpy(self.spread @ z)[..., 0])
            yield other


def levels_of(blueprint: Blueprint) -> NDArray:
    """``(N_LEVELS, n_fields)``: about what is read at the peak of each hat function."""
    return np.linspace(blueprint.read_units.low, blueprint.read_units.high, N_LEVELS)


def signs_of_error(
    blueprint: Blueprint, start: NDArray, states: NDArray, leads: NDArray
) -> NDArray:
    """``(N_SIGNS, *states.shape)``: the level, the range nearby, and the change since ``start``.

    States are ``(n_frames, *cells, n_fields)`` in the user's units, and leads are in model time, in
    which a wave crosses about one cell.
    """
    units = blueprint.units
    signs = np.empty((N_SIGNS, *states.shape))
    span = np.subtract(units.high, units.low).clip(1e-300)
    level = ((states - units.low) / span).clip(0, 1) * (N_LEVELS - 1)
    for k in range(N_LEVELS):
        signs[k] = (1 - abs(level - k)).clip(0)
    modes = ["wrap" if "periodic" in pair else "nearest" for pair in blueprint.sides]
    for k, share in enumerate(DISPLACEMENTS, N_LEVELS):
        reaches = np.minimum(1 + (share * leads).astype(int), max(states.shape[1:-1]))
        for reach in np.unique(reaches).tolist():
            highest = lowest = states[reaches == reach]
            for axis, mode in enumerate(modes, 1):
                highest = ndimage.maximum_filter1d(highest, 2 * reach + 1, axis, mode=mode)
                lowest = ndimage.minimum_filter1d(lowest, 2 * reach + 1, axis, mode=mode)
            signs[k, reaches == reach] = (highest - lowest) / units.scale
    signs[-1] = abs(states - start) / units.scale
    sensors = blueprint.sensors
    signs = signs[..., : blueprint.n_measured]
    if sensors and sensors.ranges:
        # A measured flux is uncertain where its state is.
        signs = signs[..., [sensors.state] * len(sensors.ranges)]
    return sensors.sample(signs, np.array(sensors.places)) if sensors else signs
