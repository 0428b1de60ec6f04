"""Fast training of the stencil networks: patches, and rollouts that grow."""

from collections.abc import Iterator
from math import ceil

from skorch.callbacks import GradientNormClipping

from fluxlearn.models.rollout import Rollout
from fluxlearn.training.batches import Batch, Epochs, patch_batch
from fluxlearn.training.diagnosis import holding_error
from fluxlearn.training.losses import PatchLoss
from fluxlearn.training.patches import Sampler
from fluxlearn.training.plan import Plan
from fluxlearn.training.settings import Settings
from fluxlearn.training.totals import expected_gains

LEARNING_RATE, BATCH_SIZE, ROLLOUT_STEPS = 1e-2, 32, 4
MAX_EPOCHS, STEPS_PER_EPOCH = 40, 50
HELD_OUT_PATCHES = 128
# Errors above this share of the data's own change count linearly.
KNEE = 0.05
LONGEST_GRADIENT = 1.0


def network_plan(
    rollout: Rollout, training: Sampler, held_out: Sampler, settings: Settings
) -> Plan:
    """Rollouts grow from one frame to ``rollout_steps`` as the learning rate decays."""
    gains = None
    if settings.lam:
        gains = expected_gains(training.clips, rollout.blueprint.units, settings.boundary_flux)
    longest, ghosts = settings.rollout_steps or ROLLOUT_STEPS, max(*rollout.model.ghosts, 1)
    max_epochs = settings.max_epochs or MAX_EPOCHS
    batch_size = settings.batch_size or BATCH_SIZE // rollout.blueprint.n_axes**2

    def batches(epoch: int) -> Iterator[Batch]:
        n_steps = ceil(longest * ((epoch + 1) / max_epochs) ** 2)
        for _ in range(STEPS_PER_EPOCH):
            yield patch_batch(training, batch_size, n_steps, ghosts, gains)

    check = patch_batch(held_out, HELD_OUT_PATCHES, longest, ghosts, gains)
    change = holding_error(check[0].problems[0], check[1].frames) or 1.0
    return Plan(
        Epochs(batches),
        [check],
        PatchLoss(change, KNEE, settings.lam),
        settings.learning_rate or LEARNING_RATE,
        max_epochs,
        n_steps=max_epochs * STEPS_PER_EPOCH,
        callbacks=[GradientNormClipping(LONGEST_GRADIENT)],
    )
