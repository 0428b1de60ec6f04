"""Gradient descent in the coordinates that the weak form found."""

from collections.abc import Callable
from typing import Any

import torch

from fluxlearn.models.rollout import by_field

MOMENTUM, MEMORY = 0.7, 0.95


class NaturalGradient(torch.optim.Optimizer):
    """Normalised momentum descent, with steps measured in posterior standard deviations.

    Each parameter group holds a ``factor`` of shape ``(n_fields, size, size)``, a square root of
    the covariance of its parameters, joined field by field. What the weak form knows well hardly
    moves, and the problem that is left is well conditioned, so tens of steps are enough. Unlike
    Adam it has one step length for a whole field, so directions without evidence stay at rest.
    The loss gains half a group's ``prior_penalty`` times the squared distance from the start.
    """

    def __init__(self, params: Any, lr: float) -> None:
        super().__init__(params, {"lr": lr})

    def step(self, closure: Callable | None = None) -> Any:
        """Take one step."""
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                if all(parameter.grad is not None for parameter in group["params"]):
                    self._update(group)
        return loss

    def _update(self, group: dict[str, Any]) -> None:
        factor = group["factor"]
        state = self.state[group["params"][0]]
        parts = [by_field(parameter.grad).reshape(len(factor), -1) for parameter in group["params"]]
        gradient = factor.mT @ torch.cat(parts, dim=1)[..., None]
        gradient = gradient + group.get("prior_penalty", 0.0) * state.get("position", 0)
        count = state["count"] = state.get("count", 0) + 1
        state["mean"] = MOMENTUM * state.get("mean", 0) + (1 - MOMENTUM) * gradient
        size = gradient.square().sum(1, keepdim=True)
        state["size"] = MEMORY * state.get("size", 0) + (1 - MEMORY) * size
        length = (state["size"] / (1 - MEMORY**count)).sqrt() * (1 - MOMENTUM**count)
        step = group["lr"] * state["mean"] / (length + 1e-300)
        state["position"] = state.get("position", 0) - step
        change = factor @ step
        for parameter, part in zip(
            group["params"], change.split([p.shape[1] for p in parts], 1), strict=True
        ):
            by_field(parameter).sub_(part.view(by_field(parameter).shape))
