"""Laws for the independent solver, each with the range of its initial states."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .solver import BalanceLaw, coarsen

FINER = 4


def fields(function: Callable) -> Callable:
    """A function of separate fields, as one of states ``(..., n_fields)``."""

    def of_states(u: NDArray, *more: NDArray) -> NDArray:
        values = function(*np.split(u, u.shape[-1], -1), *more)
        return np.concatenate(np.broadcast_arrays(*values), -1)

    return of_states


@dataclass(frozen=True)
class System:
    """A law, its initial states, and what an instrument shows of its conserved fields."""

    law: BalanceLaw
    ranges: tuple[tuple[float, float], ...]
    shown: Callable[[NDArray], NDArray] = np.asarray
    prepared: Callable[[NDArray], NDArray] = np.asarray

    def but(self, **changes: Any) -> "System":
        """With these changes to the law."""
        return replace(self, law=replace(self.law, **changes))

    def showing(self, function: Callable) -> "System":
        """With these functions of the conserved fields in their place."""
        return replace(self, shown=fields(function))

    def starts(self, n: int, n_cells: int, rng: np.random.Generator) -> NDArray:
        """Three random waves in each field, across most of its range."""
        x, (low, high) = (np.arange(n_cells)[:, None] + 0.5) / n_cells, np.array(self.ranges).T
        shape, modes = (3, n, 1, len(low)), np.arange(1, 4).reshape(3, 1, 1, 1)
        sines = np.sin(2 * np.pi * (modes * x + rng.random(shape)))
        waves = (rng.normal(size=shape) / modes * sines).sum(0)
        waves = (waves - waves.min(1, keepdims=True)) / np.ptp(waves, axis=1, keepdims=True)
        least, most = rng.uniform(0, 0.25, shape[1:]), rng.uniform(0.75, 1, shape[1:])
        return self.prepared(low + (high - low) * (least + (most - least) * waves))

    def runs(self, n: int, n_frames: int, n_cells: int, dt: float, seed: int) -> NDArray:
        """``(n, n_frames, n_cells, ·)``, averaged from a finer grid."""
        first = self.starts(n, FINER * n_cells, np.random.default_rng(seed))
        return coarsen(self.shown(self.law.solve(first, dt, n_frames - 1)), n_cells)


def _law(flux: Callable, speed: Callable) -> BalanceLaw:
    return BalanceLaw(fields(flux), fields(lambda *u: [speed(*u)]))


def _pressure(rho: NDArray, m: NDArray, energy: NDArray) -> NDArray:
    return 0.4 * (energy - m**2 / rho / 2)


def _gas_flux(rho: NDArray, m: NDArray, energy: NDArray) -> list[NDArray]:
    p = _pressure(rho, m, energy)
    return [m, m**2 / rho + p, (energy + p) * m / rho]


def _gas_speed(rho: NDArray, m: NDArray, energy: NDArray) -> NDArray:
    return abs(m / rho) + np.sqrt(1.4 * _pressure(rho, m, energy) / rho)


BURGERS = System(_law(lambda u: [u**2 / 2], abs), ((-1, 1),))
TRAFFIC = System(_law(lambda u: [u * (1 - u)], lambda u: abs(1 - 2 * u)), ((0.05, 0.95),))
FLOOD = System(_law(lambda h: [h**1.5 / 1.5], np.sqrt), ((0.2, 1.2),))
WATER = System(
    _law(lambda h, q: [q, q**2 / h + h**2 / 2], lambda h, q: abs(q / h) + np.sqrt(h)),
    ((0.7, 1.3), (-0.2, 0.2)),
)
ACOUSTICS = System(_law(lambda p, v: [v, p], lambda p, v: 1 + 0 * p), ((-1, 1), (-1, 1)))
GAS = System(_law(_gas_flux, _gas_speed), ((0.6, 1.6), (-0.3, 0.3), (1.2, 2.6)))
# Water that carries a dye, of which the concentration is measured.
DYED_WATER = System(
    _law(
        lambda h, q, dye: [q, q**2 / h + h**2 / 2, q * dye / h],
        lambda h, q, dye: abs(q / h) + np.sqrt(h),
    ),
    ((0.7, 1.3), (0.1, 0.5), (0, 1)),
    fields(lambda h, q, dye: [h, q, dye / h]),
    fields(lambda h, q, share: [h, q, h * share]),
)


def second_order_traffic(pressure: Callable, slope: Callable, tau: float | None) -> System:
    """Aw, Rascle and Zhang's traffic as density and speed, which relaxes to ``1 - density``."""

    def speed(rho: NDArray, y: NDArray) -> NDArray:
        return y / rho - pressure(rho)

    law = _law(
        lambda rho, y: [rho * speed(rho, y), y * speed(rho, y)],
        lambda rho, y: np.maximum(abs(speed(rho, y)), abs(speed(rho, y) - rho * slope(rho))),
    )
    if tau:
        relaxing = fields(lambda rho, y: [0 * rho, rho * (1 - rho - speed(rho, y)) / tau])
        law = replace(law, source=lambda u, x: relaxing(u))
    prepared = fields(lambda rho, v: [rho, rho * (v + pressure(rho))])
    return System(law, ((0.2, 0.7), (0.25, 0.7)), fields(lambda *u: [u[0], speed(*u)]), prepared)


