"""Measured pedestrians as density and flow: in single file round a loop, and along a corridor."""

from pathlib import Path

import numpy as np
from sklearn.utils import Bunch

from fluxlearn.preprocessing import bin_tracks

# Each person is spread over about the distance to the next, in metres.
SMOOTHING = 0.5

# The loop's centre line, in metres: two straights along y, joined by half circles.
CENTRE, STRAIGHT, RADIUS = (-2.97, 3.02), 2.3, 1.65
LAP = 2 * STRAIGHT + 2 * np.pi * RADIUS
LOOP_FRAME_RATE = 25
LOOP_CREDIT = (
    "Paetzke, Boltes and Seyfried 2023, Influence of Gender Composition in Pedestrian Single-File "
    "Experiments. Data: Forschungszentrum Jülich, doi:10.34735/ped.2021.5."
)

CORRIDOR_FRAME_RATE = 16
# A run is named for the widths, in cm, of the entrance, the corridor and the exit.
CORRIDOR_TRAIN = ("050-180-180", "145-180-180", "180-180-120", "180-180-180")
CORRIDOR_TEST = ("070-180-180", "180-180-070")
CORRIDOR_CREDIT = (
    "Zhang, Klingsch, Schadschneider and Seyfried 2011, Transitions in pedestrian fundamental "
    "diagrams of straight corridors and T-junctions. Data: the Hermes project, "
    "doi:10.34735/ped.2009.14."
)


def load_loop(folder: str | Path) -> Bunch:
    """60 cells round the loop, every 0.4 s. The last third of each run is for testing."""
    paths = sorted(Path(folder).glob("croma_*.txt"))
    if not paths:
        raise FileNotFoundError(f"{folder} has no runs of the loop, croma_*.txt.")
    runs = []
    for path in paths:
        ids, frames, x, y = np.loadtxt(path, usecols=range(4), unpack=True)
        times, distances = frames / LOOP_FRAME_RATE, along_loop(x, y)
        runs.append(
            bin_tracks(ids, times, distances, dx=LAP / 60, dt=0.4, period=LAP, smoothing=SMOOTHING)
        )
    train, test = zip(*(np.split(r.data[0], [2 * len(r.data[0]) // 3]) for r in runs), strict=True)
    return _case(runs[0], list(train), list(test), 10, LOOP_CREDIT)


def along_loop(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The distance anticlockwise along the centre line, from the foot of the right straight."""
    x, y = x - CENTRE[0], y - CENTRE[1]
    on_straight = np.clip(y, -STRAIGHT / 2, STRAIGHT / 2)
    angle = np.arctan2(y - on_straight, x) % (2 * np.pi)
    straights = np.where(x > 0, STRAIGHT / 2 + on_straight, 3 * STRAIGHT / 2 - on_straight)
    return RADIUS * angle + np.where(y < -STRAIGHT / 2, 2 * STRAIGHT, straights)


def load_corridor(folder: str | Path) -> Bunch:
    """32 cells of 0.25 m between the walls, every 0.25 s. Two of six runs are for testing."""
    runs = {}
    for name in (*CORRIDOR_TRAIN, *CORRIDOR_TEST):
        ids, frames, y = np.loadtxt(Path(folder) / f"uo-{name}.txt", usecols=(0, 1, 3), unpack=True)
        # The files are in centimetres, and people walk toward lower y.
        times, distances = frames / CORRIDOR_FRAME_RATE, -y / 100
        runs[name] = bin_tracks(
            ids, times, distances, dx=0.25, dt=0.25, extent=(-4, 4), smoothing=SMOOTHING
        )
    train, test = ([runs[n].data[0] for n in names] for names in (CORRIDOR_TRAIN, CORRIDOR_TEST))
    return _case(runs[CORRIDOR_TRAIN[0]], train, test, 12, CORRIDOR_CREDIT)


def _case(
    run: Bunch, train: list[np.ndarray], test: list[np.ndarray], n_steps: int, credit: str
) -> Bunch:
    grid = {name: run[name] for name in ("dx", "dt", "boundary", "field_names")}
    return Bunch(train=train, test=test, **grid, n_steps=n_steps, credit=credit)
