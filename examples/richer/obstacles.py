"""Shallow water, learned round a square pier and run round a disc and a jetty."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.measuring.fitting import fit, predict
from examples.measuring.run import Job, Run
from examples.measuring.tables import FIGURE_COLUMNS, figure, section

SIZE = Bunch(runs=8, frames=31, cells=48, finer=3)
TINY_SIZE = Bunch(runs=3, frames=9, cells=16, finer=2)
COURANT, LATER, TEST_RUNS = 0.4, 2, 3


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


def recordings(run: Run) -> Bunch:
    """``train``, ``test``, and the test runs as the solver makes them on the ``same_grid``."""
    size = TINY_SIZE if run.tiny else SIZE

    def make() -> dict[str, Any]:
        rng, (pier, other), fine = (
            np.random.default_rng(0),
            masks(size.cells),
            size.cells * size.finer,
        )
        dt, frames = COURANT / size.cells / 1.5, LATER * (size.frames - 1) + 1
        train = solve(mounds(size.runs, fine, rng), pier, dt, size.frames, size.finer)
        test = solve(mounds(TEST_RUNS, fine, rng), other, dt, frames, size.finer)
        return {
            "train": train,
            "test": test,
            "same_grid": solve(test[:, 0], other, dt, frames),
            "dt": dt,
        }

    return run.reference("richer-obstacles", make)


def measure(run: Run, seed: int) -> dict[str, float]:
    """The error at the last frame over the floor, and the water that is gained or lost."""
    made = recordings(run)
    n = made.train.shape[2]
    (pier, other), grid = masks(n), {"dx": (1 / n, 1 / n), "dt": float(made.dt)}
    fitted = fit(run, Bunch(data=made.train, **grid), seed, obstacles=pier, boundary="reflect")
    last = predict(fitted.model, made.test, obstacles=other)[:, -1, ~other]
    true, floor = made.test[:, -1, ~other], made.same_grid[:, -1, ~other]
    error, floor = (
        np.mean(abs(u - true).sum((0, 1)) / abs(true).sum((0, 1))) for u in (last, floor)
    )
    gained = abs(last[..., 0].sum(1) / made.test[:, 0, ~other, 0].sum(1) - 1).max()
    return {"error": error, "ratio": error / floor, "gained": gained, "seconds": fitted.seconds}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each seed."""
    return run.seeded(measure, {"obstacles": ()})


def report(run: Run) -> str:
    """The error, and its ratio to the floor."""
    figures = {
        "error": ("error", None),
        "error / floor": ("ratio", 1),
        "share of the water gained or lost": ("gained", 1e-12),
        "fit, s": ("seconds", None),
    }
    return section(
        "Obstacles",
        f"{SIZE.cells} × {SIZE.cells} cells, averaged from a finer grid, at {LATER} times the "
        "training span. The floor is the error of the data's own solver on those cells.",
        ["Figure", *FIGURE_COLUMNS],
        [[name, *figure(run.over_seeds("obstacles"), *what)] for name, what in figures.items()],
    )
