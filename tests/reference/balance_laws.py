"""Three balance laws with known terms, and their data at any size."""

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from fluxlearn import ConservativeFluxRegressor
from tests.reference.solver import BalanceLaw, coarsen

# At 256 cells the steepest front is then about ten cells wide.
NU = 0.02
FRICTION = 1.0
RAMP_PEAK, RAMP_CENTRE, RAMP_WIDTH = 0.5, 0.4, 0.05


def _water_flux(u: NDArray) -> NDArray:
    h, q = u[..., 0], u[..., 1]
    return np.stack([q, q**2 / h + h**2 / 2], axis=-1)


def _water_speed(u: NDArray) -> NDArray:
    return abs(u[..., 1:] / u[..., :1]) + np.sqrt(u[..., :1])


def friction(u: NDArray, x: NDArray) -> NDArray:
    """Chézy's drag on the momentum of shallow water."""
    velocity = u[..., 1] / u[..., 0]
    return np.stack([0 * velocity, -FRICTION * velocity * abs(velocity)], axis=-1)


def on_ramp(u: NDArray, x: NDArray) -> NDArray:
    """A steady inflow of vehicles around one place."""
    inflow = RAMP_PEAK * np.exp(-(((x - RAMP_CENTRE) / RAMP_WIDTH) ** 2))
    return np.broadcast_to(inflow[..., None], u.shape)


LAWS = {
    "viscous": BalanceLaw(lambda u: u**2 / 2, np.abs, length=2.0, nu=NU),
    "friction": BalanceLaw(_water_flux, _water_speed, source=friction),
    "on_ramp": BalanceLaw(lambda u: u * (1 - u), lambda u: abs(1 - 2 * u), source=on_ramp),
}
# For each field, the range of an initial state's mean and the height of its waves.
STATES = {
    "viscous": [(-0.3, 0.3, 1.0)],
    "friction": [(1.0, 1.5, 0.2), (-0.6, 0.6, 0.2)],
    "on_ramp": [(0.2, 0.65, 0.15)],
}
DT = {"viscous": 0.01, "friction": 0.005, "on_ramp": 0.01}


def make_balance_law(
    name: str,
    *,
    n_trajectories: int = 24,
    n_cells: int = 256,
    n_steps: int = 50,
    refine: int = 2,
    seed: int = 0,
) -> Bunch:
    """``data``, ``dx`` and ``dt`` of one of ``LAWS``, solved on ``refine`` times the cells."""
    law, rng = LAWS[name], np.random.default_rng(seed)
    low, high, height = np.array(STATES[name]).T
    x = law.centres(refine * n_cells)[:, None] / law.length
    shape = (n_trajectories, 1, len(low))
    waves = sum(
        rng.uniform(0.3, 0.7, shape) / mode * np.sin(2 * np.pi * (mode * x + rng.random(shape)))
        for mode in (1, 2, 3)
    )
    frames = law.solve(rng.uniform(low, high, shape) + height * waves, DT[name], n_steps)
    return Bunch(data=coarsen(frames, n_cells), dx=law.length / n_cells, dt=DT[name])


def source_error(model: ConservativeFluxRegressor, name: str, data: NDArray) -> float:
    """The L1 error of a learned source at the states and places of ``data``, over the true one's.

    All fields are summed, so a source that is invented for another field counts too.
    """
    law, states = LAWS[name], data.reshape(-1, data.shape[-1])
    x = np.resize(law.centres(data.shape[-2]), len(states))
    true = law.source(states, x)
    return float(abs(model.predict_source(states, x) - true).sum() / abs(true).sum())
