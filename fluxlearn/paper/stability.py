"""What keeps a network stable: damping at the grid scale, and a short enough time step.

The data never shows a grid-scale perturbation. Left free, a network amplifies some of them, and
over hundreds of steps it blows up. So it is asked to answer them as a viscosity would. These
equations weigh little, and data overrules them.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.stencil import StencilModel
from fluxlearn.numerics.stepping import INTEGRATORS
from fluxlearn.paper.hidden import Sizes, log_uniform, normal
from fluxlearn.paper.least_squares import LayerEquations

# The viscosity that perturbations meet, in cells times the typical wave speed: about Rusanov's.
# Times a step that the user has fixed, it stays below the second figure, where that step is safe.
VISCOSITY, STIFFEST = 0.6, 0.35
# Perturbations, as shares of the largest jump. They have to be damped while they are still small.
HEIGHTS = (0.01, 1.0)
# They ride on states this far from the data's, per half of the range, since predictions stray.
STRAY = 0.15
# A perturbation's weight beside a balance's. Half are mirrored, so that only a viscosity acts on
# them. The others keep a system's wave speeds real where the data leaves them open.
WEIGHT = 0.025
# A rate's few units cannot answer those others and also move its shocks, so they count less.
RATE_SHARE = 0.4
# A rate, whose totals nothing holds, and a law from noisy data stray further: they are held firmer.
FIRMER = 2.0

STENCILS, WAVELENGTHS = 1024, (2, 3, 4, 6)
# A few stencils inside shocks answer far faster than any wave does, and only for an instant.
SHARE_OF_STENCILS = 0.99


def perturbation_equations(
    rollout: Rollout, cells: list[Tensor], sizes: Sizes, n_columns: int, rng: np.random.Generator
) -> LayerEquations:
    """One equation for each stencil of ``cells``, which holds ``(size, n_fields, n)`` per axis."""
    model = rollout.model
    step = rollout.blueprint.step
    assert isinstance(model, StencilModel)
    axes = [_answers(model, axis, part, sizes, rng) for axis, part in enumerate(cells)]
    units = torch.block_diag(*(answers for answers, _ in axes))
    columns = pad(units, (0, 0, 0, n_columns - len(units)))
    viscosity = min(VISCOSITY, STIFFEST / step / len(cells)) if step else VISCOSITY
    return LayerEquations(
        columns[None], viscosity * torch.cat([wanted for _, wanted in axes], 1)[None]
    )


def _answers(
    model: StencilModel, axis: int, cells: Tensor, sizes: Sizes, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """How the units answer each stencil's perturbation, and how a unit viscosity does; weighted."""
    _, n_fields, n = cells.shape
    # They are drawn on cells that lie evenly about the face or the cell, and then cut to fit.
    reach = model.size
    perturbations = normal(rng, 2 * reach + (not model.conservative), n_fields, n)
    mirrored = torch.arange(n) % 2 == 0
    image = -perturbations.flip(0) if model.conservative else perturbations.flip(0)
    perturbations = torch.where(mirrored, (perturbations + image) / 2, perturbations)

    # What moves along the data's own slope is the data's to say. Asking there would slow its waves.
    slope = (cells[-1] - cells[0]) / sizes.radius + 1e-6 * normal(rng, n_fields, n)
    slope /= slope.norm(dim=0)
    below = perturbations[reach - 1]
    if model.conservative:
        above = perturbations[reach]
        perturbations = perturbations - ((above + below) / 2 * slope).sum(0) * slope
        viscous = perturbations[reach - 1] - perturbations[reach]
    else:
        above = perturbations[reach + 1]
        tilt = ((above - below) / 2 * slope).sum(0) * slope
        above -= tilt
        below += tilt
        viscous = 2 * perturbations[reach] - below - above

    heights = log_uniform(HEIGHTS, n, rng)
    first = reach - model.ghosts[0]
    calm = cells + STRAY * sizes.radius * normal(rng, n_fields, n)
    perturbed = calm + heights * sizes.jump * perturbations[first : first + model.size]
    weights = WEIGHT * torch.where(mirrored | model.conservative, 1, RATE_SHARE).to(cells) / n**0.5
    weights *= FIRMER if sizes.noisy or not model.conservative else 1.0
    answers = model.units(perturbed, axis) - model.units(calm, axis)
    return answers * (weights / heights), viscous * sizes.jump * weights


def stable_step(rollout: Rollout, cells: list[Tensor]) -> float:
    """The longest step, by von Neumann's analysis round ``cells``: ``(size, n_fields, n)`` each."""
    model = rollout.model
    assert isinstance(model, StencilModel)
    rate = sum(_fastest(model, part[..., :STENCILS], axis) for axis, part in enumerate(cells))
    # An upwind scheme's fastest mode has twice the rate at which its wave crosses cells.
    return 2 * INTEGRATORS[rollout.blueprint.runge_kutta].courant / max(rate, 1e-12)


def _fastest(model: StencilModel, cells: Tensor, axis: int) -> float:
    """The largest rate at which a short wave turns or decays."""
    with torch.enable_grad():
        cells = cells.detach().requires_grad_()
        values = model.evaluate(cells, axis)
        rows = [torch.autograd.grad(row.sum(), cells, retain_graph=True)[0] for row in values]
    angles = 2 * torch.pi / torch.tensor(WAVELENGTHS)[:, None]
    waves = torch.exp(1j * angles * torch.arange(model.size))
    if model.conservative:
        waves = waves * (torch.exp(1j * angles) - 1)
    symbols = torch.einsum("ws,osin->wnoi", waves, torch.stack(rows).to(waves))
    return float(torch.linalg.eigvals(symbols).abs().amax((0, 2)).quantile(SHARE_OF_STENCILS))
