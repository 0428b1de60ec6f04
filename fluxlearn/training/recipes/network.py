"""Fast training of the stencil networks: rippled patches, and rollouts that grow."""

from collections.abc import Iterator
from math import ceil

import numpy as np
from skorch.callbacks import GradientNormClipping

from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.patches import Sampler
from fluxlearn.training.diagnosis import holding_error
from fluxlearn.training.loop.batches import Batch, Epochs, patch_batch
from fluxlearn.training.loop.losses import PatchLoss
from fluxlearn.training.loop.plan import Plan
from fluxlearn.training.loop.soap import soap_by_layer
from fluxlearn.training.recipes.perturbation import rippled
from fluxlearn.training.recipes.preparation import Prepared, scaled_windows
from fluxlearn.training.recipes.start import Start
from fluxlearn.training.recipes.totals import expected_gains
from fluxlearn.training.settings import Settings
from fluxlearn.trajectories import Trajectories

LAYERS, ACTIVATION = (32, 32, 32), "silu"
LEARNING_RATE, BATCH_SIZE, ROLLOUT_STEPS = 1e-2, 32, 4
# The most that keeps the slowest of the three models, the regularized one, under a minute.
MAX_EPOCHS, STEPS_PER_EPOCH = 50, 25
HELD_OUT_PATCHES = 128
# Errors above this share of the data's own change count linearly. It is small so that weak waves
# count beside shocks: their errors add up over a long rollout.
KNEE = 0.003
# The largest ripple, as a share of one frame's change. A fixed size swamps slowly changing data.
RIPPLE = 0.1
# One patch with a stray rollout must not undo the rest.
LONGEST_GRADIENT = 1.0


def prepare(data: Trajectories, settings: Settings, rng: np.random.Generator) -> Prepared:
    """Scaled windows, and a network with a fixed time step."""
    prepared = scaled_windows(data, settings, rng, LAYERS, ACTIVATION)
    return prepared if settings.substeps else prepared.with_stable_step()


def start(rollout: Rollout, training: Sampler, settings: Settings) -> Start:
    """The weights stay as they were drawn."""
    return Start()


def plan(
    rollout: Rollout, start: Start, training: Sampler, held_out: Sampler, settings: Settings
) -> Plan:
    """Rollouts grow from one frame to ``rollout_steps`` as the learning rate decays."""
    gains = None
    if settings.lam:
        gains = expected_gains(training.windows, rollout.blueprint.units, settings.boundary_flux)
    longest, ghosts = settings.rollout_steps or ROLLOUT_STEPS, max(*rollout.model.ghosts, 1)
    max_epochs = settings.max_epochs or MAX_EPOCHS
    batch_size = settings.batch_size or BATCH_SIZE // rollout.blueprint.n_axes**2

    check = patch_batch(held_out, HELD_OUT_PATCHES, longest, ghosts, gains)
    problem, frames = check[0], check[1].frames
    change = holding_error(problem, frames) or 1.0
    ripple = RIPPLE * holding_error(problem, frames[:, :, :1])

    def batches(epoch: int) -> Iterator[Batch]:
        for step in range(1, STEPS_PER_EPOCH + 1):
            n_steps = ceil(longest * ((epoch + step / STEPS_PER_EPOCH) / max_epochs) ** 2)
            patches, target = patch_batch(training, batch_size, n_steps, ghosts, gains)
            patches.start = rippled(patches.start, ghosts, ripple, training.rng)
            yield patches, target

    return Plan(
        Epochs(batches),
        [check],
        PatchLoss(change, KNEE, settings.lam),
        settings.learning_rate or LEARNING_RATE,
        max_epochs,
        n_steps=max_epochs * STEPS_PER_EPOCH,
        optimizer=soap_by_layer,
        callbacks=[GradientNormClipping(LONGEST_GRADIENT)],
    )
