"""Further families: fluxes with kinks or S-shapes, and systems from other fields of work."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .laws import Law, breadth, fields, gas, log_uniform, scalar, stack, water


def triangular(rng: Generator) -> Law:
    """Traffic with one speed in free flow, and one for the waves of a jam."""
    back = rng.uniform(0.2, 0.8)
    low, high = rng.uniform(0.01, 0.1), rng.uniform(0.6, 0.98)
    return scalar(lambda u: np.minimum(u, back * (1 - u)), low, high)


def trapezoidal(rng: Generator) -> Law:
    """The same with a capacity, as in the cell transmission model."""
    back = rng.uniform(0.3, 1)
    capacity = rng.uniform(0.6, 0.9) * back / (1 + back)
    low, high = rng.uniform(0.01, 0.08), rng.uniform(0.8, 0.98)
    return scalar(lambda u: np.minimum(np.minimum(u, back * (1 - u)), capacity), low, high)


def piecewise_linear(rng: Generator) -> Law:
    """Three to five straight pieces, in half the cases all rising."""
    n = int(rng.integers(3, 6))
    widths, slopes = rng.dirichlet(np.full(n, 4)), rng.uniform(rng.choice([-1, 0.15]), 1, n)
    knots, values = np.cumsum([0, *widths]), np.cumsum([0, *(widths * slopes)])
    return scalar(lambda u: np.interp(u, knots, values), 0.01, 0.99)


def _water_cut(s: NDArray, ratio: NDArray | float) -> NDArray:
    """The share of water in the flow through a rock, at this ratio of the viscosities."""
    return s**2 / (s**2 + ratio * (1 - s) ** 2)


def buckley_leverett(rng: Generator) -> Law:
    """Water that drives oil through a rock."""
    ratio = log_uniform(rng, 0.2, 3)
    return scalar(lambda s: _water_cut(s, ratio), rng.uniform(0.02, 0.2), rng.uniform(0.8, 0.98))


def gravity_flood(rng: Generator) -> Law:
    """The same in an upright rock, where the flux has two points of inflection."""
    ratio, gravity = log_uniform(rng, 0.3, 2), rng.uniform(2, 8)
    low, high = rng.uniform(0.02, 0.15), rng.uniform(0.85, 0.98)
    return scalar(lambda s: _water_cut(s, ratio) * (1 - gravity * (1 - s) ** 2), low, high)


def sine(rng: Generator) -> Law:
    """From half a period to one and a half, on a slope."""
    k, phase, slope = rng.uniform(1, 3) * np.pi, rng.uniform(0, 2 * np.pi), rng.uniform(0, 1.6)
    return scalar(lambda u: np.sin(k * u + phase) / k + slope * u, 0, 1)


def chromatography(rng: Generator) -> Law:
    """Two solutes that compete for the sites of a column."""
    affinity, most = np.array([rng.uniform(0.3, 0.8), 1]), log_uniform(rng, 0.4, 3)
    return Law(
        2,
        lambda u: affinity * u / (1 + u.sum(-1, keepdims=True)),
        lambda s: most * (0.05 + 0.95 * s),
        lambda u: 1 / (1 + u.sum(-1)),
    )


def aw_rascle(rng: Generator) -> Law:
    """Traffic in which each driver carries a preferred speed."""
    g, least, slowest = rng.uniform(0.5, 1.5), rng.uniform(0.3, 0.5), rng.uniform(0.05, 0.4)

    def speed(u: NDArray) -> NDArray:
        return u[..., 1] / u[..., 0] - u[..., 0] ** g

    def state(s: NDArray) -> NDArray:
        # Speeds differ by less than the least pressure, so that the road never empties.
        rho, v = least + (1 - least) * s[..., 0], slowest + 0.8 * least**g * s[..., 1]
        return stack(rho, rho * (v + rho**g))

    return Law(
        2,
        lambda u: u * speed(u)[..., None],
        state,
        lambda u: np.maximum(abs(speed(u)), abs(speed(u) - g * u[..., 0] ** g)),
    )


def elasticity(rng: Generator) -> Law:
    """Strain and velocity in a bar that hardens both when it is pulled and when it is pushed."""
    b, a = rng.uniform(0.3, 2), rng.uniform(0.4, 1)
    return Law(
        2,
        lambda u: -stack(u[..., 1], u[..., 0] + b * u[..., 0] ** 3),
        lambda s: a * (2 * s - 1),
        lambda u: np.sqrt(1 + 3 * b * u[..., 0] ** 2),
    )


def tracer(rng: Generator) -> Law:
    """Shallow water that carries a dye."""
    carrier = water(rng)

    def flux(u: NDArray) -> NDArray:
        return stack(*fields(carrier.flux(u[..., :2])), u[..., 1] * u[..., 2] / u[..., 0])

    def state(s: NDArray) -> NDArray:
        h, q = fields(carrier.state(s))
        return stack(h, q, h * s[..., 2])

    return Law(3, flux, state, carrier.fastest)


def stiffened_gas(rng: Generator) -> Law:
    """The usual model of a liquid under a shock."""
    g, stiffness = rng.uniform(0.5, 3), log_uniform(rng, 0.1, 2)
    return gas(
        lambda rho, e: g * e - (g + 1) * stiffness,
        lambda rho, p: (p + (g + 1) * stiffness) / g,
        np.sqrt(breadth(rng)),
        rng.uniform(0.1, 1.2),
    )


def van_der_waals(rng: Generator) -> Law:
    """A gas whose molecules attract each other and take up room, far from condensing."""
    g, a, b = rng.uniform(0.2, 0.67), rng.uniform(0.02, 0.12), rng.uniform(0.05, 0.25)
    return gas(
        lambda rho, e: g * (e + a * rho**2) / (1 - b * rho) - a * rho**2,
        lambda rho, p: (p + a * rho**2) * (1 - b * rho) / g - a * rho**2,
        rng.uniform(2, 6),
        rng.uniform(0.1, 1),
    )


def polymer(rng: Generator) -> Law:
    """Water that drives oil, and is thickened by a polymer that it carries."""
    ratio, thickening = log_uniform(rng, 0.3, 1), rng.uniform(1, 4)

    def cut(s: NDArray, share: NDArray) -> NDArray:
        return _water_cut(s, ratio * (1 + thickening * share))

    def flux(u: NDArray) -> NDArray:
        s, amount = fields(u)
        return u * (cut(s, amount / s) / s)[..., None]

    def state(numbers: NDArray) -> NDArray:
        s = 0.2 + 0.7 * numbers[..., 0]
        return stack(s, s * numbers[..., 1])

    # The flux is S-shaped, so only the steepest slope of all bounds the waves between two states.
    saturations = np.linspace(0, 1, 201)
    most = np.gradient(cut(saturations, np.array([[0], [1]])), saturations, axis=1).max()
    return Law(2, flux, state, lambda u: np.full(u.shape[:-1], most))


def blood(rng: Generator) -> Law:
    """Area and velocity in an elastic vessel, which resists both swelling and collapse."""
    m, n = rng.uniform(0.5, 3), rng.uniform(0, 1.5)
    ratio, mach = rng.uniform(1.2, 2), rng.uniform(0.1, 0.6)

    def flux(u: NDArray) -> NDArray:
        area, v = fields(u)
        return stack(area * v, v**2 / 2 + area**m - area**-n)

    return Law(
        2,
        flux,
        lambda s: stack(ratio ** (2 * s[..., 0] - 1), mach * (2 * s[..., 1] - 1)),
        lambda u: abs(u[..., 1]) + np.sqrt(m * u[..., 0] ** m + n * u[..., 0] ** -n),
    )


SCALARS = [triangular, trapezoidal, piecewise_linear, buckley_leverett, gravity_flood, sine]
SYSTEMS = [
    chromatography,
    aw_rascle,
    elasticity,
    tracer,
    stiffened_gas,
    van_der_waals,
    polymer,
    blood,
]
