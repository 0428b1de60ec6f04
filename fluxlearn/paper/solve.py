"""Draws a stencil network's hidden units, and solves for its last layer."""

from dataclasses import replace
from math import ceil, prod

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.stencil import StencilModel
from fluxlearn.paper.balances import balance_equations, balance_weights, penalty_equations, stencils
from fluxlearn.paper.batches import aside
from fluxlearn.paper.hidden import Sizes, draw_units
from fluxlearn.paper.least_squares import (
    NOISY_SLOPE,
    even_ridge,
    gentle_ridge,
    gentlest_ridge,
    solve_fields,
)
from fluxlearn.paper.stability import perturbation_equations, stable_step
from fluxlearn.paper.tuning import TUNING_VOLUMES, tune_units
from fluxlearn.paper.volumes import Volumes, lively_volumes, whole_domains
from fluxlearn.windows.patches import Sampler

# Volumes, and as many perturbations, for each unit of the last hidden layer; and bounds on them.
VOLUMES_PER_UNIT, FEWEST_VOLUMES, MOST_VOLUMES = 48, 4096, 16_384
# Cells along a side of a volume. A flux costs the same through a long interval as through one
# cell, and there shows the jump condition; in a plane, or with a source, it costs more.
WIDEST_INTERVAL, WIDEST_BLOCK = 128, 4
# Cells of the whole domains over which R is taken: at 512 cells, about a domain for each unit.
PENALTY_CELLS, MOST_DOMAINS = 100_000, 512
# Residuals beyond this share of their stencils' jumps count linearly.
HUBER_THRESHOLD = 0.02


@torch.no_grad()
def solve_network(
    rollout: Rollout, sampler: Sampler, lam: float, gains: Tensor | None, tuning_steps: int
) -> Tensor:
    """Set the weights of ``rollout``, and its time step if it has none.

    Returns
    -------
    Tensor of shape (n_fields, size, size)
        A square root of the covariance of ``solved_parts``, joined field by field.
    """
    model = rollout.model
    windows = sampler.windows
    rng = sampler.rng
    assert isinstance(model, StencilModel)
    sizes = Sizes.of(windows, rollout.blueprint.units.box())
    noisy = sizes.noisy
    volumes = _volumes(rollout, sampler, noisy)
    cells = [_some_stencils(model, volumes, axis, rng) for axis in range(len(model.networks))]
    for network in model.networks:
        draw_units(model, network, sizes, rng)
    ridge = even_ridge(sum(part.shape[-1] for part in solved_parts(rollout)), sizes)
    if tuning_steps:
        tune_units(rollout, volumes, cells, sizes, ridge, tuning_steps, rng)
    elif noisy:
        ridge = gentle_ridge(rollout, ridge, NOISY_SLOPE)

    weights = balance_weights(rollout, volumes, sizes)
    balances = balance_equations(rollout, volumes, weights)()
    prior = perturbation_equations(rollout, cells, sizes, len(ridge), rng).normal(ridge)
    system = balances.normal(ridge)
    if not (tuning_steps or noisy):
        # Before R is added, so that lambda changes nothing but its weight.
        ridge = gentlest_ridge(rollout, ridge, prior + system, balances)
    if gains is not None:
        count = min(-(-PENALTY_CELLS // prod(windows.extent.amax(0).tolist())), MOST_DOMAINS)
        penalty = penalty_equations(rollout, whole_domains(aside(sampler), count, 1), gains)
        prior += penalty.weighted(lam * weights.norm()).normal(ridge)

    def solve(system: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        coefficients, factor = solve_fields(prior + system, ridge, "diffusion" in rollout.terms)
        squares = (balances.residuals(coefficients) / sizes.jump).square().mean((0, 1))
        return coefficients, factor, squares

    coefficients, factor, squares = solve(system)
    # Under noise a large residual is no sign of a poor equation.
    if not noisy:
        trust = _trust(squares, len(volumes))
        coefficients, factor, squares = solve(balances.weighted(trust.sqrt()).normal(ridge))
    _assign(rollout, coefficients)
    if rollout.blueprint.step is None:
        frame = windows.typical_interval()
        step = frame / ceil(frame / stable_step(rollout, cells))
        rollout.blueprint = replace(rollout.blueprint, step=step)
    return factor * sizes.jump[..., None] * (_trust(squares, len(volumes)) * squares).mean().sqrt()


def solved_parts(rollout: Rollout) -> list[Tensor]:
    """The parameters in which the rate of change is linear."""
    assert isinstance(rollout.model, StencilModel)
    parts = [network.weights[-1] for network in rollout.model.networks]
    return parts + [term.coefficients for name, term in rollout.terms.items() if name != "flux"]


def _volumes(rollout: Rollout, sampler: Sampler, noisy: bool) -> Volumes:
    windows = sampler.windows
    blueprint = rollout.blueprint
    n = max(VOLUMES_PER_UNIT * blueprint.hidden_layer_sizes[-1], FEWEST_VOLUMES)
    n = min(n, MOST_VOLUMES, max(windows.starts[0].numel(), TUNING_VOLUMES))
    # Noise hides the change of one frame, so noisy volumes last a whole window.
    n_steps = windows.times.shape[1] - 1 if noisy else 1
    widest = WIDEST_INTERVAL if blueprint.n_axes == 1 and not blueprint.source else WIDEST_BLOCK
    # A rate that had to balance over many cells would be trained to conserve, without R.
    return lively_volumes(sampler, n, n_steps, widest if rollout.model.conservative else 1)


def _some_stencils(
    model: StencilModel, volumes: Volumes, axis: int, rng: np.random.Generator
) -> Tensor:
    """As many of the volumes' stencils as there are volumes: ``(size, n_fields, n)``."""
    sides = stencils(model, volumes, volumes.windows.starts, axis)[1]
    found = torch.cat([side[..., volumes.n_steps // 2] for side in sides], 2)
    return found[..., rng.permutation(found.shape[2])[: len(volumes)]]


def _trust(squares: Tensor, n_volumes: int) -> Tensor:
    """The weights under which squared residuals count as in the pseudo-Huber loss."""
    return (1 + n_volumes * squares / HUBER_THRESHOLD**2).rsqrt()


def _assign(rollout: Rollout, coefficients: Tensor) -> None:
    first = 0
    for part in solved_parts(rollout):
        values = coefficients[:, first : first + part.numel() // len(part)]
        if part.ndim == 1:
            values = coefficients[:, first:].diagonal()
        part.data = values.clone().contiguous()
        first += part.numel() // len(part)
