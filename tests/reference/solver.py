"""A small solver of ``u_t + f(u)_x = nu u_xx + s(u, x)`` that shares no code with the package."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

COURANT = 0.45


@dataclass(frozen=True)
class BalanceLaw:
    """Functions of states ``(..., n_fields)`` on the interval from 0 to ``length``.

    ``speed`` bounds the wave speeds of each state, and ``source`` also takes the positions. With a
    ``medium``, a function of position, the flux takes its values as well. The ends are periodic,
    unless they are ``open``, or walls at which the fields have this ``parity``. ``inflow`` gives
    the state beyond the left end at each time.
    """

    flux: Callable[..., NDArray]
    speed: Callable[[NDArray], NDArray]
    length: float = 1.0
    nu: float = 0.0
    source: Callable[[NDArray, NDArray], NDArray] | None = None
    medium: Callable[[NDArray], NDArray] | None = None
    open: bool = False
    parity: tuple[int, ...] | None = None
    inflow: Callable[[float], NDArray] | None = None

    def centres(self, n_cells: int) -> NDArray:
        """The positions of the cells."""
        return (np.arange(n_cells) + 0.5) * self.length / n_cells

    def rate(self, u: NDArray, time: float) -> NDArray:
        """``u_t`` of ``(n, n_cells, n_fields)``, by van Leer's slopes and Rusanov's flux."""
        dx, mode = self.length / u.shape[1], "edge" if self.open else "wrap"
        padded = np.pad(u, [(0, 0), (2, 2), (0, 0)], "symmetric" if self.parity else mode)
        padded[:, [0, 1, -2, -1]] *= self.parity or 1
        if self.inflow:
            padded[:, :2] = self.inflow(time)
        jumps = np.diff(padded, axis=1)
        behind, ahead = jumps[:, :-1], jumps[:, 1:]
        product = ahead * behind
        half = np.divide(product, ahead + behind, out=np.zeros_like(ahead), where=product > 0)
        left, right = (padded[:, 1:-1] + half)[:, :-1], (padded[:, 1:-1] - half)[:, 1:]
        speed = np.maximum(self.speed(left), self.speed(right))
        medium = [self.medium(np.arange(u.shape[1] + 1)[:, None] * dx)] if self.medium else []
        flux = (self.flux(left, *medium) + self.flux(right, *medium) - speed * (right - left)) / 2
        change = -np.diff(flux - self.nu * jumps[:, 1:-1] / dx, axis=1) / dx
        return change + self.source(u, self.centres(u.shape[1])) if self.source else change

    def solve(self, u: NDArray, dt: float, n_steps: int) -> NDArray:
        """The frames ``(n, n_steps + 1, n_cells, n_fields)`` from ``u``, by Heun's method."""
        dx, frames = self.length / u.shape[1], [u]
        for frame in range(n_steps):
            frequency = self.speed(u).max() / (COURANT * dx) + 2 * self.nu / dx**2
            substeps = max(int(np.ceil(dt * frequency)), 1)
            step = dt / substeps
            for time in frame * dt + step * np.arange(substeps):
                guess = u + step * self.rate(u, time)
                u = (u + guess + step * self.rate(guess, time + step)) / 2
            frames.append(u)
        return np.stack(frames, axis=1)


def coarsen(states: NDArray, n_cells: int) -> NDArray:
    """Average ``(..., cells, n_fields)`` onto ``n_cells``."""
    return states.reshape(*states.shape[:-2], n_cells, -1, states.shape[-1]).mean(-2)


def extrude(states: NDArray, axis: int, width: int = 8) -> NDArray:
    """``(..., cells, n_fields)`` on a plane, constant along its ``axis``."""
    return np.expand_dims(states, axis - 3).repeat(width, axis - 3)
