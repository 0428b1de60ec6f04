"""Examines a trained model, and writes its report."""

import numpy as np
import torch

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.numerics.speeds import speed_bounds
from fluxlearn.observation.noise import NEGLIGIBLE_NOISE
from fluxlearn.sampling.scales import crossing_rates
from fluxlearn.training.recipes.preparation import Prepared
from fluxlearn.training.recipes.trained import Trained
from fluxlearn.training.reporting.causes import CLEAN, Evidence
from fluxlearn.training.reporting.errors import has_smooth_noise, offsets
from fluxlearn.training.reporting.report import Report
from fluxlearn.trajectories import Trajectories

ORDERS = {1: "first", 2: "second", 3: "fifth", 4: "seventh", 5: "ninth"}


def examine(
    data: Trajectories,
    trained: Trained,
    prepared: Prepared,
    names: list[str],
    rng: np.random.Generator,
) -> Report:
    """Say how the judge found the model, and if it is poor, why."""
    rollout, (shares, skill), n = trained.rollout, trained.judgement, len(names)
    windows, blueprint, units = prepared.windows, rollout.blueprint, rollout.blueprint.units
    fixed = offsets(windows)
    white = prepared.noise / np.subtract(units.high, units.low).clip(1e-300)
    noisy = bool((white[:n] > NEGLIGIBLE_NOISE / 4).any())
    clean = bool((prepared.noise < CLEAN * np.array(units.scale))[:n].all())
    evidence = Evidence(data, rollout, windows, shares, skill, clean, trained.flux_holds, rng)
    cause, advice = evidence.verdict(names)
    averaged = "wide" in trained.how and not (windows.sensors or cause or blueprint.hidden)
    kinds = {
        "white noise": noisy,
        "offsets": not blueprint.sensors and fixed[:n].any(),
        "correlated noise": averaged
        and has_smooth_noise(evidence.trials, np.hypot(prepared.noise / units.scale, fixed)),
        "bad readings": bool(prepared.left_out),
        "sparse sensors": bool(windows.sensors),
    }
    return Report(
        tuple(names),
        tuple(prepared.noise[:n].tolist()),
        tuple(kind for kind, found in kinds.items() if found),
        prepared.left_out,
        blueprint.sides,
        tuple(zip(units.low, units.high, strict=True))[:n],
        _cells_per_frame(rollout, prepared),
        evidence.unexplained,
        skill,
        _scheme(rollout, trained.how),
        cause,
        advice,
    )


def _cells_per_frame(rollout: Rollout, prepared: Prepared) -> float:
    """By the law's own speeds if it has any, since frames far apart hide how far waves went."""
    windows = prepared.windows
    if not isinstance(rollout.model, UpwindScheme):
        return float(crossing_rates(windows).median()) * windows.typical_interval()
    states = windows.starts[:, :, 0].flatten(1)
    states = states[:, :: states.shape[1] // 2000 + 1].to(rollout.parity.device).double()
    jacobians = (rollout.flux_and_jacobian(states, a)[1] for a in range(len(windows.sides)))
    speeds = torch.cat([torch.stack(speed_bounds(jacobian.detach())) for jacobian in jacobians])
    return float(speeds.abs().amax(0).nan_to_num().mean()) * windows.typical_interval()


def _scheme(rollout: Rollout, how: str) -> str:
    blueprint, model = rollout.blueprint, rollout.model
    if not isinstance(model, UpwindScheme):
        kind = "flux" if model.conservative else "rate"
        return f"a network's {kind} on the stencil {blueprint.stencil}, {blueprint.runge_kutta}"
    parts = [f"{ORDERS[model.half_width if model.is_sharp else 1]}-order upwind"]
    if model.viscosity.any():
        parts.append("added viscosity")
    if rollout.falls_back:
        parts.append("f-waves")
    parts.append("Lax-Wendroff steps" if rollout.takes_single_steps else blueprint.runge_kutta)
    terms, network = model.used() if isinstance(model, SymbolicFlux) else ([], True)
    flux = " and ".join(["a formula"] * bool(terms) + ["a network"] * network) or "no flux"
    return f"{', '.join(parts)}; {flux}, fitted by {how}"
