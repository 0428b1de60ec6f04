"""Draws a law, a way of recording it, and an instrument. Nothing here uses the package.

The order of the random draws defines the cases, so changing it changes every published figure.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from .laws import Family, Law, log_uniform

# The data is averaged from a grid that is this many times finer.
FINER = 4
TEST_RUNS = 4
REACH_CELLS = 120


class Case(NamedTuple):
    """What to fit with which parameters, and the clean runs that the fit is tested on.

    On a grid, ``floor`` is the last test frame as the data's solver makes it on the coarse cells.
    Between sensors, the first ``spin_up`` frames of the test do not count.
    """

    label: str
    train: NDArray
    params: dict[str, Any]
    test: NDArray
    clean: bool
    floor: NDArray | None = None
    spin_up: int = 0


def solve(
    law: Law,
    u: NDArray,
    dx: float,
    dt: float,
    n_steps: int,
    boundary: str,
    ends: Callable[[float], NDArray] | None = None,
) -> NDArray:
    """Frames from ``u``, ``(runs, cells, fields)``, by minmod slopes, Rusanov's flux and RK2.

    ``ends(t)`` gives the state beyond each end.
    """

    def rate(u: NDArray, t: float) -> tuple[NDArray, float]:
        padded = np.pad(u, [(0, 0), (2, 2), (0, 0)], "wrap" if boundary == "periodic" else "edge")
        if ends:
            padded[:, :2], padded[:, -2:] = ends(t)
        jump, cells = np.diff(padded, axis=1), padded[:, 1:-1]
        back, ahead = jump[:, :-1], jump[:, 1:]
        half = np.where(back * ahead > 0, np.where(abs(back) < abs(ahead), back, ahead), 0) / 2
        left, right = (cells + half)[:, :-1], (cells - half)[:, 1:]
        speed = law.fastest(cells)
        speed = np.maximum(speed[:, 1:], speed[:, :-1])[..., None]
        doubled = speed * (right - left) - law.flux(left) - law.flux(right)
        return np.diff(doubled, axis=1) / (2 * dx), speed.max()

    frames, t = [u], 0.0
    for frame in range(1, n_steps + 1):
        while t < frame * dt * (1 - 1e-12):
            change, speed = rate(u, t)
            step = min(0.6 * dx / speed, frame * dt - t)
            guess = u + step * change
            u, t = (u + guess + step * rate(guess, t + step)[0]) / 2, t + step
        frames.append(u)
    return np.stack(frames, 1)


def coarsened(fine: NDArray) -> NDArray:
    """The means over ``FINER`` cells of frames ``(runs, times, cells, fields)``."""
    return fine.reshape(*fine.shape[:2], -1, FINER, fine.shape[-1]).mean(-2)


def starts(rng: Generator, law: Law, shape: str, runs: int, cells: int) -> NDArray:
    """Smooth ``"waves"``, or else up to four constant pieces."""
    x, size = (np.arange(cells)[:, None] + 0.5) / cells, (runs, 1, law.n_fields)
    if shape == "waves":
        wave = sum(
            rng.normal(size=size) / k * np.sin(2 * np.pi * (k * x + rng.random(size)))
            for k in (1, 2, 3)
        )
        return law.state((1 + np.tanh(0.7 * wave + 0.5 * rng.normal(size=size))) / 2)
    cuts = np.sort(rng.uniform(0.3, 0.7, (runs, 1, int(rng.integers(1, 4)))), -1)
    piece = (x[None] > cuts).sum(-1, keepdims=True)
    return law.state(np.take_along_axis(rng.random((runs, 4, law.n_fields)), piece, 1))


def spoil(rng: Generator, runs: NDArray, instrument: str) -> NDArray:
    """``"white"`` adds noise, and ``"rough"`` also offsets and gaps, by each field's spread."""
    if instrument == "clean":
        return runs
    size = runs.std((0, 1, 2))
    read = runs + log_uniform(rng, 0.01, 0.1) * size * rng.standard_normal(runs.shape)
    if instrument == "rough":
        read = read + log_uniform(rng, 0.005, 0.03) * size * rng.standard_normal(runs.shape[2:])
        read = np.where(rng.random(runs.shape) < log_uniform(rng, 0.005, 0.1), np.nan, read)
    return read


