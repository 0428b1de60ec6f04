"""Bands round daily discharges of the Severn: trained on five years, and tested on two."""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import section, skipped, verdict
from examples.benchmarks.speed.yardstick import yardstick
from fluxlearn import ConservativeFluxRegressor
from fluxlearn.metrics import coverage, interval_score

TITLE = "The Severn"
CREDIT = "Data: CAMELS-GB (Coxon et al. 2020), from the UK National River Flow Archive."
# Where each gauge lies, or where its tributary joins.
KILOMETRES = {"Buildwas": 0, "Bewdley": 42, "Teme": 69, "Saxons": 87, "Avon": 94, "Haw": 102}
INFLOWS, PREDICTED = [2, 4], [1, 3, 5]
TRAINING_DAYS = 1826
MOST_SCORE, MOST_TIME = 1.15, 8


def measure(folder: Path, tiny: bool) -> dict[str, Any]:
    """For each predicted gauge: the interval score, the rival's, and the coverage."""
    flows = pd.read_csv(folder / "daily.csv")[list(KILOMETRES)].to_numpy()
    train, test = (part[None, : 40 if tiny else None] for part in np.split(flows, [TRAINING_DAYS]))
    model = ConservativeFluxRegressor(
        positions=list(KILOMETRES.values()),
        dt=1.0,
        boundary=("observed", "extrapolate"),
        flux_field=0,
        inflows=INFLOWS,
    )
    with warnings.catch_warnings(action="ignore"):
        began = time.process_time()
        model.fit(train)
        seconds = time.process_time() - began
        ratios = np.nanquantile(train[:, 1:] / model.predict(train), [0.05, 0.95], axis=1)
        rival = model.predict(test) * ratios[:, :, None]
        ours = np.array(model.predict_interval(test))
    read = test[:, 1:]
    return {
        "seconds": seconds,
        "ours": [interval_score(read[..., k], *ours[..., k]) for k in PREDICTED],
        "rival": [interval_score(read[..., k], *rival[..., k]) for k in PREDICTED],
        "coverage": [coverage(read[..., k], *ours[..., k]) for k in PREDICTED],
    }


def jobs(run: Run) -> dict[str, Job]:
    """The fit by which its time is measured, and one fit."""
    if not (folder := run.file("severn")):
        return {}
    return {
        "severn-yardstick": partial(yardstick, run),
        "severn": partial(measure, folder, run.tiny),
    }


def report(run: Run) -> str:
    """Each gauge's score over the rival's, and the time of the fit."""
    if not (results := run.results("severn", "severn-yardstick")):
        return skipped(TITLE, "it needs `--data`, with `severn/`")
    (found, unit), rows = results, []
    names = np.array(list(KILOMETRES))[PREDICTED]
    for name, ratio, share in zip(names, found.ours / found.rival, found.coverage, strict=True):
        judged = f"≤ {MOST_SCORE}", verdict(ratio <= MOST_SCORE)
        rows += [
            [f"{name}: interval score over the rival's", ratio, *judged],
            ["… coverage", share],
        ]
    cost = found.seconds / unit.seconds
    rows.append(
        ["The fit, in clean Shu–Osher fits", cost, f"≤ {MOST_TIME}", verdict(cost <= MOST_TIME)]
    )
    note = (
        "90% bands. The rival multiplies the same forecast by quantiles of the ratios of the "
        f"training readings to their forecast. {CREDIT}"
    )
    return section(TITLE, note, ["Figure", "Value", "Target", "Result"], rows)
