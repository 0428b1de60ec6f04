"""Training from random weights, for a model that has no solved start."""

from collections.abc import Iterator
from math import ceil

from skorch.callbacks import GradientNormClipping

from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.patches import Sampler
from fluxlearn.training.diagnosis import persistence_error
from fluxlearn.training.loop.batches import Batch, Epochs, patch_batch
from fluxlearn.training.loop.losses import PatchLoss
from fluxlearn.training.loop.plan import Plan
from fluxlearn.training.settings import Settings
from fluxlearn.training.stencil.perturbation import perturbed

LEARNING_RATE, BATCH_SIZE, ROLLOUT_STEPS = 1e-2, 32, 4
# The most that keeps a network of three small layers under a minute.
MAX_EPOCHS, STEPS_PER_EPOCH = 50, 25
HELD_OUT_PATCHES = 128
# Errors above this share of the data's own change count linearly. It is small so that weak waves
# count beside shocks: their errors add up over a long rollout.
HUBER_THRESHOLD = 0.003
# The largest perturbation, as a share of one frame's change. A fixed size swamps slow changes.
PERTURBATION = 0.1
# One patch with a stray rollout must not undo the rest.
LONGEST_GRADIENT = 1.0


def descent_plan(
    rollout: Rollout, training: Sampler, held_out: Sampler, settings: Settings
) -> Plan:
    """Adam on perturbed patches, whose rollouts grow to ``rollout_steps`` as the rate decays."""
    longest, ghosts = settings.rollout_steps or ROLLOUT_STEPS, max(*rollout.model.ghosts, 1)
    max_epochs = settings.max_epochs or MAX_EPOCHS
    batch_size = settings.batch_size or BATCH_SIZE // rollout.blueprint.n_axes**2

    check = patch_batch(held_out, HELD_OUT_PATCHES, longest, ghosts, None)
    problem, frames = check[0], check[1].frames
    change = persistence_error(problem, frames) or 1.0
    size = PERTURBATION * persistence_error(problem, frames[:, :, :1])

    def batches(epoch: int) -> Iterator[Batch]:
        for step in range(1, STEPS_PER_EPOCH + 1):
            n_steps = ceil(longest * ((epoch + step / STEPS_PER_EPOCH) / max_epochs) ** 2)
            patches, target = patch_batch(training, batch_size, n_steps, ghosts, None)
            patches.start = perturbed(patches.start, ghosts, size, training.rng)
            yield patches, target

    return Plan(
        Epochs(batches),
        [check],
        PatchLoss(change, HUBER_THRESHOLD, settings.lam),
        settings.learning_rate or LEARNING_RATE,
        max_epochs,
        n_steps=max_epochs * STEPS_PER_EPOCH,
        callbacks=[GradientNormClipping(LONGEST_GRADIENT)],
    )
