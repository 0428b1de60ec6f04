"""Recordings as they more often come: few, short, slowly sampled, or with friction or parameters.

Nothing here uses the package. As in ``cases.py``, the order of the random draws defines the cases.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from .cases import FINER, TEST_RUNS, Case, coarsened, solve, spoil, starts
from .laws import Family, Law, log_uniform, stack

# The parts of a frame in which waves and friction take turns.
SPLITS = 4
RING_CELLS = 128


def _first(rng: Generator, law: Law, shape: str, runs: int, cells: int) -> tuple[NDArray, float]:
    """Fine starts, and the time in which their typical fastest wave crosses the domain."""
    first = starts(rng, law, shape, runs, FINER * cells)
    return first, 1 / np.median(law.fastest(first).max(1))


def _frames(law: Law, first: NDArray, dt: float, n_steps: int, boundary: str) -> NDArray:
    return coarsened(solve(law, first, 1 / first.shape[1], dt, n_steps, boundary))


def _floor(law: Law, test: NDArray, dt: float, boundary: str) -> NDArray:
    _, n_frames, cells, _ = test.shape
    return solve(law, test[:, 0], 1 / cells, dt * (n_frames - 1), 1, boundary)[:, -1]


def _recorded(
    rng: Generator,
    label: str,
    runs: tuple[NDArray, NDArray, NDArray],
    dt: float,
    n_spoiled: int | None = None,
    **params: Any,
) -> Case:
    """Draw an instrument and units for the training runs, the test runs and the floor."""
    train, test, floor = runs
    instrument = rng.choice(["clean", "white", "rough"], p=[0.4, 0.4, 0.2])
    length = log_uniform(rng, 0.1, 1e4)
    time = log_uniform(rng, 0.01, 1e4)
    unit = np.exp(rng.uniform(-3, 6, train.shape[-1]))
    if "positions" in params:
        params["positions"] = length * params["positions"]
    else:
        params["dx"] = length / train.shape[2]
    read = train.copy()
    read[..., :n_spoiled] = spoil(rng, train[..., :n_spoiled], instrument)
    return Case(
        f"{label}, {instrument}, {' x '.join(map(str, train.shape[:3]))}",
        read * unit,
        {"dt": time * dt, "boundary": "periodic"} | params,
        test * unit,
        bool(instrument == "clean"),
        floor=floor * unit,
    )


def ahead(rng: Generator, family: Family) -> Case:
    """The paper's design: short smooth runs, and new runs that last 5 to 15 times as long."""
    law = family(rng)
    cells = int(rng.integers(64, 160))
    n_steps = int(rng.integers(12, 30))
    longer = int(rng.integers(5, 16))
    runs = int(rng.integers(8, 16)) * law.n_fields
    first, crossing = _first(rng, law, "waves", runs + TEST_RUNS, cells)
    dt = rng.uniform(0.04, 0.1) * crossing / n_steps
    train = _frames(law, first[:runs], dt, n_steps, "periodic")
    test = _frames(law, first[runs:], dt, longer * n_steps, "periodic")
    floor = _floor(law, test, dt, "periodic")
    return _recorded(rng, f"{family.__name__}, {longer} times as long", (train, test, floor), dt)


def _continued(
    law: Law, first: NDArray, dt: float, n_steps: int, longer: int
) -> tuple[NDArray, NDArray, NDArray]:
    frames = _frames(law, first, dt, (1 + longer) * n_steps, "periodic")
    test = frames[:, n_steps:]
    return frames[:, : n_steps + 1], test, _floor(law, test, dt, "periodic")


def scarce(rng: Generator, family: Family) -> Case:
    """One or two smooth runs on a ring. The test is how they go on, for as long again."""
    law = family(rng)
    cells = int(rng.integers(64, 200))
    n_steps = int(rng.integers(30, 100))
    first, crossing = _first(rng, law, "waves", int(rng.integers(1, 3)), cells)
    dt = rng.uniform(0.3, 0.7) * crossing / n_steps
    runs = _continued(law, first, dt, n_steps, 1)
    return _recorded(rng, f"{family.__name__}, continued", runs, dt)


def single(rng: Generator, family: Family) -> Case:
    """One run with a few jumps on a ring. The test is how it goes on, 3 to 8 times as long."""
    law = family(rng)
    cells = int(rng.integers(128, 256))
    n_steps = int(rng.integers(30, 60))
    longer = int(rng.integers(3, 9))
    first, crossing = _first(rng, law, "jumps", 1, cells)
    dt = rng.uniform(0.3, 0.6) * crossing / n_steps
    runs = _continued(law, first, dt, n_steps, longer)
    return _recorded(rng, f"{family.__name__}, {longer} times as long", runs, dt)


def _with_parameters(base: Law) -> Law:
    """The fields are ``u``, ``k`` and ``c``, and the flux is ``k f(u) + c u``."""

    def flux(u: NDArray) -> NDArray:
        return stack(u[..., 1] * base.flux(u[..., :1])[..., 0] + u[..., 2] * u[..., 0], 0, 0)

    def fastest(u: NDArray) -> NDArray:
        return u[..., 1] * base.fastest(u[..., :1]) + abs(u[..., 2])

    return Law(3, flux, base.state, fastest)


