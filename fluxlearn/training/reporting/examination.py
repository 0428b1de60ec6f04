"""Examines a trained model, and writes its report."""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.numerics.speeds import speed_bounds
from fluxlearn.observation.noise import NEGLIGIBLE_NOISE
from fluxlearn.sampling import trials
from fluxlearn.sampling.scales import crossing_rates
from fluxlearn.training.recipes.preparation import Prepared
from fluxlearn.training.recipes.regimes import Regime
from fluxlearn.training.reporting.causes import NOTABLE, Evidence
from fluxlearn.training.reporting.errors import has_smooth_noise, moves_under_noise, offsets
from fluxlearn.training.reporting.report import Report
from fluxlearn.trajectories import Trajectories

ORDERS = {1: "first", 2: "second", 3: "fifth", 4: "seventh", 5: "ninth"}
# A skill below this says only that the forecast ran away.
WORST_SKILL = -1000.0


def examine(
    data: Trajectories,
    rollout: Rollout,
    prepared: Prepared,
    held_out: Tensor | None,
    regime: Regime | None,
    names: list[str],
    rng: np.random.Generator,
) -> Report:
    """Forecast through the data, and say how that went, and why."""
    windows, blueprint, units = prepared.windows, rollout.blueprint, rollout.blueprint.units
    short, fixed = trials.sample_trials(rollout, windows), offsets(windows)
    # A forecast carries its start's offsets along, which is no fault of the law.
    excused = 2 * fixed**2 / trials.BLUR**blueprint.n_axes
    shares = trials.unexplained(short, excused)
    if windows.follows.any() and not (shares < NOTABLE / 2).all():
        # Smooth noise can hide the change of one window, but not that of several.
        long = trials.sample_trials(rollout, windows, trials.LONG)
        shares = np.fmin(shares, trials.unexplained(long, excused))
    # Slow waves under heavy noise: no trial shows their change, and so none shows a fault in it.
    if np.isnan(shares).all() and moves_under_noise(windows):
        shares[:] = 0
    # A hidden field was not read, so it is no part of the data's change.
    n = len(names)
    shares[n:] = np.nan
    skill = None
    if held_out is not None:
        spare = trials.spread_sample(windows, held_out[:, None].tolist(), trials.TRIAL_CELLS)
        skill = max(1 - trials.error_ratio(trials.run_trials(rollout, windows, spare)), WORST_SKILL)
    white = prepared.noise / np.subtract(units.high, units.low).clip(1e-300)
    noisy = bool((white[:n] > NEGLIGIBLE_NOISE / 4).any())
    evidence = Evidence(data, rollout, windows, short, shares, skill, not noisy, rng)
    cause, advice = evidence.verdict(names)
    lawful = (
        regime is not None and regime.wide and not (windows.sensors or cause or blueprint.hidden)
    )
    kinds = {
        "white noise": noisy,
        "offsets": bool(blueprint.sensors.offsets) if blueprint.sensors else fixed[:n].any(),
        "correlated noise": lawful
        and has_smooth_noise(short, np.hypot(prepared.noise / units.scale, fixed)),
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
        _scheme(rollout, regime),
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


def _scheme(rollout: Rollout, regime: Regime | None) -> str:
    blueprint, model = rollout.blueprint, rollout.model
    if not isinstance(model, UpwindScheme):
        kind = "flux" if model.conservative else "rate"
        return f"a network's {kind} on the stencil {blueprint.stencil}, {blueprint.integrator}"
    sharpness = float(model.sharpness) * (model.half_width > 1)
    parts = [f"{ORDERS[model.half_width if sharpness else 1]}-order upwind"]
    parts += [f"sharpness {sharpness:g}"] * (0 < sharpness < 1)
    parts += ["added viscosity"] * bool(model.viscosity.any())
    return ", ".join([*parts, blueprint.integrator]) + (
        f"; fitted as {regime.name}" if regime else ""
    )
