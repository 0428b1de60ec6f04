"""Training of a physical flux: the weak form first, then a few rollouts."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.training.batches import Batch, Epochs, patch_batch
from fluxlearn.training.diagnosis import holding_error, rollout_error
from fluxlearn.training.losses import PatchLoss
from fluxlearn.training.optimizer import NaturalGradient
from fluxlearn.training.patches import Sampler
from fluxlearn.training.plan import Plan
from fluxlearn.training.settings import Settings
from fluxlearn.training.warm_start import warm_start

LEARNING_RATE, BATCH_SIZE = 1.0, 32
MAX_EPOCHS, STEPS_PER_EPOCH = 8, 8
HELD_OUT_PATCHES = 96
# Cells that a typical wave crosses in one rollout.
CROSSING = 3.0
# How far ``sharpness`` moves in a step of learning rate one.
SHARPNESS_STEP = 0.1


def _optimizer(factor: Tensor, rollout: Rollout, lr: float) -> NaturalGradient:
    linear = [rollout.model.coefficients]
    linear += [] if rollout.source is None else [rollout.source.coefficients]
    linear += [] if rollout.diffusion is None else [rollout.diffusion]
    factor = factor.to(linear[0].device)
    if rollout.diffusion is None:
        factor = factor[:, :-1]
    sharpness = {
        "params": [rollout.model.sharpness],
        "factor": factor.new_full((1, 1, 1), SHARPNESS_STEP),
        "bounds": (0, 1),
    }
    return NaturalGradient([{"params": linear, "factor": factor}, sharpness], lr)


def upwind_plan(rollout: Rollout, training: Sampler, held_out: Sampler, settings: Settings) -> Plan:
    """Warm-start ``rollout``, and plan its refinement."""
    clips = training.clips
    factor = warm_start(rollout, clips, torch.arange(len(clips)), training.rng)
    frame = float((clips.times[:, -1] / (clips.n_frames - 1)).median())
    n_steps = settings.rollout_steps or max(round(CROSSING / frame), 1)
    n_steps = min(n_steps, int(clips.n_frames.max()) - 1)
    ghosts, max_epochs = max(rollout.model.ghosts), settings.max_epochs or MAX_EPOCHS
    batch_size = settings.batch_size or BATCH_SIZE // rollout.blueprint.n_axes**2

    def batches(epoch: int) -> Iterator[Batch]:
        for _ in range(STEPS_PER_EPOCH):
            yield patch_batch(training, batch_size, n_steps, ghosts, None)

    check = patch_batch(
        held_out, HELD_OUT_PATCHES // rollout.blueprint.n_axes**2, n_steps, ghosts, None
    )
    problem, frames = check[0].problems[0], check[1].frames
    change = holding_error(problem, frames) or 1.0
    knee = min(max(rollout_error(rollout, problem, frames) / change, 1e-3), 1)
    return Plan(
        Epochs(batches),
        [check],
        PatchLoss(change, knee, 0.0),
        settings.learning_rate or LEARNING_RATE,
        max_epochs,
        n_steps=max_epochs * STEPS_PER_EPOCH,
        optimizer=partial(_optimizer, factor),
        warm=True,
    )