def parameters(rng: Generator, family: Family) -> Case:
    """A scalar law with one or two parameters for each run. The test is new values, from jumps."""
    base = family(rng)
    cells = int(rng.integers(64, 160))
    n_steps = int(rng.integers(20, 50))
    count = int(rng.integers(1, 3))
    runs = int(rng.integers(10, 16)) * count
    speed = base.fastest(base.state(np.linspace(0, 1, 50)[:, None])).max()
    factor = rng.uniform(0.5, 1.5, runs + TEST_RUNS)
    drift = rng.uniform(-0.5, 0.5, runs + TEST_RUNS) * speed * (count - 1)
    # The test's values lie well inside those of training.
    factor[runs:] = rng.uniform(0.7, 1.3, TEST_RUNS)
    drift[runs:] /= 2
    smooth = starts(rng, base, "waves", runs, FINER * cells)
    jumps = starts(rng, base, "jumps", TEST_RUNS, FINER * cells)
    first = stack(np.concatenate([smooth, jumps])[..., 0], factor[:, None], drift[:, None])
    dt = rng.uniform(0.2, 0.4) / speed / n_steps
    law = _with_parameters(base)
    frames = _frames(law, first, dt, n_steps, "periodic")
    floor = _floor(law, frames[runs:], dt, "periodic")[..., : count + 1]
    train, test = np.split(frames[..., : count + 1], [runs])
    given = {"given_fields": list(range(1, count + 1))} if rng.random() < 0.5 else {}
    label = f"{family.__name__}, {count} {'given' if given else 'constant'}"
    return _recorded(rng, label, (train, test, floor), dt, n_spoiled=1, **given)


def slow(rng: Generator, family: Family) -> Case:
    """A slow camera: the fastest wave crosses 3 to 12 cells between frames."""
    law = family(rng)
    shape = rng.choice(["waves", "jumps"])
    cells = int(rng.integers(96, 200))
    n_steps = int(rng.integers(5, 9))
    runs = int(rng.integers(8, 16)) * law.n_fields
    crossed = log_uniform(rng, 3, 12)
    boundary = "periodic" if shape == "waves" else "extrapolate"
    first, crossing = _first(rng, law, shape, runs + TEST_RUNS, cells)
    dt = crossed * crossing / cells
    train, test = np.split(_frames(law, first, dt, n_steps, boundary), [runs])
    floor = _floor(law, test, dt, boundary)
    label = f"{family.__name__}, {shape}, {crossed:.0f} cells a frame"
    return _recorded(rng, label, (train, test, floor), dt, boundary=boundary)


def _with_friction(
    law: Law, u: NDArray, dt: float, n_steps: int, rate: float, viscosity: float
) -> NDArray:
    """Frames in which every field diffuses, and the last one relaxes to a mean at this ``rate``."""
    cells, step = u.shape[1], dt / SPLITS
    wavenumbers = 2 * cells * np.sin(np.pi * np.arange(cells // 2 + 1) / cells)
    fading = np.exp(-viscosity * step * wavenumbers**2)[:, None]
    middle = law.state(np.full(law.n_fields, 0.5))
    # A system's last field keeps its ratio to the first, so that the law can have the state.
    proportional = law.n_fields > 1 and abs(middle[0]) > 1e-9
    frames = [u]
    for _ in range(n_steps * SPLITS):
        u = solve(law, u, 1 / cells, step, 1, "periodic")[:, -1]
        u = np.fft.irfft(fading * np.fft.rfft(u, axis=1), cells, axis=1)
        aim = middle[-1] * (u[..., 0] / middle[0] if proportional else 1)
        u[..., -1] -= (aim - u[..., -1]) * np.expm1(-rate * step)
        frames.append(u)
    return np.stack(frames[::SPLITS], 1)


def balance(rng: Generator, family: Family) -> Case:
    """Friction and diffusion, which the fit is asked to learn."""
    law = family(rng)
    cells = int(rng.integers(48, 128))
    n_steps = int(rng.integers(20, 50))
    runs = int(rng.integers(8, 16)) * law.n_fields
    first, crossing = _first(rng, law, "waves", runs + TEST_RUNS, cells)
    dt = rng.uniform(0.2, 0.5) * crossing / n_steps
    rate = log_uniform(rng, 0.5, 4) / crossing
    viscosity = log_uniform(rng, 5e-4, 5e-3) / crossing
    frames = coarsened(_with_friction(law, first, dt, n_steps, rate, viscosity))
    train, test = np.split(frames, [runs])
    floor = _with_friction(law, test[:, 0], dt, n_steps, rate, viscosity)[:, -1]
    label = f"{family.__name__}, relaxing"
    return _recorded(rng, label, (train, test, floor), dt, source=True, diffusion=True)


def array(rng: Generator, family: Family) -> Case:
    """12 to 32 uneven sensors on a ring. The floor starts from a spline through them."""
    law = family(rng)
    count = int(rng.integers(12, 33))
    n_steps = int(rng.integers(30, 80))
    runs = int(rng.integers(8, 16)) * law.n_fields
    first, crossing = _first(rng, law, "waves", runs + TEST_RUNS, RING_CELLS)
    dt = rng.uniform(0.2, 0.5) * crossing / n_steps
    shifts = np.r_[0, rng.uniform(-0.3, 0.3, count - 2), 0]
    columns = np.round((np.arange(count) + 0.5 + shifts) * RING_CELLS / count).astype(int)
    train, test = np.split(_frames(law, first, dt, n_steps, "periodic")[:, :, columns], [runs])
    seen = test[:, 0]
    knots = np.r_[columns, columns[0] + RING_CELLS]
    spline = CubicSpline(knots, np.concatenate([seen, seen[:, :1]], 1), axis=1, bc_type="periodic")
    low, high = seen.min(1, keepdims=True), seen.max(1, keepdims=True)
    start = spline(np.arange(RING_CELLS)).clip(low, high)
    floor = solve(law, start, 1 / RING_CELLS, dt * n_steps, 1, "periodic")[:, -1, columns]
    label = f"{family.__name__}, {count} sensors"
    return _recorded(rng, label, (train, test, floor), dt, positions=columns / RING_CELLS)
