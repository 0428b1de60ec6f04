"""A small solver of ``u_t + f(u)_x = nu u_xx + s(u, x)`` that shares no code with the package."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

COURANT = 0.45


@dataclass(frozen=True)
class BalanceLaw:
    """Functions of states ``(..., n_fields)`` on the periodic interval from 0 to ``length``.

    ``speed`` bounds the wave speeds of each state, and ``source`` also takes the positions.
    """

    flux: Callable[[NDArray], NDArray]
    speed: Callable[[NDArray], NDArray]
    length: float = 1.0
    nu: float = 0.0
    source: Callable[[NDArray, NDArray], NDArray] | None = None

    def centres(self, n_cells: int) -> NDArray:
        """The positions of the cells."""
        return (np.arange(n_cells) + 0.5) * self.length / n_cells

    def rate(self, u: NDArray) -> NDArray:
        """``u_t`` of ``(n, n_cells, n_fields)``, by van Leer's slopes and Rusanov's flux."""
        dx = self.length / u.shape[1]
        ahead = np.roll(u, -1, 1) - u
        behind = np.roll(ahead, 1, 1)
        product = ahead * behind
        half_slope = np.divide(product, ahead + behind, out=np.zeros_like(u), where=product > 0)
        left, right = u + half_slope, np.roll(u - half_slope, -1, 1)
        speed = np.maximum(self.speed(left), self.speed(right))
        flux = (self.flux(left) + self.flux(right) - speed * (right - left)) / 2
        flux -= self.nu * ahead / dx
        change = (np.roll(flux, 1, 1) - flux) / dx
        return change + self.source(u, self.centres(u.shape[1])) if self.source else change

    def solve(self, u: NDArray, dt: float, n_steps: int) -> NDArray:
        """The frames ``(n, n_steps + 1, n_cells, n_fields)`` from ``u``, by Heun's method."""
        dx, frames = self.length / u.shape[1], [u]
        for _ in range(n_steps):
            frequency = self.speed(u).max() / (COURANT * dx) + 2 * self.nu / dx**2
            substeps = max(int(np.ceil(dt * frequency)), 1)
            for _ in range(substeps):
                guess = u + dt / substeps * self.rate(u)
                u = (u + guess + dt / substeps * self.rate(guess)) / 2
            frames.append(u)
        return np.stack(frames, axis=1)
