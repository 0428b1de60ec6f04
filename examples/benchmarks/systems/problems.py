"""Training sets and classical tests on the unit interval or square, all solved by PyClaw."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

GAMMA, PLASMA_GAMMA = 1.4, 2.0
# The magnetic field along the line, which is constant, and so is not among the seven fields.
NORMAL_FIELD = 0.75
# The momentum and the magnetic field that Brio and Wu's tube leaves at zero.
OUT_OF_PLANE = [3, 6]
N_FRAMES = 21


class Family(NamedTuple):
    """A training set: its law, its runs, the cells of an axis, and the time between frames."""

    law: str
    n_runs: int
    n_cells: int
    dt: float


class Test(NamedTuple):
    """Primitive states on each side of ``place``; in a plane, by quadrant, as in ``pieces``."""

    law: str
    states: list
    place: float
    time: float


FAMILIES = {
    "gas": Family("gas", 40, 256, 0.004),
    "plasma": Family("plasma", 40, 256, 0.004),
    "smooth": Family("plane", 16, 64, 0.004),
    "quadrants": Family("plane", 16, 64, 0.008),
}
# Sod (1978), Lax (1954), Toro's first test (2009), Brio and Wu (1988), and the configurations
# 3 and 6 of Lax and Liu (1998). In the weak jumps the pressure falls by 1%.
TESTS = {
    "sod": Test("gas", [(1, 0, 1), (0.125, 0, 0.1)], 0.5, 0.2),
    "lax": Test("gas", [(0.445, 0.698, 3.528), (0.5, 0, 0.571)], 0.5, 0.14),
    "sonic": Test("gas", [(1, 0.75, 1), (0.125, 0, 0.1)], 0.3125, 0.2),
    "brio_wu": Test("plasma", [(1, 0, 0, 0, 1, 1, 0), (0.125, 0, 0, 0, 0.1, -1, 0)], 0.5, 0.1),
    "weak_gas": Test("gas", [(1 + 0.01 / GAMMA, 0, 1.01), (1, 0, 1)], 0.5, 0.3),
    "weak_plasma": Test(
        "plasma", [(1.005, 0, 0, 0, 1.01, 0.5, 0.3), (1, 0, 0, 0, 1, 0.505, 0.295)], 0.5, 0.2
    ),
    "four_shocks": Test(
        "plane",
        [
            [(0.138, 1.206, 1.206, 0.029), (0.5323, 1.206, 0, 0.3)],
            [(0.5323, 0, 1.206, 0.3), (1.5, 0, 0, 1.5)],
        ],
        0.5,
        0.3,
    ),
    "four_contacts": Test(
        "plane",
        [[(1, -0.75, 0.5, 1), (2, 0.75, 0.5, 1)], [(3, -0.75, -0.5, 1), (1, 0.75, -0.5, 1)]],
        0.5,
        0.3,
    ),
}
# The cells of an axis in a test, and how many times finer its reference is.
TEST_CELLS = {"gas": (256, 16), "plasma": (256, 16), "plane": (64, 8)}


def conserved(law: str, primitive: NDArray) -> NDArray:
    """From density, velocities, pressure, and for a plasma the two transverse magnetic fields."""
    magnetic = primitive[..., 5:]
    density, velocity, pressure = np.split(primitive[..., :5], [1, -1], -1)
    energy = density * (velocity**2).sum(-1, keepdims=True) / 2
    if law == "plasma":
        energy += ((magnetic**2).sum(-1, keepdims=True) + NORMAL_FIELD**2) / 2
    energy += pressure / ((PLASMA_GAMMA if law == "plasma" else GAMMA) - 1)
    return np.concatenate([density, density * velocity, energy, magnetic], -1)


def pieces(states: NDArray, place: float, n_cells: int) -> NDArray:
    """Constant states ``(2, n_fields)`` or ``(2, 2, n_fields)``, low side first, on a grid."""
    side = ((np.arange(n_cells) + 0.5) / n_cells > place).astype(int)
    return states[np.ix_(*[side] * (states.ndim - 1))]


def random_start(family: str, n_cells: int, rng: np.random.Generator) -> NDArray:
    """Density and pressure are log-uniform, and each other field uniform from -1 to 1."""
    law = FAMILIES[family].law
    if family == "smooth":
        x = (np.arange(n_cells) + 0.5) / n_cells
        modes, phases = rng.integers(-2, 3, (2, 3, 4)), rng.uniform(0, 2 * np.pi, (3, 4))
        angles = x[:, None, None, None] * modes[0] + x[:, None, None] * modes[1]
        shares = 0.5 + np.sin(2 * np.pi * angles + phases).mean(2) / 2
    else:
        shape = {"gas": (2, 3), "plasma": (2, 7), "plane": (2, 2, 4)}[law]
        shares = pieces(rng.random(shape), 0.5, n_cells)
    primitive, pressure = 2 * shares - 1, min(shares.shape[-1], 5) - 1
    primitive[..., 0] = 0.1 * 15 ** shares[..., 0]
    primitive[..., pressure] = 0.08 * 50 ** shares[..., pressure]
    return conserved(law, primitive)


def training(family: str, seed: int, tiny: bool = False) -> dict[str, NDArray | tuple | float]:
    """``data`` of shape ``(n_runs, n_frames, *cells, n_fields)``, ``dx`` and ``dt``."""
    from .roe import solve

    (law, n_runs, n_cells, dt), rng = FAMILIES[family], np.random.default_rng(seed)
    n_runs, n_cells, n_frames = (3, 16, 5) if tiny else (n_runs, n_cells, N_FRAMES)
    runs: list[NDArray] = []
    while len(runs) < n_runs:
        start = random_start(family, n_cells, rng)
        # Roe's solver does not keep pressure positive, so some draws have to be made again.
        frames = solve(law, start, dt * np.arange(n_frames), periodic=family == "smooth")
        runs += [frames] if np.isfinite(frames).all() else []
    return {"data": np.array(runs), "dx": (1 / n_cells,) * (start.ndim - 1), "dt": dt}


def trial(name: str, tiny: bool = False) -> dict[str, NDArray | float]:
    """``initial``, and at ``time`` the ``reference`` and Roe's solution on the ``same_grid``."""
    from .roe import solve

    law, states, place, time = TESTS[name]
    n_cells, finer = (16, 2) if tiny else TEST_CELLS[law]
    start = conserved(law, np.array(states, dtype=float))
    initial, fine = (pieces(start, place, n) for n in (n_cells, finer * n_cells))
    n_axes = initial.ndim - 1
    blocks = solve(law, fine, [time])[0].reshape(*[n_cells, finer] * n_axes, -1)
    if name == "brio_wu":
        # These are zero, but for what PyClaw's eigenvectors leak into them.
        blocks[..., OUT_OF_PLANE] = 0
    return {
        "initial": initial[None],
        "reference": blocks.mean((1, 3)[:n_axes])[None],
        "same_grid": solve(law, initial, [time]),
        "time": time,
    }
