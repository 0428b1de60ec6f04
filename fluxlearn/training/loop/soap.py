"""Adam in the eigenbasis of each layer's gradients (SOAP; Vyas et al., 2024)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from fluxlearn.models.stencil_network import StencilNetwork

MOMENTUM, MEMORY = 0.9, 0.99
# The bases drift slowly, and finding them costs more than a step.
REFRESH_EVERY = 20
# The first bases rest on few gradients, so they are renewed at once and the steps start short.
EARLY_REFRESHES, WARM_UP = 7, 10
EPSILON = 1e-10


class Soap(torch.optim.Optimizer):
    """Adam on matrices, rotated so that the rows and the columns of a gradient are uncorrelated.

    The cells of a stencil are nearly alike, and a shock and a smooth wave differ in size by
    orders of magnitude. Plain Adam cannot undo such correlations, and converges far more slowly.

    The parameters of one group, such as a layer's weight and bias, are the columns of one matrix.
    """

    def __init__(self, params: Any, lr: float) -> None:
        super().__init__(params, {"lr": lr})

    def step(self, closure: Callable | None = None) -> Any:
        """Take one step."""
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                if all(parameter.grad is not None for parameter in group["params"]):
                    self._update(group["params"], group["lr"])
        return loss

    def _update(self, parameters: list[Any], lr: float) -> None:
        parts = [parameter.grad.reshape(len(parameter), -1) for parameter in parameters]
        gradient, state = torch.cat(parts, dim=1), self.state[parameters[0]]
        if not state:
            eyes = [torch.eye(n).to(gradient) for n in gradient.shape]
            state.update(count=0, bases=eyes, covariances=[0 * eye for eye in eyes])
            state.update(mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        count = state["count"] = state["count"] + 1
        for covariance, side in zip(state["covariances"], (gradient, gradient.T), strict=True):
            covariance.addmm_(side, side.T, beta=MEMORY)
        if count <= EARLY_REFRESHES or count % REFRESH_EVERY == 1:
            _refresh(state)

        left, right = state["bases"]
        mean = state["mean"].lerp_(gradient, 1 - MOMENTUM)
        square = state["square"].lerp_((left.T @ gradient @ right).square(), 1 - MEMORY)
        direction = left @ (left.T @ mean @ right / (square.sqrt() + EPSILON)) @ right.T
        length = lr * min(count / WARM_UP, 1) * (1 - MEMORY**count) ** 0.5 / (1 - MOMENTUM**count)
        changes = direction.split([part.shape[1] for part in parts], dim=1)
        for parameter, change in zip(parameters, changes, strict=True):
            parameter.sub_(change.reshape(parameter.shape), alpha=length)


def _refresh(state: dict[str, Any]) -> None:
    """Find the bases anew, and carry the mean squares over to them."""
    old, new = state["bases"], [_eigenvectors(covariance) for covariance in state["covariances"]]
    state["square"] = (new[0].T @ old[0]).square() @ state["square"] @ (old[1].T @ new[1]).square()
    state["bases"] = new


def _eigenvectors(covariance: Tensor) -> Tensor:
    # A gradient that overflowed is reported by the next loss, with its likely cause.
    return torch.linalg.eigh(covariance.double().nan_to_num(0, 0, 0))[1].to(covariance)


def soap_by_layer(module: nn.Module, lr: float) -> Soap:
    """``Soap`` on everything that is not frozen, with each layer's bias beside its weight."""
    networks = [part for part in module.modules() if isinstance(part, StencilNetwork)]
    groups = [pair for net in networks for pair in zip(net.weights, net.biases, strict=True)]
    paired = {parameter for pair in groups for parameter in pair}
    alone = [(parameter,) for parameter in module.parameters() if parameter not in paired]
    free = ([p for p in group if p.requires_grad] for group in (*groups, *alone))
    return Soap([{"params": group} for group in free if group], lr)
