"""What each hidden unit, and a source or a diffusion, takes out of a control volume."""

from collections.abc import Callable

import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.source import Source
from fluxlearn.models.stencil.network import StencilModel
from fluxlearn.training.stencil.volumes import Volumes

# Stencils evaluated together, so that their hidden units stay in cache.
STENCILS_AT_ONCE = 4096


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
    model, parts = rollout.model, []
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
    weights, pieces = volumes.in_time[1][owner], []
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