def narrowing(x: NDArray) -> NDArray:
    """One, but 0.6 over a tenth of the unit interval."""
    return np.where(abs(x - 0.55) < 0.05, 0.6, 1.0)


NARROW_ROAD = TRAFFIC.but(flux=lambda u, width: width * u * (1 - u), medium=narrowing)
LANE_DROP = TRAFFIC.but(
    flux=lambda u, lanes: u * (1 - u / lanes), medium=narrowing, speed=lambda u: 1 + 0 * u
)
LANE_DROP = replace(LANE_DROP, ranges=((0.05, 0.55),))


RIVER = FLOOD.but(open=True, inflow=lambda t: 0.7 + 0.4 * np.sin(25 * t))
VISCOUS = BURGERS.but(nu=0.02)
DECAYING = BURGERS.but(source=lambda u, x: -2 * u)
RAMP = TRAFFIC.but(source=lambda u, x: 3 * (1 - u) * np.exp(-(((x[:, None] - 0.3) / 0.05) ** 2)))


@dataclass(frozen=True)
class DispersiveWaves:
    """``u_t + u_x + dispersion u_xxx = 0``, solved exactly."""

    dispersion: float

    def runs(self, n: int, n_frames: int, n_cells: int, dt: float, seed: int) -> NDArray:
        """As ``System.runs``."""
        first = BURGERS.starts(n, n_cells, np.random.default_rng(seed))[..., 0]
        k = 2 * np.pi * np.arange(n_cells // 2 + 1)
        turn = np.exp(-1j * np.outer(dt * np.arange(n_frames), k - self.dispersion * k**3))
        return np.fft.irfft(np.fft.rfft(first)[:, None] * turn)[..., None]


def first_alone(system: System, mean: Callable[[NDArray], NDArray] | None = None) -> System:
    """The first field alone. The second has no mean, or one that follows from the first's."""

    def prepared(u: NDArray) -> NDArray:
        means = u.mean(1, keepdims=True)
        return u + [0, 1] * ((mean(means[..., :1]) if mean else 0) - means)

    return replace(system.showing(lambda *u: u[:1]), prepared=prepared)


def with_parameter(flux: Callable, speed: Callable, *ranges: tuple[float, float]) -> System:
    law = replace(BURGERS.law, flux=fields(flux), speed=fields(lambda *u: [speed(*u)]))

    def uniform(u: NDArray) -> NDArray:
        u[..., -1] = np.linspace(*ranges[-1], len(u) + 2)[1:-1, None]
        return u

    return System(law, ranges, prepared=uniform)


SPEED_LIMITS = with_parameter(
    lambda u, v: [v * u * (1 - u), 0 * v], lambda u, v: v * abs(1 - 2 * u), (0.05, 0.95), (0.5, 1.2)
)
