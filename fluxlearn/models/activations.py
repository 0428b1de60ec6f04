"""Activation functions, with the slopes that a flux Jacobian needs."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional


class Activation(NamedTuple):
    """A function, and its derivative given its input and its output.

    Either may overwrite its arguments: a fresh layer costs more to allocate than to compute.
    """

    value: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor, Tensor], Tensor]


def _tanh(x: Tensor) -> Tensor:
    # On some processors torch's own tanh takes eight times as long as its sigmoid.
    return torch.add(x.new_full((), -1), (x + x).sigmoid_(), alpha=2)


def _logistic_slope(x: Tensor, y: Tensor) -> Tensor:
    return torch.addcmul(y, y, y, value=-1, out=None if torch.is_grad_enabled() else y)


def _silu_slope(x: Tensor, y: Tensor) -> Tensor:
    return y + torch.sigmoid(x) * (1 - y)


def _gelu_slope(x: Tensor, y: Tensor) -> Tensor:
    return torch.special.ndtr(x) + x * torch.exp(-0.5 * x * x) / (2 * torch.pi) ** 0.5


def _rational(x: Tensor) -> Tensor:
    return x / torch.addcmul(x.new_ones(()), x, x, value=0.25)


def _rational_slope(x: Tensor, y: Tensor) -> Tensor:
    inverse = torch.addcmul(x.new_ones(()), x, x, value=0.25).reciprocal()
    return inverse * (2 * inverse - 1)


ACTIVATIONS = {
    # x / (1 + x² / 4) is as smooth as tanh, and costs one division.
    "rational": Activation(_rational, _rational_slope),
    "relu": Activation(torch.relu, lambda x, y: (x > 0).to(x)),
    "tanh": Activation(_tanh, lambda x, y: torch.addcmul(y.new_ones(()), y, y, value=-1)),
    "logistic": Activation(torch.sigmoid_, _logistic_slope),
    "identity": Activation(lambda x: x, lambda x, y: torch.ones_like(x)),
    "silu": Activation(functional.silu, _silu_slope),
    "gelu": Activation(functional.gelu, _gelu_slope),
}
