"""The paper's recipe: whole-domain rollouts of raw data, and plain Adam."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod

import numpy as np
import torch

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.units import Units
from fluxlearn.paper.batches import Batch, Epochs, domain_batch, expected_gains
from fluxlearn.paper.losses import RecurrentLoss
from fluxlearn.paper.training import Plan
from fluxlearn.readings.boundaries import find_boundaries
from fluxlearn.readings.noise import estimate_noise
from fluxlearn.readings.sample import chains, read_windows, typical_interval
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.windows.patches import Sampler
from fluxlearn.windows.preparation import Prepared, blueprint_for
from fluxlearn.windows.stack import stack_windows

LEARNING_RATE, MAX_EPOCHS, ROLLOUT_STEPS = 1e-4, 10_000, 20
# The paper names no batch size, but says that it keeps TensorFlow's defaults.
BATCH_SIZE = 32
# For "auto". ``from_paper`` names the paper's own network, which is larger.
LAYERS, ACTIVATION = (32, 32, 32), "silu"
# The paper trains on all its data.
HELD_OUT = 0.0


def prepare(data: Trajectories, settings: Settings, rng: np.random.Generator) -> Prepared:
    """Every window as it is, in the user's units, with none held out."""
    sample = read_windows(data, settings.rollout_steps or ROLLOUT_STEPS, rng, everything=True)
    readings = [window.targets for window in sample]
    noise = estimate_noise(readings)
    sides, odd_fields = find_boundaries(readings, settings.sides, settings.odd_fields, noise)
    n = len(noise)
    units = Units((0.0,) * n, (1.0,) * n, (), (), data.dx, typical_interval(sample))
    windows = stack_windows(sample, units, sides)
    blueprint = blueprint_for(data, settings, units, sides, odd_fields, LAYERS, ACTIVATION)
    # The paper's networks give a flux, or a rate, in the user's own units.
    time = 1.0 if settings.model == "rate" else data.dx[0]
    prepared = Prepared(windows, replace(blueprint, raw=True), noise, examples=chains(sample))
    prepared = prepared.on_clock(time, sample, settings.substeps)
    return prepared if settings.substeps else prepared.with_stable_step()


def plan(rollout: Rollout, sampler: Sampler, held_out: Sampler, settings: Settings) -> Plan:
    """Every epoch passes once over all windows. Nothing is held out."""
    units = rollout.blueprint.units
    gains = expected_gains(sampler.windows, units, settings.boundary_flux) if settings.lam else None
    n_steps = settings.rollout_steps or ROLLOUT_STEPS

    def batches(epoch: int) -> Iterator[Batch]:
        for window in sampler.pass_over(settings.batch_size or BATCH_SIZE):
            yield domain_batch(sampler, window, torch.zeros_like(window), n_steps, gains)

    criterion = RecurrentLoss(settings.lam, prod(units.length))
    learning_rate = settings.learning_rate or LEARNING_RATE
    return Plan(Epochs(batches), None, criterion, learning_rate, settings.max_epochs or MAX_EPOCHS)
