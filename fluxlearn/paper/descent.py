"""Training from random weights, for a model that has no solved start.

Data never shows what becomes of a grid-scale perturbation, so a network is free to amplify one.
Aiming at the clean frames from a perturbed start teaches it to damp them.
"""

from collections.abc import Iterator
from math import ceil

import numpy as np
import torch
from skorch.callbacks import GradientNormClipping
from torch import Tensor
from torch.nn import functional

from fluxlearn.models.rollout import Rollout
from fluxlearn.paper.batches import Batch, Epochs, patch_batch
from fluxlearn.paper.losses import PatchLoss, persistence_error
from fluxlearn.paper.training import Plan
from fluxlearn.settings import Settings
from fluxlearn.windows.patches import Sampler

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

# Perturbations are differences of white noise. First ones teach smearing, and third ones damp
# too little.
ORDER = 2
# The standard deviation of such differences: the root of 1 + 4 + 1.
SPREAD = 6**0.5
# They span this many powers of ten, since they have to be damped while they are still small.
DECADES = 2
# The other patches stay clean, and keep the network accurate.
PERTURBED_SHARE = 0.5


def descent_plan(
    rollout: Rollout, training: Sampler, held_out: Sampler, settings: Settings
) -> Plan:
    """Adam on perturbed patches, whose rollouts grow to ``rollout_steps`` as the rate decays."""
    longest = settings.rollout_steps or ROLLOUT_STEPS
    ghosts = max(*rollout.model.ghosts, 1)
    max_epochs = settings.max_epochs or MAX_EPOCHS
    batch_size = settings.batch_size or BATCH_SIZE // rollout.blueprint.n_axes**2

    check = patch_batch(held_out, HELD_OUT_PATCHES, longest, ghosts, None)
    problem = check[0]
    frames = check[1].frames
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


def perturbed(patches: Tensor, ghosts: int, size: float, rng: np.random.Generator) -> Tensor:
    """``patches`` of shape ``(n_fields, batch, *cells)``, perturbed by at most about ``size``.

    The rim of ``ghosts`` cells and the total of each patch stay as they are.
    """
    n_fields, batch, *cells = patches.shape
    sizes = size * 10 ** (-DECADES * rng.random(batch)) * (rng.random(batch) < PERTURBED_SHARE)
    sizes = sizes.reshape(batch, *[1] * len(cells)) / SPREAD
    for axis in range(len(cells)):
        margins = [ghosts + ORDER * (other == axis) for other in range(len(cells))]
        shape = [n - ghosts - margin for n, margin in zip(cells, margins, strict=True)]
        if min(shape) > 0:
            noise = torch.from_numpy(sizes * rng.standard_normal((n_fields, batch, *shape)))
            noise = functional.pad(noise, [m for m in reversed(margins) for _ in range(2)])
            patches = patches + noise.diff(ORDER, dim=2 + axis).to(patches)
    return patches
