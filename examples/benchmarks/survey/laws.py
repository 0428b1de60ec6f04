"""The standard families of laws. Each function draws one member."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray


class Law(NamedTuple):
    """Functions of states ``(..., n_fields)``.

    ``state`` maps a number from 0 to 1 for each field to a state, and ``fastest`` bounds the wave
    speeds of each state.
    """

    n_fields: int
    flux: Callable[[NDArray], NDArray]
    state: Callable[[NDArray], NDArray]
    fastest: Callable[[NDArray], NDArray]


Family = Callable[[Generator], Law]


def stack(*values: NDArray) -> NDArray:
    """States from their fields."""
    return np.stack(np.broadcast_arrays(*values), -1)


def fields(u: NDArray) -> NDArray:
    """The fields of states, to be unpacked."""
    return np.moveaxis(u, -1, 0)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def breadth(rng: Generator) -> float:
    """How many times its least value a positive field reaches."""
    return log_uniform(rng, 2, 50)


def scalar(flux: Callable, low: float, high: float) -> Law:
    """The law of one field that starts between ``low`` and ``high``."""
    states = np.linspace(low, high, 401)
    speed = np.abs(np.gradient(flux(states), states))
    # A flux that is not convex can be faster between two states than at either.
    least = 0.5 * speed.max()
    return Law(
        1,
        flux,
        lambda s: low + (high - low) * s,
        lambda u: np.maximum(np.interp(u[..., 0], states, speed), least),
    )


def barotropic(pressure: Callable, sound: Callable, ratio: float, mach: float) -> Law:
    """Mass and momentum, where the pressure follows from the density."""

    def state(s: NDArray) -> NDArray:
        rho = ratio ** (s[..., 0] - 1)
        return stack(rho, rho * mach * sound(rho) * (2 * s[..., 1] - 1))

    def flux(u: NDArray) -> NDArray:
        rho, m = fields(u)
        return stack(m, m**2 / rho + pressure(rho))

    return Law(2, flux, state, lambda u: abs(u[..., 1] / u[..., 0]) + sound(u[..., 0]))


def gas(pressure: Callable, energy: Callable, ratio: float, mach: float) -> Law:
    """Euler's equations, from ``pressure(rho, e)`` and its inverse ``energy(rho, p)``.

    ``e`` is the internal energy in a unit of volume.
    """

    def state(s: NDArray) -> NDArray:
        rho, p = ratio ** (s[..., 0] - 1), ratio ** (s[..., 2] - 1)
        v = mach * np.sqrt(p / rho) * (2 * s[..., 1] - 1)
        return stack(rho, rho * v, energy(rho, p) + rho * v**2 / 2)

    def flux(u: NDArray) -> NDArray:
        rho, m, total = fields(u)
        p = pressure(rho, total - m**2 / rho / 2)
        return stack(m, m**2 / rho + p, m / rho * (total + p))

    def fastest(u: NDArray) -> NDArray:
        rho, m, total = fields(u)
        e = total - m**2 / rho / 2
        p = pressure(rho, e)
        # The speed of sound, from a small compression that adds no heat.
        rise = pressure(rho * 1.001, e + 0.001 * (e + p)) - p
        return abs(m / rho) + np.sqrt(abs(rise) / (0.001 * rho))

    return Law(3, flux, state, fastest)


def power(rng: Generator) -> Law:
    """A kinematic wave, as in a river."""
    p = rng.uniform(1.3, 3)
    return scalar(lambda u: np.abs(u) ** p, 1 / breadth(rng), 1)


def road(rng: Generator) -> Law:
    """Traffic whose speed falls with a power of the density."""
    a = rng.uniform(0.5, 3)
    low, high = rng.uniform(0.02, 0.2), rng.uniform(0.7, 0.98)
    return scalar(lambda u: u * (1 - np.abs(u) ** a), low, high)


def underwood(rng: Generator) -> Law:
    """Traffic whose speed falls exponentially."""
    return scalar(lambda u: u * np.exp(-u), rng.uniform(0.05, 0.4), rng.uniform(1.5, 4))


def cubic(rng: Generator) -> Law:
    """A flux with one point of inflection."""
    b = rng.uniform(-1, 1)
    return scalar(lambda u: u**3 + b * u**2, -rng.uniform(0.3, 1), 1)


def isotherm(rng: Generator) -> Law:
    """Langmuir's adsorption."""
    k = rng.uniform(0.5, 4)
    return scalar(lambda u: u / (1 + k * u), rng.uniform(0, 0.2), 1)


def water(rng: Generator) -> Law:
    """Shallow water."""
    return barotropic(lambda h: h**2 / 2, np.sqrt, breadth(rng), rng.uniform(0.1, 1.2))


def isentropic(rng: Generator) -> Law:
    """A gas whose pressure is a power of its density."""
    g = rng.uniform(1.1, 1.7)
    return barotropic(
        lambda r: r**g, lambda r: np.sqrt(g * r ** (g - 1)), breadth(rng), rng.uniform(0.1, 1.2)
    )


def lattice(rng: Generator) -> Law:
    """Long waves in Toda's chain of springs."""
    a = rng.uniform(0.3, 1.2)
    return Law(
        2,
        lambda u: stack(-u[..., 1], np.exp(-u[..., 0])),
        lambda s: a * (2 * s - 1) * [1, 0.6],
        lambda u: np.exp(-u[..., 0] / 2),
    )


def classes(rng: Generator) -> Law:
    """Two or three classes of vehicles on one road."""
    n = int(rng.integers(2, 4))
    speeds = np.sort(rng.uniform(0.4, 1, n))
    return Law(
        n,
        lambda u: speeds * u * (1 - u.sum(-1, keepdims=True)),
        lambda s: (0.05 + 0.9 * s) / n,
        lambda u: np.ones(u.shape[:-1]),
    )


def ideal_gas(rng: Generator) -> Law:
    """A gas whose pressure is in proportion to its internal energy."""
    g = rng.uniform(0.2, 0.67)
    return gas(lambda rho, e: g * e, lambda rho, p: p / g, breadth(rng), rng.uniform(0.1, 1.2))


def dense_gas(rng: Generator) -> Law:
    """A gas that gets stiffer with its density."""
    g, b = rng.uniform(0.2, 0.67), rng.uniform(0.2, 0.8)
    return gas(
        lambda rho, e: g * e * (1 + b * abs(rho) ** 0.7),
        lambda rho, p: p / g / (1 + b * rho**0.7),
        breadth(rng),
        rng.uniform(0.1, 1.2),
    )


SCALARS = [power, road, underwood, cubic, isotherm]
SYSTEMS = [water, isentropic, lattice, classes, ideal_gas, dense_gas]
