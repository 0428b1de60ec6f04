"""The recipe of the stencil networks: a solved last layer, then short rollouts."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from torch import Tensor

from fluxlearn.models.base import Model
from fluxlearn.models.registry import MODELS
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.stencil import MlpFlux, MlpRate
from fluxlearn.paper.batches import Batch, Epochs, expected_gains, patch_batch
from fluxlearn.paper.descent import descent_plan
from fluxlearn.paper.losses import PatchLoss, error_scales
from fluxlearn.paper.optimizer import NaturalGradient
from fluxlearn.paper.solve import solve_network, solved_parts
from fluxlearn.paper.training import Plan
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.windows.patches import Sampler
from fluxlearn.windows.preparation import Prepared, scaled_windows

# A subclass may do anything with its networks, so only these very classes are solved.
SOLVED = (MlpFlux, MlpRate)
# Hidden units that can be left as drawn: per field and one more, up to a number whose solve still
# takes seconds. A flux has that many.
UNITS_PER_FIELD, MOST_UNITS, ACTIVATION = 64, 512, "silu"
# Among so many units a rate loses its shocks and blows up. It has a few, which are tuned.
RATE_UNITS, RATE_UNITS_PER_FIELD = 48, 16
# For a model that starts from random weights, and learns all its layers.
DESCENDED_LAYERS = (32, 32, 32)
# The rate is in standard deviations of the solved weights.
LEARNING_RATE, BATCH_SIZE, ROLLOUT_STEPS = 30.0, 32, 4
MAX_EPOCHS, STEPS_PER_EPOCH, HELD_OUT_BATCHES = 4, 2, 2
# Steps on hidden layers that are not left as drawn: this many for each epoch, up to a limit.
TUNING_STEPS, TUNING_EPOCHS = 30, 13
# Rollouts aim at denoised frames, whose waves are too slow, so there they take more steps, and far
# shorter ones. A rate, whose solve sees noise cell by cell, has to go further to stay stable.
DENOISED_STEPS, DENOISED_FLUX_SHARE, DENOISED_RATE_SHARE = 6, 0.01, 0.1
# Draws the weights back to the solve, which alone knows how perturbations are damped.
PRIOR_PENALTY = 1e-5
# The share of the windows that is held out, to choose the weights on.
HELD_OUT = 0.125


def prepare(data: Trajectories, settings: Settings, rng: np.random.Generator) -> Prepared:
    """Scaled windows, and a network. One that is solved finds its own time step."""
    model = MODELS[settings.model]
    prepared = scaled_windows(
        data, settings, rng, _layers(model, data.starts[0].n_fields), ACTIVATION
    )
    return prepared if model in SOLVED or settings.substeps else prepared.with_stable_step()


def plan(rollout: Rollout, training: Sampler, held_out: Sampler, settings: Settings) -> Plan:
    """Solve the last layer of one of the paper's models, and plan the recurrent loss on patches.

    Its steps are measured in standard deviations of the solve. Any other model descends from the
    weights that were drawn.
    """
    if type(rollout.model) not in SOLVED:
        return descent_plan(rollout, training, held_out, settings)
    gains = None
    if settings.lam:
        gains = expected_gains(training.windows, rollout.blueprint.units, settings.boundary_flux)
    factor = _solve(rollout, training, gains, settings)
    size = BATCH_SIZE // rollout.blueprint.n_axes**2
    draw = partial(
        patch_batch,
        n_steps=settings.rollout_steps or ROLLOUT_STEPS,
        ghosts=max(*rollout.model.ghosts, 1),
        gains=gains,
    )

    steps = STEPS_PER_EPOCH
    share = 1.0
    if training.windows.recorrupted is not None:
        steps = DENOISED_STEPS
        share = DENOISED_FLUX_SHARE if rollout.model.conservative else DENOISED_RATE_SHARE

    def batches(epoch: int) -> Iterator[Batch]:
        return (draw(training, settings.batch_size or size) for _ in range(steps))

    problem, target = check = draw(held_out, HELD_OUT_BATCHES * size)
    change, error = error_scales(rollout, problem, target.frames)
    max_epochs = settings.max_epochs or MAX_EPOCHS
    return Plan(
        Epochs(batches),
        [check],
        PatchLoss(change, error, settings.lam),
        settings.learning_rate or share * LEARNING_RATE,
        max_epochs,
        n_steps=max_epochs * steps,
        optimizer=partial(_optimizer, factor, PRIOR_PENALTY * error),
        warm=True,
    )


def _solve(rollout: Rollout, training: Sampler, gains: Tensor | None, settings: Settings) -> Tensor:
    """Set the last layer and freeze the others. Returns a root of its weights' covariance."""
    layers = rollout.blueprint.hidden_layer_sizes
    wide = len(layers) == 1 and layers >= _layers(MlpFlux, rollout.blueprint.n_fields)
    drawn = wide and rollout.model.conservative
    tuning_steps = (
        0 if drawn else TUNING_STEPS * min(settings.max_epochs or MAX_EPOCHS, TUNING_EPOCHS)
    )
    factor = solve_network(rollout, training, settings.lam, gains, tuning_steps)
    rollout.requires_grad_(False)
    for part in solved_parts(rollout):
        part.requires_grad_()
    return factor


def _layers(model: type[Model], n_fields: int) -> tuple[int, ...]:
    if model is MlpFlux:
        return (min(UNITS_PER_FIELD * (n_fields + 1), MOST_UNITS),)
    if model is MlpRate:
        return (min(RATE_UNITS + RATE_UNITS_PER_FIELD * n_fields, MOST_UNITS),)
    return DESCENDED_LAYERS


def _optimizer(factor: Tensor, penalty: float, rollout: Rollout, lr: float) -> NaturalGradient:
    parts = solved_parts(rollout)
    group = {"params": parts, "factor": factor.to(parts[0]), "prior_penalty": penalty}
    return NaturalGradient([group], lr)
