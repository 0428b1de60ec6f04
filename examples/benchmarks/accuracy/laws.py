"""Eight laws that the paper does not have, and their data on a periodic unit interval."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.measuring.run import Run
from fluxlearn.datasets import simulate
from tests.reference.solver import coarsen

# The cells that the fastest wave crosses in a frame.
COURANT = 0.4
# Windows end by frame `horizon`, and the test time is three times as late.
SIZE = Bunch(cells=256, fine=4096, windows=40, steps=20, horizon=80, states=4)
TINY_SIZE = Bunch(cells=32, fine=64, windows=6, steps=4, horizon=5, states=2)


@dataclass(frozen=True)
class Law:
    """A flux, each field's range in the initial states, and about the fastest wave there."""

    title: str
    flux: Callable
    ranges: tuple[tuple[float, float], ...]
    speed: float


LAWS = {
    "cubic": Law("Cubic", lambda u: u**3 / 3, ((-1, 1),), 1.0),
    "buckley_leverett": Law(
        "Buckley–Leverett", lambda u: u**2 / (u**2 + 0.5 * (1 - u) ** 2), ((0, 1),), 2.1
    ),
    "greenshields": Law("Greenshields traffic", lambda rho: rho * (1 - rho), ((0, 1),), 1.0),
    "sine": Law("Sine flux", torch.sin, ((-5, 5),), 1.0),
    "acoustics": Law("Linear acoustics", lambda p, u: (4 * u, p), ((-1, 1), (-0.5, 0.5)), 2.0),
    "p_system": Law("p-system", lambda v, u: (-u, v**-1.4), ((0.8, 1.6), (-0.3, 0.3)), 1.7),
    "isothermal": Law(
        "Isothermal gas", lambda rho, m: (m, m**2 / rho + rho), ((1, 2.5), (-0.6, 0.6)), 1.7
    ),
    "chromatography": Law(
        "Two-species chromatography",
        lambda a, b: (a / (1 + a + b), 2 * b / (1 + a + b)),
        ((0.1, 1), (0.1, 1)),
        1.6,
    ),
}


# Two of the paper's laws, for recordings that are made like those of the others.
CLASSICS = {
    "burgers": Law("Burgers", lambda u: u**2 / 2, ((-1, 1),), 1.0),
    "water": Law(
        "Shallow water", lambda h, q: (q, q**2 / h + h**2 / 2), ((0.6, 1.4), (-0.3, 0.3)), 1.5
    ),
}


def smooth_states(law: Law, n: int, n_cells: int, rng: np.random.Generator) -> NDArray:
    """``(n, n_cells, n_fields)``: random waves, which steepen into shocks."""
    x, (low, high) = (np.arange(n_cells) + 0.5) / n_cells, np.array(law.ranges).T
    shares = [[_profile(x, 0, rng) for _ in low] for _ in range(n)]
    return low + (high - low) * np.moveaxis(shares, 1, -1)


def _profile(x: NDArray, kind: int, rng: np.random.Generator) -> NDArray:
    """Waves, steps or both, across a random half or more of the interval from 0 to 1."""
    modes = np.arange(1, 4)[:, None]
    waves = rng.normal(size=(3, 1)) / modes * np.sin(2 * np.pi * (modes * x + rng.random((3, 1))))
    jumps = np.sort(rng.random(rng.integers(2, 6)))
    steps = rng.normal(size=len(jumps))[np.searchsorted(jumps, x) % len(jumps)]
    shape = (waves.sum(0), steps, waves.sum(0) + steps)[kind]
    return np.interp(shape, [shape.min(), shape.max()], rng.uniform([0, 0.75], [0.25, 1]))


def initial_states(law: Law, n: int, n_cells: int, rng: np.random.Generator) -> NDArray:
    """``(n, n_cells, n_fields)``: discontinuous, mixed and smooth states in turn."""
    x, (low, high) = (np.arange(n_cells) + 0.5) / n_cells, np.array(law.ranges).T
    shares = [[_profile(x, (i + 1) % 3, rng) for _ in low] for i in range(n)]
    return low + (high - low) * np.moveaxis(shares, 1, -1)


def _make(law: Law, size: Bunch) -> dict[str, Any]:
    rng, dx = np.random.default_rng(0), 1 / size.cells
    dt, n_test = COURANT * dx / law.speed, 3 * size.horizon
    first = coarsen(initial_states(law, size.windows, size.fine, rng), size.cells)
    runs = simulate(law.flux, first, dx=dx, dt=dt, n_steps=size.horizon).data
    starts = rng.integers(size.horizon - size.steps + 1, size=size.windows)
    fine = initial_states(law, size.states, size.fine, rng)
    initial = coarsen(fine, size.cells)
    reference = simulate(law.flux, fine, dx=1 / size.fine, dt=n_test * dt, n_steps=1).data[:, -1]
    return {
        "data": np.array([u[i : i + size.steps + 1] for u, i in zip(runs, starts, strict=True)]),
        "initial": initial,
        "reference": coarsen(reference, size.cells),
        "same_grid": simulate(law.flux, initial, dx=dx, dt=dt, n_steps=n_test).data[:, -1],
        "dx": dx,
        "dt": dt,
        "time": n_test * dt,
    }


def law_data(run: Run, name: str) -> Bunch:
    """The training windows and the test set of one law."""
    made = run.reference(name, lambda: _make(LAWS[name], TINY_SIZE if run.tiny else SIZE))
    return Bunch(**made | {"dx": float(made.dx), "dt": float(made.dt)})
