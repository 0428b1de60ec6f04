"""The time step that a solved network can take."""

import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.stencil.network import StencilModel
from fluxlearn.numerics.stepping import INTEGRATORS

STENCILS, WAVELENGTHS = 1024, (2, 3, 4, 6)
# A few stencils inside shocks answer far faster than any wave does, and only for an instant.
SHARE_OF_STENCILS = 0.99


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
