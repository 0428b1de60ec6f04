"""The data's balances and the penalty R, as weighted equations for the last layer."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.stencil.network import StencilModel
from fluxlearn.sampling.windows import Windows
from fluxlearn.training.stencil.balances import outflows, stencils
from fluxlearn.training.stencil.hidden import Sizes
from fluxlearn.training.stencil.least_squares import Equations
from fluxlearn.training.stencil.volumes import Volumes

# A balance is weighed by the jumps in its stencils, so that weak waves count beside shocks: their
# errors add up over a long rollout. Below this share of the largest jump all weigh alike.
QUIET = 0.035
# A network errs by about this share of those jumps, which says how much noise weighs beside them.
MODEL_ERROR = 0.04


def _copies(windows: Windows) -> list[tuple[Tensor, Tensor]]:
    """Denoised states and raw readings, in pairs whose noise is independent."""
    if windows.recorrupted is None:
        return [(windows.starts, windows.measured)]
    draw, error = windows.recorrupted
    return [(windows.starts + sign * error, windows.measured - sign * draw) for sign in (1, -1)]


def balance_equations(
    rollout: Rollout, volumes: Volumes, weights: Tensor
) -> Callable[[], Equations]:
    """What each volume loses is what the model, with its present hidden layers, takes out of it."""
    pairs, weights = _copies(volumes.windows), weights.flatten()
    copies = [outflows(rollout, volumes, states) for states, _ in pairs]
    losses = torch.stack([volumes.losses(volumes.totals(readings)) for _, readings in pairs])
    return lambda: Equations(
        torch.stack([columns() for columns in copies]).flatten(2), losses.flatten(2)
    ).weighted(weights)


def penalty_equations(rollout: Rollout, domains: Volumes, gains: Tensor) -> Equations:
    """Whole domains gain what they should. The squared residuals sum to R, per cell."""
    windows = domains.windows
    # Observed cells are part of the totals, and follow the data.
    whole = replace(domains, corner=0 * domains.corner, size=windows.extent[domains.window])
    observed = whole.totals(windows.starts) - domains.totals(windows.starts)
    losses = domains.losses(gains[:, domains.window[:, None], domains.frames] - observed)
    weights = (len(domains) * domains.size.prod(1)).float().rsqrt()
    columns = outflows(rollout, domains, windows.starts)()
    return Equations(columns.flatten(1)[None], losses.flatten(1)[None]).weighted(weights)


def balance_weights(rollout: Rollout, volumes: Volumes, sizes: Sizes) -> Tensor:
    """``(n, modes)``: one over the size of error that each balance is likely to have."""
    model, windows = rollout.model, volumes.windows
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