def grid(rng: Generator, family: Family) -> Case:
    """Runs in which every cell is read. The test is new runs of the same kind and length."""
    law, shape = family(rng), rng.choice(["waves", "jumps"])
    instrument = rng.choice(["clean", "white", "rough"], p=[0.5, 0.3, 0.2])
    cells, runs = int(rng.integers(48, 200)), int(rng.integers(8, 16)) * law.n_fields
    n_steps, boundary = int(rng.integers(12, 60)), "periodic" if shape == "waves" else "extrapolate"
    first = starts(rng, law, shape, runs + TEST_RUNS, FINER * cells)
    dt = rng.uniform(0.2, 0.5) / np.median(law.fastest(first).max(1)) / n_steps
    fine = solve(law, first, 1 / (FINER * cells), dt, n_steps, boundary)
    frames = coarsened(fine)
    floor = solve(law, frames[runs:, 0], 1 / cells, dt * n_steps, 1, boundary)[:, -1]
    length, time = log_uniform(rng, 0.1, 1e4), log_uniform(rng, 0.01, 1e4)
    unit = np.exp(rng.uniform(-3, 6, law.n_fields))
    return Case(
        f"{family.__name__}, {shape}, {instrument}, {runs} x {n_steps + 1} x {cells}",
        spoil(rng, frames[:runs], instrument) * unit,
        {"dx": length / cells, "dt": time * dt, "boundary": boundary},
        frames[runs:] * unit,
        bool(instrument == "clean"),
        floor=floor * unit,
    )


def sensors(rng: Generator, family: Family) -> Case:
    """One long record from 2 to 20 sensors on an open reach, which is fed through its ends.

    The test is a second record, which is predicted from the ends that waves come in by.
    """
    law, cells = family(rng), REACH_CELLS
    count, n_steps = int(log_uniform(rng, 2, 21)), int(log_uniform(rng, 400, 1000))
    states = law.state(np.linspace(0, 1, 201)[:, None])
    speeds = np.gradient(law.flux(states)[:, 0], states[:, 0])
    one_way = speeds.min() > 0
    count = max(count, 2 if one_way else 4)
    # A typical wave takes this many frames to pass the reach. The ends change over about as many.
    passing = log_uniform(rng, 5, 25)
    dt = 1 / np.sqrt(np.mean(speeds**2)) / passing
    signal = rng.standard_normal((2, 2, n_steps + 1))
    signal = gaussian_filter1d(signal, passing * log_uniform(rng, 0.25, 1), mode="wrap")
    signal = law.state((1 + np.tanh(signal / signal.std()))[..., None] / 2)

    def ends(t: float) -> NDArray:
        k = min(int(t / dt), n_steps - 1)
        before, after = signal[:, :, k], signal[:, :, k + 1]
        return (before + (t / dt - k) * (after - before))[:, :, None]

    first = np.repeat(signal[0, :, :1], cells, 1)
    frames = solve(law, first, 1 / cells, dt, n_steps, "observed", ends)
    shifts = np.r_[0, rng.uniform(-0.3, 0.3, count - 2), 0] * cells / count
    columns = np.round(np.linspace(4, cells - 5, count) + shifts).astype(int)
    length, time = log_uniform(rng, 0.1, 1e4), log_uniform(rng, 0.01, 1e4)
    unit, origin = log_uniform(rng, 0.05, 400), rng.uniform(0, 50)
    instrument = rng.choice(["clean", "white", "rough"], p=[0.2, 0.4, 0.4])
    read = frames[:, :, columns]
    return Case(
        f"{family.__name__}, {count} sensors, {instrument}, {n_steps + 1} frames",
        spoil(rng, read[:1], instrument)[..., 0] * unit,
        {
            "positions": length * (origin + columns / cells),
            "dt": time * dt,
            "boundary": ("observed", "extrapolate") if one_way else "observed",
        },
        read[1:, ..., 0] * unit,
        bool(instrument == "clean"),
        spin_up=int(3 * passing),
    )
