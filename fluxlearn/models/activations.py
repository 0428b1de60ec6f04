"""Activation functions, with the slopes that a flux Jacobian needs."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional


class Activation(NamedTuple):
    """A function, and its derivative given its input and its output."""

    value: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor, Tensor], Tensor]


def _silu_slope(x: Tensor, y: Tensor) -> Tensor:
    return y + torch.sigmoid(x) * (1 - y)


def _gelu_slope(x: Tensor, y: Tensor) -> Tensor:
    return torch.special.ndtr(x) + x * torch.exp(-0.5 * x * x) / (2 * torch.pi) ** 0.5


ACTIVATIONS = {
    "relu": Activation(torch.relu, lambda x, y: (x > 0).to(x)),
    "tanh": Activation(torch.tanh, lambda x, y: torch.addcmul(y.new_ones(()), y, y, value=-1)),
    "logistic": Activation(torch.sigmoid, lambda x, y: torch.addcmul(y, y, y, value=-1)),
    "identity": Activation(lambda x: x, lambda x, y: torch.ones_like(x)),
    "silu": Activation(functional.silu, _silu_slope),
    "gelu": Activation(functional.gelu, _gelu_slope),
}
