"""Discharge at four gauges below a hydropower plant."""

from pathlib import Path

from sklearn.utils import Bunch

from fluxlearn.io import read_trajectories

# Kilometres below the plant. The file holds only the gauges' identifiers.
GAUGES = {100000: 0.01, 200000: 9.16, 300000: 17.02, 400000: 29.27}
CREDIT = (
    "Greimel et al. 2022, PeakTrace: Routing of Hydropeaking Waves Using Multiple Hydrographs. "
    "Data: the R package hydroroute, by Haider, Grün and Greimel."
)


def load_river(folder: str | Path) -> Bunch:
    """Four gauges every 15 minutes for a month, of which the last third is for testing."""
    read = read_trajectories(Path(folder) / "Q.csv", positions=GAUGES)
    split = 2 * read.data.shape[1] // 3
    train, test = read.data[0, :split], read.data[0, split:]
    return Bunch(train=train, test=test, positions=read.positions, dt=read.dt, n_steps=16)
