"""The standard recording of a law, and the instruments that spoil it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.accuracy.laws import CLASSICS, LAWS, smooth_states
from fluxlearn.datasets import simulate
from tests.reference.instruments import correlated, every, offsets, spikes, white
from tests.reference.solver import coarsen

from .run import Run

ALL_LAWS = CLASSICS | LAWS
# The fastest wave crosses half a cell a frame, and 120 cells in a test. Runs go on past the 101
# frames of the recording, for the instruments whose frames are far apart.
SIZE = Bunch(runs=20, cells=128, finer=4, frames=101, longer=481, states=8, test_frames=240)
TINY_SIZE = Bunch(runs=4, cells=32, finer=1, frames=11, longer=481, states=2, test_frames=4)


def _make(name: str, size: Bunch) -> dict[str, Any]:
    law, rng, fine = ALL_LAWS[name], np.random.default_rng(0), size.cells * size.finer
    dt = 0.5 / size.cells / law.speed

    def solve(states: NDArray, interval: float, n_steps: int) -> NDArray:
        frames = simulate(law.flux, states, dx=1 / states.shape[1], dt=interval, n_steps=n_steps)
        return coarsen(frames.data, size.cells)

    runs = solve(smooth_states(law, size.runs, fine, rng), dt, size.longer - 1)
    unseen, time = smooth_states(law, size.states, 2 * fine, rng), size.test_frames * dt
    initial = coarsen(unseen, size.cells)
    test = {"initial": initial, "reference": solve(unseen, time, 1)[:, -1], "time": time}
    return test | {"runs": runs, "dt": dt, "same_grid": solve(initial, time, 1)[:, -1]}


def recording(run: Run, law: str) -> Bunch:
    """``data``, ``dx`` and ``dt``; the longer ``runs``; and the test set of unseen clean states."""
    size = TINY_SIZE if run.tiny else SIZE
    made = run.reference(f"standard-{law}", lambda: _make(law, size))
    grid = {"dx": 1 / size.cells, "dt": float(made.dt)}
    return Bunch(**made | grid, data=made.runs[:, : size.frames])


# The title of each instrument, what it does to the readings, and the frames between two of them.
INSTRUMENTS: dict[str, tuple[str, Callable, int]] = {
    "clean": ("Clean", lambda u, rng: u, 1),
    "white": ("White noise of 10%", white, 1),
    "correlated": ("Correlated noise of 10%", correlated, 1),
    "offsets": ("Offsets of 5%", offsets, 1),
    "spikes": ("Spikes", spikes, 1),
    "every4": ("Every 4th cell", lambda u, rng: every(u, 4), 1),
    "every8": ("Every 8th cell", lambda u, rng: every(u, 8), 1),
    "apart12": ("Frames 12 cells apart", lambda u, rng: u, 24),
    "apart30": ("Frames 30 cells apart", lambda u, rng: u, 60),
    "all": (
        "All at once",
        lambda u, rng: every(spikes(offsets(white(u, rng, 0.05), rng, 0.03), rng), 4),
        1,
    ),
}


def spoiled(made: Bunch, instrument: str, seed: int) -> Bunch:
    """What an instrument reads of a recording. With frames far apart there are nine of them."""
    _, spoil, stride = INSTRUMENTS[instrument]
    clean = made.data if stride == 1 else made.runs[:, : 9 * stride : stride]
    data = spoil(clean, np.random.default_rng(seed))
    return Bunch(data=data, clean=clean, dx=made.dx, dt=made.dt * stride)
