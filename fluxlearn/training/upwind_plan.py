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
LEARNING_RATE, MAX_EPOCHS = (0.2, 2.0), (3, 6)
# Denoising also shrinks a frame's change, so rollouts aimed at denoised frames slow every wave.
# There they get this share of the learning rate.
DENOISED_SHARE = 0.1
# Cells that a typical wave crosses in one rollout.
CROSSING = (3.0, 10.0)
# Each standard deviation, squared, away from the weak form has to gain this share of the loss.
PULL = (0.05, 0.0001)
# Errors count squared up to this many times the typical one, and linearly beyond.
KNEE = (1.0, 5.0)
# How far the scheme's viscosity moves at a learning rate of one. Smoothing hedges against what
# the law cannot explain, so it is learned only then.
VISCOSITY_STEP = (0.0, 0.3)
# The scheme is as sharp as it can be while its error stays below this share of the data's
# change, or within this factor of the best.
SHARPNESSES, CLOSE_ENOUGH, NEARLY_BEST = (1.0, 0.75, 0.5, 0.25, 0.0), 0.1, 1.2
TRIAL_PATCHES = 128


def upwind_plan(rollout: Rollout, training: Sampler, held_out: Sampler, settings: Settings) -> Plan:
    """Warm-start ``rollout``, and plan its refinement."""
    flux, clips, rng = rollout.model, training.clips, training.rng
    assert isinstance(flux, UpwindScheme)
    factor, unexplained = warm_start(rollout, clips, rng)
    of_flux = factor[:, : flux.coefficients[:, 0].numel()]
    keep_hyperbolic = partial(make_hyperbolic, flux, of_flux, probe_states(clips.starts, rng))
    keep_hyperbolic()

    def blend(pair: tuple[float, float]) -> float:
        return float(np.interp(unexplained, [LAWFUL, APPROXIMATE], pair))

    denoised = clips.twin is not None and unexplained <= APPROXIMATE
    batch_size = BATCH_SIZE // rollout.blueprint.n_axes**2
    if unexplained > APPROXIMATE:
        if clips.twin is not None:
            # Forecasts will start from frames as noisy as the measured ones.
            clips = replace(clips, starts=clips.measured, targets=clips.measured)
        training, held_out = (Sampler(clips, s.chosen, rng, True) for s in (training, held_out))
        batch_size //= 2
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
    if unexplained > APPROXIMATE:
        # No sharp front stays in the right place for long, so first order forecasts best.
        flux.sharpness.zero_()
    elif clips.twin is None:
        # One number cannot overfit, and the few held-out clips would choose it by chance.
        _match_sharpness(rollout, flux, patch_batch(training, TRIAL_PATCHES, n_steps, ghosts, None))
    error = float(np.clip(rollout_error(rollout, problem, frames) / change, 1e-3, 1))
    # With its knee at the typical error, the loss is about a quarter of that error.
    pull = blend(PULL) * error / 2
    return Plan(
        Epochs(batches),
        [check],
        PatchLoss(change, knee=error * blend(KNEE), lam=0.0),
        settings.learning_rate or blend(LEARNING_RATE) * (DENOISED_SHARE if denoised else 1),
        max_epochs,
        n_steps=max_epochs * STEPS_PER_EPOCH,
        optimizer=partial(_optimizer, factor, pull, blend(VISCOSITY_STEP)),
        warm=True,
        finish=keep_hyperbolic,
    )


def _match_sharpness(rollout: Rollout, flux: UpwindScheme, trial: Batch) -> None:
    """Blunt the scheme where the data's shocks are much wider than its own would be."""
    problem, frames, errors = trial[0].problems[0], trial[1].frames, []
    change = holding_error(problem, frames) or 1.0
    for sharpness in SHARPNESSES:
        flux.sharpness.fill_(sharpness)
        errors.append(rollout_error(rollout, problem, frames))
        if errors[-1] <= CLOSE_ENOUGH * change:
            return
    acceptable = np.array(errors) <= NEARLY_BEST * min(errors)
    flux.sharpness.fill_(SHARPNESSES[acceptable.argmax()])


def _optimizer(
    factor: Tensor, pull: float, viscosity_step: float, rollout: Rollout, lr: float
) -> NaturalGradient:
    linear = [part.coefficients for part in (rollout.model, rollout.source) if part is not None]
    factor = factor.to(rollout.parity.device)
    if rollout.diffusion is None:
        factor = factor[:, :-1]
    else:
        linear.append(rollout.diffusion)
    groups = [{"params": linear, "factor": factor, "pull": pull}]
    if viscosity_step:
        viscosity = rollout.model.get_parameter("viscosity").requires_grad_()
        step = viscosity_step * torch.eye(viscosity.numel())[None].to(factor)
        groups.append({"params": [viscosity], "factor": step, "bounds": (0, None)})
    return NaturalGradient(groups, lr)
