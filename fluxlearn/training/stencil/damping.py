"""What a network is to do with a ripple, which the data never shows.

Left free, it amplifies some ripple, and over hundreds of steps it blows up. So it is asked to
answer ripples as a viscosity would. These equations weigh little, and data overrules them.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.stencil.network import StencilModel
from fluxlearn.training.stencil.hidden import Sizes, log_uniform, normal
from fluxlearn.training.stencil.least_squares import Equations

# The viscosity that ripples meet, in cells times the typical wave speed: about Rusanov's. Times
# a step that the user has fixed, it stays below the second figure, at which that step is safe.
VISCOSITY, STIFFEST = 0.6, 0.35
# Ripples, as shares of the largest jump. They have to be damped while they are still small.
HEIGHTS = (0.01, 1.0)
# They ride on states this far from the data's, per half of the range, since predictions stray.
STRAY = 0.15
# The weight of a ripple beside a balance's. Half are mirrored, so that only a viscosity acts on
# them. The others keep a system's wave speeds real where the data leaves them open.
WEIGHT = 0.025
# A rate's few units cannot answer those others and also move its shocks, so they count less.
RATE_SHARE = 0.4
# A rate, whose totals nothing holds, and a law from noisy data stray further: they are held firmer.
FIRMER = 2.0


def ripple_equations(
    rollout: Rollout, cells: list[Tensor], sizes: Sizes, n_columns: int, rng: np.random.Generator
) -> Equations:
    """One equation for each stencil of ``cells``, which holds ``(size, n_fields, n)`` per axis."""
    model, step = rollout.model, rollout.blueprint.step
    assert isinstance(model, StencilModel)
    axes = [_answers(model, axis, part, sizes, rng) for axis, part in enumerate(cells)]
    units = torch.block_diag(*(answers for answers, _ in axes))
    columns = pad(units, (0, 0, 0, n_columns - len(units)))
    viscosity = min(VISCOSITY, STIFFEST / step / len(cells)) if step else VISCOSITY
    return Equations(columns[None], viscosity * torch.cat([wanted for _, wanted in axes], 1)[None])


def _answers(
    model: StencilModel, axis: int, cells: Tensor, sizes: Sizes, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """How the units answer a ripple on each stencil, and how a viscosity of one does; weighted."""
    _, n_fields, n = cells.shape
    # Ripples are drawn on cells that lie evenly about the face or the cell, and then cut to fit.
    reach = model.size
    ripples = normal(rng, 2 * reach + (not model.conservative), n_fields, n)
    mirrored = torch.arange(n) % 2 == 0
    image = -ripples.flip(0) if model.conservative else ripples.flip(0)
    ripples = torch.where(mirrored, (ripples + image) / 2, ripples)

    # What moves along the data's own slope is the data's to say. Asking there would slow its waves.
    slope = (cells[-1] - cells[0]) / sizes.radius + 1e-6 * normal(rng, n_fields, n)
    slope /= slope.norm(dim=0)
    below = ripples[reach - 1]
    if model.conservative:
        above = ripples[reach]
        ripples = ripples - ((above + below) / 2 * slope).sum(0) * slope
        viscous = ripples[reach - 1] - ripples[reach]
    else:
        above = ripples[reach + 1]
        tilt = ((above - below) / 2 * slope).sum(0) * slope
        above -= tilt
        below += tilt
        viscous = 2 * ripples[reach] - below - above

    heights = log_uniform(HEIGHTS, n, rng)
    first = reach - model.ghosts[0]
    calm = cells + STRAY * sizes.radius * normal(rng, n_fields, n)
    rippled = calm + heights * sizes.jump * ripples[first : first + model.size]
    weights = WEIGHT * torch.where(mirrored | model.conservative, 1, RATE_SHARE).to(cells) / n**0.5
    weights *= FIRMER if sizes.noisy or not model.conservative else 1.0
    answers = model.units(rippled, axis) - model.units(calm, axis)
    return answers * (weights / heights), viscous * sizes.jump * weights
