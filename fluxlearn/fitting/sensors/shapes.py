"""How a few numbers make a scalar flux, in the user's units.

A shape says what is believed of its numbers beforehand, and sets a model's flux from them.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.fitting.gauss_newton import Prior
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.spline import SplineFlux

# From knot to knot, the steps of the wave speed differ by about this share of a typical speed.
BEND = 0.5
# Knots beyond the data, in spans of it: below, and above, where floods come.
BELOW, ABOVE = (-1.0, -0.3, -0.1), (0.1, 0.25, 0.5, 1.0, 1.7, 2.7, 4.0, 6.0)
# The exponent of a power law of the speed is no larger than this.
STEEPEST = 2.0
# A river's wave speed goes as this power of its discharge, give or take this much (Manning's
# formula has 0.4). Its logarithm strays from such a law by about this much.
EXPONENT, EXPONENT_UNCERTAINTY, STRAY = 0.3, 0.2, 0.1
# A river's table reaches this many times its largest discharge, in this many knots.
GREATEST_FLOOD, TABLE_KNOTS = 100.0, 48


class Shape:
    """A flux that is a spline, unless a subclass sets it otherwise.

    Attributes
    ----------
    terms : the texts of a formula
    orientation : -1 if the flux is read as positive toward lower positions, else 1
    """

    terms: tuple[str, ...] = ()
    orientation: float

    def table(self, numbers: NDArray) -> tuple[NDArray, NDArray]:
        """Rising states, and the wave speed at each."""
        raise NotImplementedError

    def speeds(self, numbers: NDArray, values: NDArray) -> NDArray:
        """The wave speeds where sensors read these values."""
        return np.interp(values, *self.table(numbers))

    def prior(self, speed: float, fastest: float) -> Prior:
        """Given a typical wave speed, and the fastest that may be tried."""
        raise NotImplementedError

    def assign(self, rollout: Rollout, numbers: NDArray) -> None:
        """Set the flux of ``rollout``."""
        flux = rollout.model
        units = rollout.blueprint.units
        knots, speeds = self.table(numbers)
        assert isinstance(flux, SplineFlux)
        knots = (knots - units.shift[flux.field]) / units.scale[flux.field]
        flux.place(torch.from_numpy(knots), torch.from_numpy(speeds / units.speed(0)))


@dataclass(frozen=True)
class Spline(Shape):
    """The numbers are the wave speeds at ``knots``, which span the readings."""

    knots: NDArray
    orientation: float = 1.0

    def table(self, numbers: NDArray) -> tuple[NDArray, NDArray]:
        """Beyond the knots the speed keeps its trend: as a power law, if it can be one."""
        low, high = self.knots[[0, -1]]
        span = np.ptp(self.knots)
        below, above = low + span * np.array(BELOW), high + span * np.array(ABOVE)
        inner = np.array([low + span / 3, high - span / 3])
        first, last = numbers[[0, -1]]
        second, last_but_one = np.interp(inner, self.knots, numbers)
        before = first + (second - first) * (below - low) / (span / 3)
        after = last + (last - last_but_one) * np.minimum(above - high, span) / (span / 3)
        if low >= 0 and ((numbers > 0).all() or (numbers < 0).all()):
            exponent = np.log(last / last_but_one) / np.log(high / inner[1])
            after = last * (above / high) ** np.clip(exponent, -STEEPEST, STEEPEST)
            before = first * np.maximum(before / first, 0)
        return np.r_[below, self.knots, above], np.r_[before, numbers, after]

    def prior(self, speed: float, fastest: float) -> Prior:
        each = np.eye(len(self.knots))
        weights = np.vstack([np.diff(each, 2, axis=0) / BEND, np.diff(each, axis=0) / 4, each / 20])
        return Prior(weights / speed, 0.0, speed, -fastest, fastest)

    def refined(self, numbers: NDArray) -> tuple["Spline", NDArray]:
        """Much the same flux on knots that crowd where the speed changes fast.

        Each refinement brings more knots into a kink, and so lets it sharpen.
        """
        changes = abs(np.diff(numbers))
        steps = np.diff(self.knots) / np.ptp(self.knots)
        steps += changes / (max(changes.sum(), abs(numbers).max()) or 1)
        arc = np.r_[0, steps.cumsum()]
        knots = np.interp(np.linspace(0, arc[-1], len(arc)), arc, self.knots)
        # Shocks feel the flux itself, so that is kept, and not the speeds.
        states = np.interp(np.linspace(0, arc[-1], 4 * len(arc)), arc, self.knots)
        fluxes = unit_fluxes(states, self.knots) @ numbers
        speeds = np.linalg.lstsq(unit_fluxes(states, knots), fluxes, rcond=None)[0]
        return Spline(knots, self.orientation), speeds


@dataclass(frozen=True)
class PowerLaw(Shape):
    """For a flux that is read alone: the wave speed is about a power of it.

    The numbers are the logarithm of the speed at the middle one of ``knots``, the exponent, and
    how far that logarithm strays at each knot. Knots are sizes of the flux, and the state is the
    cross-section that follows from them: ``dA = dQ / c``. Waves travel in the ``direction`` 1 or
    -1.
    """

    knots: NDArray
    direction: float
    orientation: float

    def speeds(self, numbers: NDArray, values: NDArray) -> NDArray:
        size = np.log(np.maximum(self.direction * self.orientation * values, self.knots[0] / 4))
        knots = np.log(self.knots)
        strays = np.interp(size, knots, numbers[2:])
        return self.direction * np.exp(numbers[0] + numbers[1] * (size - knots.mean()) + strays)

    def table(self, numbers: NDArray) -> tuple[NDArray, NDArray]:
        top = GREATEST_FLOOD * self.knots[-1]
        fluxes = np.r_[0, np.geomspace(self.knots[0] / 4, top, TABLE_KNOTS - 1)]
        speeds = self.speeds(numbers, self.direction * self.orientation * fluxes)
        return np.r_[0, np.cumsum(2 * np.diff(fluxes) / abs(speeds[1:] + speeds[:-1]))], speeds

    def prior(self, speed: float, fastest: float) -> Prior:
        n = len(self.knots)
        weights = np.diag(1 / np.r_[3, EXPONENT_UNCERTAINTY, [STRAY] * n])
        low = np.r_[-np.inf, -0.9, [-1.0] * n]
        high = np.r_[np.log(fastest), 0.9, [1.0] * n]
        return Prior(weights, np.r_[np.log(speed), EXPONENT, np.zeros(n)], 1.0, low, high)


def unit_fluxes(states: NDArray, knots: NDArray) -> NDArray:
    """``(..., n_knots)``: the flux if the speed is one at that knot, and zero at the others."""
    steps = np.diff(knots)
    share = ((states[..., None] - knots[:-1]) / steps).clip(0, 1)
    fluxes = np.zeros((*states.shape, len(knots)))
    fluxes[..., :-1] += steps * (share - share**2 / 2)
    fluxes[..., 1:] += steps * share**2 / 2
    return fluxes
