"""Examines a model that was trained on windows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.judging.held_out import offsets
from fluxlearn.judging.judge import Choice
from fluxlearn.judging.trials import Trial
from fluxlearn.readings.noise import NEGLIGIBLE_NOISE, NORMAL_MEDIAN
from fluxlearn.readings.screening import LeftOut
from fluxlearn.report.causes import CLEAN, Evidence, Remedy
from fluxlearn.trajectories import Trajectories
from fluxlearn.windows.preparation import Prepared
from fluxlearn.windows.scales import crossing_rates

# Up to this share, what a law misses may be the fault of its starts or of the data's own solver.
EXCUSABLE = 0.4

# Smooth errors are named from this share of a field's spread, and of the white noise's size.
LEAST_SMOOTH, OVER_WHITE = 0.02, 1.5


class Findings(NamedTuple):
    """What a study tells of its readings, and of a poor fit. See ``Report`` for each part."""

    noise: NDArray
    errors: tuple[str, ...]
    left_out: tuple[LeftOut, ...]
    cells_per_frame: float
    cause: str | None
    advice: str | None
    faults: tuple[str, ...] = ()


def examine(
    data: Trajectories,
    prepared: Prepared,
    choice: Choice,
    names: list[str],
    rng: np.random.Generator,
    helps: Remedy,
    averaged: bool = False,
    exact: bool = False,
) -> Findings:
    """The kinds of error in the readings, and the cause of a poor fit.

    The law is ``averaged`` if wide test functions gave it, and ``exact`` if it meets the narrow
    ones on clean data.
    """
    rollout = choice.best.rollout
    judgement = choice.judgement
    windows = prepared.windows
    blueprint = rollout.blueprint
    units = rollout.blueprint.units
    n = len(names)
    clean = bool((prepared.noise < CLEAN * np.array(units.scale))[:n].all())
    flux_holds = (averaged or exact) and judgement.unexplained < EXCUSABLE
    evidence = Evidence(data, rollout, windows, judgement, clean, flux_holds, rng)
    cause, advice = evidence.cause(names, helps)

    fixed = offsets(windows)
    white = prepared.noise / np.subtract(units.high, units.low).clip(1e-300)
    smooth = averaged and not (windows.sensors or cause or blueprint.hidden)
    known = np.hypot(prepared.noise / units.scale, fixed)
    kinds = {
        "white noise": (white[:n] > NEGLIGIBLE_NOISE / 4).any(),
        "offsets": not blueprint.sensors and fixed[:n].any(),
        "correlated noise": smooth and has_smooth_noise(evidence.trials, known),
        "bad readings": bool(prepared.left_out),
        "sparse sensors": bool(windows.sensors),
    }
    # By the law's own speeds if it has any, since frames far apart hide how far waves went.
    speeds = judgement.speeds
    speed = speeds.mean() if len(speeds) else crossing_rates(windows).median()
    return Findings(
        noise=prepared.noise[:n],
        errors=tuple(kind for kind, found in kinds.items() if found),
        left_out=prepared.left_out,
        cells_per_frame=float(speed) * windows.typical_interval(),
        cause=cause,
        advice=advice,
    )


def has_smooth_noise(trials: list[Trial], known: NDArray) -> bool:
    """Whether most cells miss a forecast by more than errors of the ``known`` size explain."""
    late = [abs(t.readings - t.predicted)[:, t.readings.shape[1] // 2 :] for t in trials]
    missed = np.concatenate([part.reshape(len(part), -1) for part in late], axis=1)
    # The start and the later reading each have their error.
    size = np.ma.median(np.ma.masked_invalid(missed), axis=1).filled(0) / NORMAL_MEDIAN / 2**0.5
    return bool((size > np.maximum(LEAST_SMOOTH, OVER_WHITE * known)).any())
