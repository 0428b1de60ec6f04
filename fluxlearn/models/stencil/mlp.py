"""The paper's conservative form network (CFN)."""

import torch
from torch import Tensor

from fluxlearn.models.stencil.network import StencilModel


class MlpFlux(StencilModel):
    """The flux at ``j + 1/2`` as a network of the cells ``j - p ... j + q``."""

    def flux_and_jacobian(self, states: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            states = states.detach().requires_grad_()
            constant = states[..., None].expand(-1, -1, sum(self.ghosts))
            flux = self.networks[axis](constant, 2)[..., 0]
            rows = [torch.autograd.grad(f.sum(), states, retain_graph=True)[0] for f in flux]
        return flux.detach(), torch.stack(rows)
