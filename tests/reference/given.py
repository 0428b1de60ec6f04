"""Laws that read a field which they do not move, on the unit interval. That field comes last."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tests.reference.solver import BalanceLaw, coarsen

# A field, ``(n_runs, n_places, 1)``, at places ``(n_places, 1)`` and one time.
Given = Callable[[NDArray, float], NDArray]
FINER = 4


def waves(n: int, rng: np.random.Generator) -> Callable[[NDArray], NDArray]:
    """``n`` random periodic profiles, within about one of zero."""
    modes = [(k, rng.uniform(0.2, 0.7, (n, 1, 1)) / k, rng.random((n, 1, 1))) for k in (1, 2, 3)]
    return lambda x: sum(size * np.sin(2 * np.pi * (k * x + phase)) for k, size, phase in modes)


def _centres(cells: int) -> NDArray:
    return (np.arange(FINER * cells)[:, None] + 0.5) / (FINER * cells)


def _record(
    law_at: Callable[[float], BalanceLaw], given: Given, start: NDArray, dt: float, frames: int
) -> NDArray:
    class Changing(BalanceLaw):
        def rate(self, u: NDArray, time: float) -> NDArray:
            return law_at(time).rate(u, time)

    cells = start.shape[1] // FINER
    states = Changing(**vars(law_at(0.0))).solve(start, dt, frames - 1)
    field = np.stack(
        [given(_centres(cells), k * dt) + 0 * start[..., :1] for k in range(frames)], 1
    )
    return coarsen(np.concatenate([states, field], -1), cells)


def water(n: int, cells: int, dt: float, frames: int, seed: int) -> NDArray:
    """Depth, discharge and a bed that differs from run to run, with a gravity of one.

    It is solved for the surface, which keeps a lake at rest.
    """
    rng, x, half = np.random.default_rng(seed), _centres(cells), 0.5 / (FINER * cells)
    shape = waves(n, rng)

    def bed(x: NDArray, time: float = 0.0) -> NDArray:
        return 0.2 + 0.25 * shape(x)

    def flux(u: NDArray, b: NDArray) -> NDArray:
        h, q = u[..., :1] - b, u[..., 1:]
        return np.concatenate([q, q**2 / h + h**2 / 2], -1)

    low, high = bed(x - half), bed(x + half)
    law = BalanceLaw(
        flux,
        lambda u: 2 * abs(u[..., 1:]) + np.sqrt(u[..., :1]),
        source=lambda u, _: (u[..., :1] - (low + high) / 2) * (low - high) / (2 * half) * [0, 1],
        medium=bed,
    )
    surface = rng.uniform(0.95, 1.2, (n, 1, 1)) + 0.12 * waves(n, rng)(x)
    start = np.concatenate(
        [surface, rng.uniform(-0.1, 0.1, (n, 1, 1)) + 0.1 * waves(n, rng)(x)], -1
    )
    runs = _record(lambda _: law, bed, start, dt, frames)
    runs[..., 0] -= runs[..., 2]
    return runs


def lake(cells: int, height: float = 0.4) -> NDArray:
    """One state at rest, of depth one away from a bump."""
    bed = coarsen(height * np.exp(-(((_centres(cells) - 0.43) / 0.08) ** 2)), cells)
    return np.concatenate([1 - bed, 0 * bed, bed], -1)


def road(n: int, cells: int, dt: float, frames: int, seed: int, closure: bool = False) -> NDArray:
    """Density and lanes. They vary smoothly, or one of three closes along a stretch."""
    rng = np.random.default_rng(seed)
    early, late, span = waves(n, rng), waves(n, rng), dt * (frames - 1)
    where, when = rng.random((n, 1, 1)), rng.uniform(0.1, 0.4, (n, 1, 1)) * span

    def lanes(x: NDArray, time: float) -> NDArray:
        if closure:
            inside = (1 + np.tanh((0.1 - abs((x - where) % 1 - 0.5)) / 0.01)) / 2
            return 3 - inside * np.clip((time - when) / (4 * dt), 0, 1)
        return 2.5 + 0.7 * np.tanh(2 * (early(x) + (late(x) - early(x)) * time / span))

    law = BalanceLaw(lambda u, n: u * (1 - u / n), np.ones_like)
    start = rng.uniform(0.6, 1.5, (n, 1, 1)) + 0.3 * waves(n, rng)(_centres(cells))
    return _record(lambda t: replace(law, medium=lambda x: lanes(x, t)), lanes, start, dt, frames)


def slope(n: int, cells: int, dt: float, frames: int, seed: int) -> NDArray:
    """Depth and rain: a kinematic wave under a storm of its own in each run."""
    rng, span = np.random.default_rng(seed), dt * (frames - 1)
    peak, when, width = (rng.uniform(*r, (n, 1, 1)) for r in ((0.3, 1.5), (0.2, 0.8), (0.1, 0.25)))

    def rain(x: NDArray, time: float) -> NDArray:
        return peak * np.exp(-(((time / span - when) / width) ** 2)) + 0 * x

    law = BalanceLaw(lambda h: 0.6 * h ** (5 / 3), lambda h: 0.3 + h ** (2 / 3))
    start = rng.uniform(0.3, 0.6, (n, 1, 1)) + 0.15 * waves(n, rng)(_centres(cells))
    return _record(
        lambda t: replace(law, source=lambda _, x: rain(x[:, None], t)), rain, start, dt, frames
    )
