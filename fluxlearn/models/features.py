"""Smooth features of a state: a quadratic polynomial beside a network with frozen weights."""

import torch
from torch import Tensor, nn

from fluxlearn.models.activations import ACTIVATIONS
from fluxlearn.models.blueprint import Blueprint

# Steepness of the units, per half-range of the data: from nearly polynomial to nearly a kink.
GENTLEST, STEEPEST = 0.4, 8.0
# Units of like steepness share one prior variance, so the data chooses how rough the flux is.
N_BANDS = 4
# The bands of the polynomial; those of the units follow, gentlest first.
LINEAR, QUADRATIC = 0, 1
# The pole of the logarithm stays at least this many spans below the training range ...
POLE_DISTANCE = 0.2
# ... and states come no closer to it than this share of that distance.
POLE_CLEARANCE = 0.2


class StateFeatures(nn.Module):
    """Linear, quadratic and neural features of states ``(n_fields, n)``.

    Only the layer that combines them is learned. That makes the weak form a linear problem,
    which is solved exactly in a fraction of a second.

    The network reads a field that stays positive through its logarithm. Fluxes are often ratios
    and powers of such fields, which are far smoother in that coordinate.

    Attributes
    ----------
    bands : Tensor of shape (n_features,)
    bend : Tensor of shape (n_fields, 1)
        The network reads ``log(1 + bend * u) / bend``, or ``u`` where ``bend`` is zero.
    """

    pairs: Tensor
    bands: Tensor
    bend: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        n = blueprint.n_fields
        units = blueprint.units
        self.activation = blueprint.activation
        self.units = units
        low, high = units.box()
        zero = -low.new_tensor(units.shift)[:, None] / low.new_tensor(units.scale)[:, None]
        pole = torch.minimum(zero, low - POLE_DISTANCE * (high - low))
        self.register_buffer("bend", torch.where((low > zero) & (pole < 0), -1 / pole, 0.0))
        low, high = warp(low, self.bend)[0], warp(high, self.bend)[0]
        self.weights = nn.ParameterList()
        self.biases = nn.ParameterList()
        for depth, size in enumerate(blueprint.hidden_layer_sizes):
            direction = torch.randn(size, len(low), generator=generator, dtype=torch.float64)
            direction /= direction.norm(dim=1, keepdim=True)
            # Fewer steep units with more fields: they could not fill a larger space anyway.
            rank = torch.linspace(0, 1, size, dtype=torch.float64)[:, None]
            steepness = GENTLEST * (STEEPEST ** (1 / n) / GENTLEST) ** rank
            radius = torch.where(high > low, high - low, 2.0) / 2
            weight = direction / radius.T * (1.0 if depth else steepness)
            where = torch.rand(len(low), size, generator=generator, dtype=torch.float64)
            bias = -(weight * (low + 2 * radius * where).T).sum(1, keepdim=True)
            self.weights.append(nn.Parameter(weight, requires_grad=False))
            self.biases.append(nn.Parameter(bias, requires_grad=False))
            low, high = -torch.ones_like(bias), torch.ones_like(bias)
        pairs = torch.triu_indices(n, n)
        polynomial = torch.tensor([LINEAR] * n + [QUADRATIC] * pairs.shape[1])
        neural = QUADRATIC + 1 + torch.arange(len(low)) * N_BANDS // len(low)
        self.register_buffer("pairs", pairs, persistent=False)
        self.register_buffer("bands", torch.cat([polynomial, neural]), persistent=False)

    def domain(self, margin: float) -> Tensor:
        """The training range widened by ``margin`` spans, but clear of the logarithm's pole."""
        box = self.units.box(margin)
        low = self.units.box()[0]
        clear = torch.lerp(-1 / self.bend, low, POLE_CLEARANCE)
        box[0] = torch.where(self.bend > 0, torch.maximum(box[0], clear), box[0])
        return box

    def forward(self, u: Tensor) -> Tensor:
        """Return the features ``(n_features, n)``."""
        hidden = warp(u, self.bend.to(u))[0]
        activation = ACTIVATIONS[self.activation]
        for weight, bias in zip(self.weights, self.biases, strict=True):
            hidden = activation.value(torch.addmm(bias.to(u), weight.to(u), hidden))
        return torch.cat([u, u[self.pairs[0]] * u[self.pairs[1]], hidden])


def warp(u: Tensor, bend: Tensor) -> tuple[Tensor, Tensor]:
    """``log(1 + bend * u) / bend``, and the reciprocal of its slope."""
    scaled = bend * u
    return torch.addcmul(scaled.log1p() / bend.clamp(min=1e-30), u, bend == 0), 1 + scaled


class Combination:
    """A fixed combination of ``StateFeatures``, arranged so that a call is a few products."""

    def __init__(self, features: StateFeatures, coefficients: Tensor, used: list[int]) -> None:
        """``used`` lists the units of the last layer that have a coefficient."""
        n = len(coefficients)
        n_pairs = features.pairs.shape[1]
        sizes = [n, n_pairs, coefficients.shape[1] - n - n_pairs]
        self.linear, quadratic, self.outer = coefficients.split_with_sizes(sizes, dim=1)
        upper = coefficients.new_zeros(n, n, n)
        upper[:, features.pairs[0], features.pairs[1]] = quadratic
        self.hessian = (upper + upper.transpose(1, 2)).reshape(n * n, n)
        self.bend = features.bend.to(coefficients)
        self.layers = [
            (weight.to(coefficients), bias.to(coefficients))
            for weight, bias in zip(features.weights, features.biases, strict=True)
        ]
        self.outer, self.layers[-1] = self.outer[:, used], tuple(p[used] for p in self.layers[-1])
        self.activation = ACTIVATIONS[features.activation]
        self.constant = coefficients.new_zeros(n, 1)
        if len(self.layers) == 1:
            if features.activation == "tanh":
                # tanh(x) is 2 logistic(2 x) - 1, and the weights can take both factors.
                self.constant, self.outer = -self.outer.sum(1, keepdim=True), 2 * self.outer
                self.layers = [(2 * self.layers[0][0], 2 * self.layers[0][1])]
                self.activation = ACTIVATIONS["logistic"]
            self.chained = (self.outer[:, None] * self.layers[0][0].T).flatten(0, 1)

    def __call__(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values ``(n_fields, n)`` and the Jacobian ``(out, in, n)``."""
        n = len(u)
        polynomial = torch.addmm(self.linear.reshape(-1, 1), self.hessian, u).view(n, n, -1)
        # A quadratic without a constant is the mean of its slopes at 0 and at u, times u.
        values = torch.addmm((polynomial * u).sum(1), self.linear, u, beta=0.5, alpha=0.5)
        hidden, stretch = warp(u, self.bend)
        passed = []
        for weight, bias in self.layers:
            drive = torch.addmm(bias, weight, hidden)
            hidden = self.activation.value(drive)
            passed.append((drive, hidden))
        values = torch.addmm(self.constant, self.outer, hidden) + values
        slopes = [self.activation.slope(*layer) for layer in passed]
        if len(self.layers) == 1:
            chain = (self.chained @ slopes[0]).view(n, n, -1)
        else:
            chain = self.outer[:, :, None]
            for (weight, _), slope in zip(self.layers[::-1], slopes[::-1], strict=True):
                chain = weight.T @ (chain * slope)
        return values, torch.addcdiv(polynomial, chain, stretch)
