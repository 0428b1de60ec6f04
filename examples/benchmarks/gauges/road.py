"""The fundamental diagram of the I-15, from all 19 detectors with their flow."""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import NOT_RUN, section, skipped, verdict
from fluxlearn import ConservativeFluxRegressor
from fluxlearn.io import read_trajectories

CREDIT = "Data: Yuan, Zhang, Yang and Zhe 2021, github.com/UMD-Mtrail."
FRAMES_A_DAY = 288
# The method was chosen on the first five days.
PERIODS = {"last": ("The last four days", 5), "all": ("All nine days", 0)}
# Vehicles a mile. Flows count within this many of each, and the first is free flow.
DENSITIES, NEAR = (30, 100, 120, 200), 5
CURVE = np.arange(301.0)


def measure(folder: Path, first_day: int, tiny: bool) -> dict[str, Any]:
    """The readings, the learned flux on ``CURVE``, and the wave speed in free flow."""
    table = read_trajectories(
        folder / "detectors.csv",
        variables=["flow", "speed"],
        coordinates={"t": "minute", "x": "milepost"},
    )
    count, speed = np.moveaxis(table.data[:, FRAMES_A_DAY * first_day :], -1, 0)
    X = np.stack([12 * count / speed, 12 * count], -1)[:, : 100 if tiny else None]
    model = ConservativeFluxRegressor(
        positions=table.positions, dt=table.dt / 60, boundary="observed", flux_field=1
    )
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(X)
    return {
        "seconds": time.process_time() - began,
        "readings": X.reshape(-1, 2),
        "flux": model.predict_flux(CURVE)[:, 0],
        "free": model.wave_speeds([DENSITIES[0]]).item(),
    }


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each period."""
    folder = run.file("i15")
    return {
        f"road-{name}": partial(measure, folder, first_day, run.tiny)
        for name, (_, first_day) in PERIODS.items()
        if folder
    }


def report(run: Run) -> str:
    """The flux and the free speed, over the medians of the readings."""
    if not run.file("i15"):
        return skipped("The I-15", "it needs `--data`, with `i15/`")
    rows = []
    for name, (title, _) in PERIODS.items():
        row = [title, *[""] * (len(DENSITIES) + 2), NOT_RUN]
        for found in run.results(f"road-{name}"):
            density, flow = found.readings.T
            near = [abs(density - k) < NEAR for k in DENSITIES]
            ratios = [
                found.flux[k] / np.median(flow[rows]) if rows.any() else np.nan
                for k, rows in zip(DENSITIES, near, strict=True)
            ]
            free = (density > 0) & (density < DENSITIES[0] + NEAR)
            ratios.append(found.free / np.median(flow[free] / density[free]))
            met = (abs(np.array(ratios) - 1) <= 0.1).all() and found.seconds < 60
            row[1:] = *ratios, found.seconds, verdict(met)
        rows.append(row)
    return section(
        "The I-15",
        "The learned flux at each density, in vehicles a mile, over the median flow that was read "
        "there; and the wave speed in free flow over the vehicles' median speed. The target is "
        f"10%, within a minute. {CREDIT}",
        ["Period", *map(str, DENSITIES), "Free speed", "Seconds", "Result"],
        rows,
    )
