"""The paper's recipe: whole-domain rollouts of raw data, and plain Adam."""

from collections.abc import Iterator
from math import prod

import torch

from fluxlearn.models.rollout import Rollout
from fluxlearn.training.batches import Batch, Epochs, domain_batch
from fluxlearn.training.losses import RecurrentLoss
from fluxlearn.training.patches import Sampler
from fluxlearn.training.plan import Plan
from fluxlearn.training.settings import Settings
from fluxlearn.training.totals import expected_gains

LEARNING_RATE, MAX_EPOCHS, ROLLOUT_STEPS = 1e-4, 10_000, 20
# The paper names no batch size, but says that it keeps TensorFlow's defaults.
BATCH_SIZE = 32


def paper_plan(rollout: Rollout, sampler: Sampler, settings: Settings) -> Plan:
    """Every epoch passes once over all windows. Nothing is held out."""
    units = rollout.blueprint.units
    gains = expected_gains(sampler.clips, units, settings.boundary_flux) if settings.lam else None
    n_steps = settings.rollout_steps or ROLLOUT_STEPS

    def batches(epoch: int) -> Iterator[Batch]:
        for clip in sampler.pass_over(settings.batch_size or BATCH_SIZE):
            yield domain_batch(sampler, clip, torch.zeros_like(clip), n_steps, gains)

    criterion = RecurrentLoss(settings.lam, prod(units.length))
    learning_rate = settings.learning_rate or LEARNING_RATE
    return Plan(Epochs(batches), None, criterion, learning_rate, settings.max_epochs or MAX_EPOCHS)
