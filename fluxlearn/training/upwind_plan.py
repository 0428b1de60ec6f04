"""Training of a physical flux: the weak form first, then rollouts."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.training.batches import Batch, Epochs, patch_batch
from fluxlearn.training.diagnosis import holding_error, rollout_error
from fluxlearn.training.hyperbolicity import make_hyperbolic, probe_states
from fluxlearn.training.losses import PatchLoss
from fluxlearn.training.optimizer import NaturalGradient
from fluxlearn.training.patches import Sampler
from fluxlearn.training.plan import Plan
from fluxlearn.training.settings import Settings
from fluxlearn.training.warm_start import warm_start

BATCH_SIZE, HELD_OUT_BATCHES, STEPS_PER_EPOCH = 32, 3, 6
# Up to this share unexplained the data counts as lawful, and from the next as approximate.
LAWFUL, APPROXIMATE = 0.3, 0.6
# Each pair below is for those two cases. On lawful data the weak form is nearly exact, and free
# rollouts would only imitate the scheme that made the data, or the noise left in it. On
# approximate data, such as most measurements, they have to find the best compromise.
LEARNING_RATE, MAX_EPOCHS = (0.2, 2.0), (4, 6)
# Cells that a typical wave crosses in one rollout.
CROSSING = (3.0, 10.0)
# Each standard deviation, squared, away from the weak form has to gain this share of the loss.
PULL = (0.05, 0.0001)
# How far ``sharpness`` moves in a step of learning rate one. Smoothing hedges against what the
# law cannot explain, so it is learned only then.
SHARPNESS_STEP = (0.0, 0.1)
# Viscosity has no upper bound, and moves this many times as far.
VISCOSITY_PACE = 3.0
# Errors count squared up to this many times the typical one, and linearly beyond.
KNEE = (1.0, 5.0)


def upwind_plan(rollout: Rollout, training: Sampler, held_out: Sampler, settings: Settings) -> Plan:
    """Warm-start ``rollout``, and plan its refinement."""
    flux, clips, n_axes = rollout.model, training.clips, rollout.blueprint.n_axes
    assert isinstance(flux, UpwindScheme)
    factor, unexplained = warm_start(rollout, clips, training.rng)
    of_flux = factor[:, : flux.coefficients[:, 0].numel()]
    keep_hyperbolic = partial(
        make_hyperbolic, flux, of_flux, probe_states(clips.starts, training.rng)
    )
    keep_hyperbolic()

    def blend(pair: tuple[float, float]) -> float:
        return float(np.interp(unexplained, [LAWFUL, APPROXIMATE], pair))

    batch_size = BATCH_SIZE // n_axes**2
    if unexplained > APPROXIMATE:
        if clips.twin is not None:
            # Forecasts will start from frames as noisy as the measured ones.
            clips = replace(clips, starts=clips.measured, targets=clips.measured)
        training, held_out = (
            Sampler(clips, s.chosen, s.rng, wide=True) for s in (training, held_out)
        )
        batch_size //= 2
        # No sharp front is in the right place for long, so first order forecasts best.
        flux.sharpness.data.zero_()
    frame = float((clips.times[:, -1] / (clips.n_frames - 1)).median())
    n_steps = settings.rollout_steps or max(round(blend(CROSSING) / frame), 1)
    n_steps, ghosts = min(n_steps, int(clips.n_frames.max()) - 1), max(flux.ghosts)
    max_epochs = settings.max_epochs or round(blend(MAX_EPOCHS))

    def batches(epoch: int) -> Iterator[Batch]:
        for _ in range(STEPS_PER_EPOCH):
            yield patch_batch(training, settings.batch_size or batch_size, n_steps, ghosts, None)

    check = patch_batch(held_out, HELD_OUT_BATCHES * batch_size, n_steps, ghosts, None)
    problem, frames = check[0].problems[0], check[1].frames
    change = holding_error(problem, frames) or 1.0
    error = float(np.clip(rollout_error(rollout, problem, frames) / change, 1e-3, 1))
    # With its knee at the typical error, the loss is about a quarter of that error.
    pull = blend(PULL) * error / 2
    return Plan(
        Epochs(batches),
        [check],
        PatchLoss(change, knee=error * blend(KNEE), lam=0.0),
        settings.learning_rate or blend(LEARNING_RATE),
        max_epochs,
        n_steps=max_epochs * STEPS_PER_EPOCH,
        optimizer=partial(_optimizer, factor, pull, blend(SHARPNESS_STEP)),
        warm=True,
        finish=keep_hyperbolic,
    )


def _optimizer(
    factor: Tensor, pull: float, sharpness_step: float, rollout: Rollout, lr: float
) -> NaturalGradient:
    linear = [part.coefficients for part in (rollout.model, rollout.source) if part is not None]
    factor = factor.to(rollout.parity.device)
    if rollout.diffusion is None:
        factor = factor[:, :-1]
    else:
        linear.append(rollout.diffusion)
    step = factor.new_full((1, 1, 1), sharpness_step)
    groups = [
        {"params": linear, "factor": factor, "pull": pull},
        {"params": [rollout.model.sharpness], "factor": step, "bounds": (0, 1)},
    ]
    if sharpness_step:
        viscosity = rollout.model.viscosity.requires_grad_()
        step = VISCOSITY_PACE * step * torch.eye(viscosity.numel()).to(step)
        groups.append({"params": [viscosity], "factor": step, "bounds": (0, None)})
    return NaturalGradient(groups, lr)
