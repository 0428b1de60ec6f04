"""Examines a model that was trained on windows."""

import numpy as np

from fluxlearn.observation.noise import NEGLIGIBLE_NOISE
from fluxlearn.sampling.scales import crossing_rates
from fluxlearn.training.choice import Choice
from fluxlearn.training.preparation import Prepared
from fluxlearn.training.reporting.causes import CLEAN, Evidence
from fluxlearn.training.reporting.errors import has_smooth_noise, offsets
from fluxlearn.training.study import Findings, Remedy
from fluxlearn.trajectories import Trajectories

# Up to this share, what a law misses may be the fault of its starts or of the data's own solver.
EXCUSABLE = 0.4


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
    rollout, judgement, windows = choice.best.rollout, choice.judgement, prepared.windows
    blueprint, units, n = rollout.blueprint, rollout.blueprint.units, len(names)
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
