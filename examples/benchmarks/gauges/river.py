"""Floods on the Potomac: trained on 2007, and routed through 2010 from the upstream gauges."""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.signal import lfilter

from examples.benchmarks.measuring.fitting import predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import NOT_RUN, section, skipped, verdict
from fluxlearn import ConservativeFluxRegressor
from fluxlearn.io import read_trajectories
from fluxlearn.trajectories import fill_gaps

CREDIT = "Data: US Geological Survey, compiled by github.com/icprbcoop/lagk."
# The river mile of each gauge, or where its tributary joins; and the target of each reach.
REACHES = {
    "hancock": ("Paw Paw to Hancock", {"paw": 0, "hanc": 38}, 0.85),
    "point-of-rocks": (
        "Paw Paw and three tributaries to Point of Rocks",
        {"paw": 0, "conoco": 66, "opequan": 75, "shen_mill": 105, "por": 117.5},
        1.05,
    ),
}
# Hours in which the start leaves the river, and the reaches in a row of Muskingum's method.
SPIN_UP, N_REACHES = 200, 4


def muskingum(numbers: NDArray, inflows: NDArray) -> NDArray:
    """The outflow. ``numbers`` are the weighting, the gain, and each inflow's log travel time."""
    x, gain, *travel = numbers
    outflow = np.zeros(len(inflows))
    for flow, k in zip(inflows.T, np.exp(travel) / N_REACHES, strict=True):
        wave, storage = flow - flow[0], 2 * k * (1 - x)
        for _ in range(N_REACHES):
            wave = lfilter([1 - 2 * k * x, 1 + 2 * k * x], [1 + storage, 1 - storage], wave)
        outflow += gain * (wave + flow[0])
    return outflow


def fit_muskingum(inflows: NDArray, outflow: NDArray) -> NDArray:
    """By least squares, from a gain of one and travel times of half a day."""
    n = inflows.shape[1]
    return least_squares(
        lambda numbers: np.nan_to_num(muskingum(numbers, inflows) - outflow)[SPIN_UP:],
        np.r_[0.2, 1, np.full(n, np.log(12))],
        bounds=([0, *[-np.inf] * (n + 1)], [0.5, *[np.inf] * (n + 1)]),
    ).x


def measure(folder: Path, miles: dict[str, float], tiny: bool) -> dict[str, Any]:
    """The discharge at the last gauge in 2010: read, routed by the law, and by Muskingum."""
    train, test = (
        read_trajectories(folder / f"{year}.csv", positions=miles).data[:, : 300 if tiny else None]
        for year in (2007, 2010)
    )
    model = ConservativeFluxRegressor(
        positions=list(miles.values()),
        dt=1.0,
        boundary=("observed", "extrapolate"),
        flux_field=0,
        inflows=list(range(1, len(miles) - 1)),
    )
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(train)
    seconds = time.process_time() - began
    known, new = (fill_gaps(u[0, :, :-1], (0,))[0] for u in (train, test))
    return {
        "upstream": test[0, 1:, 0],
        "read": test[0, 1:, -1],
        "ours": predict(model, test)[0, :, -1],
        "baseline": muskingum(fit_muskingum(known, train[0, :, -1]), new)[1:],
        "seconds": seconds,
    }


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each reach."""
    folder = run.file("potomac")
    return {
        f"river-{name}": partial(measure, folder, miles, run.tiny)
        for name, (_, miles, _) in REACHES.items()
        if folder
    }


def report(run: Run) -> str:
    """Both errors, and their ratio."""
    if not run.file("potomac"):
        return skipped("The Potomac", "it needs `--data`, with `potomac/`")
    rows = []
    for name, (title, _, target) in REACHES.items():
        row = [title, "", "", "", "", f"≤ {target}", NOT_RUN]
        for found in run.results(f"river-{name}"):
            ours, baseline = (
                np.sqrt(np.nanmean((made - found.read)[SPIN_UP - 1 :] ** 2))
                for made in (found.ours, found.baseline)
            )
            row[1:5] = found.seconds, ours, baseline, ours / baseline
            row[6] = verdict(ours <= target * baseline)
        rows.append(row)
    return section(
        "The Potomac",
        f"The RMSE at the last gauge in 2010, in cubic feet a second. {CREDIT}",
        ["Reach", "Seconds", "fluxlearn", "Muskingum", "Ratio", "Target", "Result"],
        rows,
    )
