"""The measured recordings in one form, and the skill of a forecast of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples import traffic
from fluxlearn.preprocessing import make_windows

from . import pedestrians
from .fitting import fit, predict
from .run import Run

FOLDERS = {
    "loop": "pedestrians/loop",
    "corridor": "pedestrians/corridor",
    "i24": "i24",
    "us101": "ngsim",
}
TITLES = {"loop": "Loop", "corridor": "Corridor", "i24": "I-24", "us101": "US-101"}


def available(run: Run) -> list[str]:
    """The recordings whose data is there."""
    return [name for name, folder in FOLDERS.items() if run.file(folder)]


def load(run: Run, name: str, n_fields: int = 1) -> Bunch:
    """Lists ``train`` and ``test`` of ``(n_times, n_cells, n_fields)``: density, and then flow."""
    folder = run.file(FOLDERS[name])
    if name in ("loop", "corridor"):
        case = (pedestrians.load_loop if name == "loop" else pedestrians.load_corridor)(folder)
    else:
        road = (traffic.load_i24 if name == "i24" else traffic.load_us101)(folder)
        case = Bunch(dx=road.dx, dt=road.dt, n_steps=road.n_steps, boundary="observed")
        case.train, case.test = ([u[..., None] for u in part] for part in (road.train, [road.test]))
        if n_fields > 1:
            flow = np.split(traffic.read_us101(folder, "flow"), [traffic.US101_TRAINING_FRAMES])
            both = map(np.dstack, zip([*road.train, road.test], flow, strict=True))
            case.train, case.test = ([u] for u in both)
    case.train, case.test = ([u[..., :n_fields] for u in case[k]] for k in ("train", "test"))
    return case


def fitted(run: Run, case: Bunch, seed: int, **options: Any) -> Any:
    """A model of the training recordings."""
    train = Bunch(data=case.train, dx=case.dx, dt=case.dt)
    return fit(run, train, seed, boundary=case.boundary, **options).model


def windows(case: Bunch, part: str = "test", history: int = 1) -> NDArray:
    """Forecasts laid end to end, each behind the frames that it may see.

    Each recording's first is left out, since it has nothing before it.
    """
    later = [u[case.n_steps - history + 1 :] for u in case[part]]
    return make_windows(later, case.n_steps + history - 1, stride=case.n_steps, field_axis=True)


def density(case: Bunch, values: NDArray) -> NDArray:
    """The first field, without observed end cells."""
    return values[..., 1:-1, 0] if case.boundary == "observed" else values[..., 0]


def error_ratio(case: Bunch, model: Any) -> float:
    """The RMSE of the density over that of persistence."""
    cut = windows(case, history=model.history)
    made = density(case, predict(model, cut)[:, -case.n_steps :])
    seen, later = np.split(density(case, cut[:, model.history - 1 :]), [1], axis=1)
    return float(np.linalg.norm(made - later) / np.linalg.norm(seen - later))
