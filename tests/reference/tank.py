"""Shallow water in a closed basin with obstacles."""

import numpy as np
from numpy.typing import NDArray


def masks(n: int) -> tuple[NDArray, NDArray]:
    """The solid cells in training, and in the test."""
    x, y = (np.indices((n, n)) + 0.5) / n
    pier = (abs(x - 0.5) < 0.11) & (abs(y - 0.45) < 0.11)
    return pier, (np.hypot(x - 0.62, y - 0.62) < 0.13) | (abs(x - 0.35) < 0.04) & (y < 0.35)


def mounds(n_runs: int, n: int, rng: np.random.Generator) -> NDArray:
    """Water at rest, with two mounds in each run."""
    x, y = (np.indices((n, n)) + 0.5) / n
    (a, b), height = (
        rng.uniform(0.1, 0.9, (2, 2, n_runs, 1, 1)),
        rng.uniform(0.3, 0.7, (2, n_runs, 1, 1)),
    )
    depth = 1 + (height * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.02)).sum(0)
    return np.stack([depth, 0 * depth, 0 * depth], axis=-1)


def _rate_along_x(u: NDArray, solid: NDArray) -> NDArray:
    """By van Leer's slopes and Rusanov's flux, with a mirror at every wall."""
    mirror, wall = (
        np.array([1, -1, 1]),
        np.pad(solid, [(1, 1), (0, 0)], constant_values=True)[..., None],
    )
    behind = np.where(wall[:-2], u - u * mirror, u - np.roll(u, 1, 1))
    ahead = np.where(wall[2:], u * mirror - u, np.roll(u, -1, 1) - u)
    half = np.divide(ahead * behind, ahead + behind, out=np.zeros_like(u), where=ahead * behind > 0)
    left, right = np.concatenate([u[:, :1], u + half], 1), np.concatenate([u - half, u[:, -1:]], 1)
    left, right = (
        np.where(wall[:-1], right * mirror, left),
        np.where(wall[1:], left * mirror, right),
    )
    fluxes, speeds = [], []
    for side in (left, right):
        depth, speed = side[..., :1], side[..., 1:2] / side[..., :1]
        fluxes.append(speed * side + [0, 0.5, 0] * depth**2)
        speeds.append(abs(speed) + np.sqrt(depth))
    flux = (sum(fluxes) - np.maximum(*speeds) * (right - left)) / 2
    return -np.diff(flux, axis=1) * len(solid) * ~solid[..., None]


def solve(u: NDArray, solid: NDArray, dt: float, n_frames: int, finer: int = 1) -> NDArray:
    """Frames in a closed unit basin, from states on a grid ``finer`` times that of ``solid``."""
    n, solid = len(solid), np.kron(solid, np.ones((finer, finer), dtype=bool))

    def rate(u: NDArray) -> NDArray:
        turned = _rate_along_x(u.swapaxes(1, 2)[..., [0, 2, 1]], solid.T)
        return _rate_along_x(u, solid) + turned.swapaxes(1, 2)[..., [0, 2, 1]]

    frames = []
    for _ in range(n_frames):
        frames.append(u.reshape(len(u), n, finer, n, finer, 3).mean((2, 4)))
        for _ in range(finer):
            guess = u + dt / finer * rate(u)
            u = (u + guess + dt / finer * rate(guess)) / 2
    return np.stack(frames, axis=1)
