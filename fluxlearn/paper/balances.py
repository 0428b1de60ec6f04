"""The data's balances and the penalty R, as weighted equations for the last layer."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.source import Source
from fluxlearn.models.stencil import StencilModel
from fluxlearn.paper.hidden import Sizes
from fluxlearn.paper.least_squares import LayerEquations
from fluxlearn.paper.volumes import Volumes
from fluxlearn.windows.stack import Windows

# A balance is weighed by the jumps in its stencils, so that weak waves count beside shocks: their
# errors add up over a long rollout. Below this share of the largest jump all weigh alike.
QUIET = 0.035
# A network errs by about this share of those jumps, which says how much noise weighs beside them.
MODEL_ERROR = 0.04

# Stencils evaluated together, so that their hidden units stay in cache.
STENCILS_AT_ONCE = 4096


def _copies(windows: Windows) -> list[tuple[Tensor, Tensor]]:
    """Denoised states and raw readings, in pairs whose noise is independent."""
    if windows.recorrupted is None:
        return [(windows.starts, windows.measured)]
    draw, error = windows.recorrupted
    return [(windows.starts + sign * error, windows.measured - sign * draw) for sign in (1, -1)]


def balance_equations(
    rollout: Rollout, volumes: Volumes, weights: Tensor
) -> Callable[[], LayerEquations]:
    """What each volume loses is what the model, with its present hidden layers, takes out of it."""
    pairs = _copies(volumes.windows)
    weights = weights.flatten()
    copies = [outflows(rollout, volumes, states) for states, _ in pairs]
    losses = torch.stack([volumes.losses(volumes.totals(readings)) for _, readings in pairs])
    return lambda: LayerEquations(
        torch.stack([columns() for columns in copies]).flatten(2), losses.flatten(2)
    ).weighted(weights)


def penalty_equations(rollout: Rollout, domains: Volumes, gains: Tensor) -> LayerEquations:
    """Whole domains gain what they should. The squared residuals sum to R, per cell."""
    windows = domains.windows
    # Observed cells are part of the totals, and follow the data.
    whole = replace(domains, corner=0 * domains.corner, size=windows.extent[domains.window])
    observed = whole.totals(windows.starts) - domains.totals(windows.starts)
    losses = domains.losses(gains[:, domains.window[:, None], domains.frames] - observed)
    weights = (len(domains) * domains.size.prod(1)).float().rsqrt()
    columns = outflows(rollout, domains, windows.starts)()
    return LayerEquations(columns.flatten(1)[None], losses.flatten(1)[None]).weighted(weights)


def balance_weights(rollout: Rollout, volumes: Volumes, sizes: Sizes) -> Tensor:
    """``(n, modes)``: one over the size of error that each balance is likely to have."""
    model = rollout.model
    windows = volumes.windows
    assert isinstance(model, StencilModel)
    roughness = windows.starts.new_zeros(len(volumes))
    for axis in range(len(model.networks)):
        owner, sides = stencils(model, volumes, windows.starts, axis)
        for side in sides:
            # A front that sweeps past between two frames is rough, however smooth both look.
            steps = torch.cat(
                [side[..., volumes.n_steps // 2].diff(dim=0), side.diff().abs().amax(3)]
            )
            steepest = (steps / sizes.jump).square().mean(1).amax(0).sqrt()
            roughness.scatter_reduce_(0, owner, steepest, "amax")

    spread = roughness.new_zeros(len(sizes.jump), len(volumes), 1)
    if windows.measured is not windows.targets:
        noise = (windows.measured[:, :8] - windows.targets[:, :8]).flatten(1).var(1, keepdim=True)
        # Each copy has the noise of the data, and as much again.
        copies = 2 if windows.recorrupted else 1
        spread = spread + (copies * noise * volumes.size.prod(1))[..., None]
    if windows.uncertainty is not None:
        spread = spread + volumes.totals(windows.uncertainty**2).float()
    spread = (spread / sizes.jump[..., None] ** 2).mean(0)
    noise = (volumes.in_time[0] ** 2 * spread[:, None]).sum(2)
    return (len(volumes) * ((roughness[:, None] + QUIET) ** 2 + noise / MODEL_ERROR**2)).rsqrt()


def stencils(
    model: StencilModel, volumes: Volumes, states: Tensor, axis: int
) -> tuple[Tensor, list[Tensor]]:
    """The stencils that change each volume along ``axis``, and the volume that each belongs to.

    For a flux they are those of the low and of the high faces; for a rate, those of the cells.
    """
    owner, *places = volumes.faces(axis) if model.conservative else volumes.cells
    back = model.ghosts[0] * (torch.arange(volumes.size.shape[1]) == axis)
    return owner, [volumes.lines(states, owner, at - back, axis, model.size) for at in places]


def outflows(rollout: Rollout, volumes: Volumes, states: Tensor) -> Callable[[], Tensor]:
    """Prepare ``(n_columns, n, modes)``, as a function of the present hidden layers.

    The columns are the units of each axis, the source, and each field's diffusion.
    """
    model = rollout.model
    parts = []
    assert isinstance(model, StencilModel)
    found = [stencils(model, volumes, states, axis) for axis in range(len(model.networks))]
    if isinstance(source := rollout.terms.get("source"), Source):
        owner, place = volumes.cells
        u = volumes.lines(states, owner, place, 0, 1)[0]
        centres = (place + volumes.windows.origin[volumes.window[owner]] + 0.5).T.to(u)
        features = source.features(u.flatten(1), centres.repeat_interleave(u.shape[2], 1))
        parts.append(-_summed(volumes, features.view(-1, *u.shape[1:]), owner))
    if "diffusion" in rollout.terms:
        axes = range(len(model.networks))
        diffused = [
            rollout.blueprint.units.aspect(axis) * _diffused(volumes, states, axis) for axis in axes
        ]
        parts.append(torch.stack(diffused).sum(0))
    return lambda: torch.cat(
        [_of_units(model, volumes, axis, *each) for axis, each in enumerate(found)] + parts
    )


def _of_units(
    model: StencilModel, volumes: Volumes, axis: int, owner: Tensor, sides: list[Tensor]
) -> Tensor:
    weights = volumes.in_time[1][owner]
    pieces = []
    count = max(STENCILS_AT_ONCE // (volumes.n_steps + 1), 1)
    for first in range(0, len(owner), count):
        some = slice(first, first + count)
        units = [model.units(side[:, :, some], axis) for side in sides]
        pieces.append(
            _over_time(units[1] - units[0] if model.conservative else units[0], weights[some])
        )
    return volumes.gather(torch.cat(pieces, 1), owner)


def _diffused(volumes: Volumes, states: Tensor, axis: int) -> Tensor:
    owner, *places = volumes.faces(axis)
    back = (torch.arange(volumes.size.shape[1]) == axis).long()
    low, high = (volumes.lines(states, owner, at - back, axis, 2).diff(dim=0)[0] for at in places)
    return _summed(volumes, low - high, owner)


def _summed(volumes: Volumes, values: Tensor, owner: Tensor) -> Tensor:
    return volumes.gather(_over_time(values, volumes.in_time[1][owner]), owner)


def _over_time(values: Tensor, weights: Tensor) -> Tensor:
    if weights.shape[2] == 2:
        # The trapezoid rule, at a fraction of the cost of many tiny products.
        return torch.lerp(values[..., :1], values[..., 1:], 0.5)
    return torch.einsum("rnk,nmk->rnm", values, weights)
