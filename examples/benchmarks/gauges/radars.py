"""The speed of traffic between eleven radars on the I-24, against what cameras saw there."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from sklearn.utils import Bunch

from examples.benchmarks.measuring.fitting import fit
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import section, skipped, verdict
from examples.benchmarks.speed.yardstick import yardstick

TITLE = "The road between radars"
CREDIT = "Data: I-24 MOTION, from github.com/trafficwaves/ASMx (Junyi Ji)."
# The morning that the cameras saw, and those on which a law may be fitted.
MORNING = "2024-07-10"
TRAINING = {"that morning": [MORNING], "the two mornings before": ["2024-07-08", "2024-07-09"]}
# Seconds between readings, and the published RMSE of calibrated adaptive smoothing in km/h.
DT, PUBLISHED, KM_PER_MILE = 30.0, 9.34, 1.609344


def speeds(folder: Path, day: str) -> tuple[NDArray, NDArray]:
    """The radars' mile markers, and their speeds ``(n_times, 11)`` in the second lane."""
    table = pd.read_csv(folder / f"{day}.csv")
    table = table.pivot_table("lane2_speed", "time_unix_fix", "milemarker")
    table = table.reindex(np.arange(table.index[0], table.index[-1] + 1, DT))
    return table.columns.to_numpy(), table.to_numpy()


def measure(run: Run, days: list[str]) -> dict[str, float]:
    """The RMSE in km/h, and the processor seconds of ``estimate_state``."""
    folder, frames = run.file("radar"), slice(40 if run.tiny else None)
    miles, read = speeds(folder, MORNING)
    train = Bunch(data=[speeds(folder, day)[1][frames] for day in days], dx=None, dt=DT)
    model = fit(run, train, 0, positions=miles, boundary="observed").model
    cameras = np.load(folder / f"cameras-{MORNING}-lane2.npy").T
    # Beyond the outermost radars their values are held.
    places = (58.7 + 0.02 * np.arange(cameras.shape[1])).clip(miles[0], miles[-1])
    began = time.process_time()
    road = model.estimate_state(read[None, frames], positions=places)[0]
    seconds = time.process_time() - began
    # A reading is stamped at the end of its interval, so the first is that of the cameras' start.
    known = DT * np.arange(len(road))
    road = make_interp_spline(known, road, k=1)((4.0 * np.arange(len(cameras))).clip(0, known[-1]))
    return {"rmse": KM_PER_MILE * np.sqrt(np.nanmean((road - cameras) ** 2)), "seconds": seconds}


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each choice of mornings. Nothing in them is random."""
    fits = {f"radars-{len(days)}": partial(measure, run, days) for days in TRAINING.values()}
    return {"radars-yardstick": partial(yardstick, run)} | fits if run.file("radar") else {}


def report(run: Run) -> str:
    """Each RMSE over adaptive smoothing's, and the time that it took."""
    rows = []
    for name, days in TRAINING.items():
        if results := run.results(f"radars-{len(days)}", "radars-yardstick"):
            found, unit = results
            ratio, cost = found.rmse / PUBLISHED, found.seconds / unit.seconds
            rows += [
                [name, "RMSE, over adaptive smoothing's", ratio, "≤ 1.05", verdict(ratio <= 1.05)],
                ["", "Time, in clean Shu–Osher fits", cost, "≤ 2", verdict(cost <= 2)],
            ]
    if not rows:
        return skipped(TITLE, "it needs radar/ in --data")
    note = f"`estimate_state` for four hours of {MORNING}, from the radars alone. {CREDIT}"
    return section(TITLE, note, ["Fitted on", "Figure", "Value", "Target", "Result"], rows)
