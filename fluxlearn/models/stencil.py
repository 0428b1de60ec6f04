"""The paper's networks, which read a whole stencil: one gives a flux, and one a rate."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from fluxlearn.models.activations import ACTIVATIONS
from fluxlearn.models.base import AxisOperator, Model
from fluxlearn.models.blueprint import Blueprint

OfStencils = Callable[[Tensor], Tensor]

# Neighbours differ by far less than the field's spread, so their differences are magnified.
DIFFERENCE_GAIN = 3.0
# Hidden values computed together: more would leave the cache.
VALUES_AT_ONCE = 2**16


class StencilNetwork(nn.Module):
    """Maps each run of ``p + q + 1`` cells to one value per field.

    Unless the blueprint is ``raw``, the first layer reads the mean of the cells and their
    differences. That is an invertible linear map, so it changes how fast the network trains
    and not what it can express. A solved start rescales that map to the data.
    """

    mixing: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        self.size = sum(blueprint.stencil) + 1
        self.activation = blueprint.activation
        n = blueprint.n_fields
        self.weights = nn.ParameterList()
        self.biases = nn.ParameterList()
        for fan_in, fan_out in pairwise([self.size * n, *blueprint.hidden_layer_sizes, n]):
            weight = nn.init.xavier_uniform_(torch.empty(fan_out, fan_in), generator=generator)
            self.weights.append(nn.Parameter(weight))
            self.biases.append(nn.Parameter(torch.zeros(fan_out, 1)))
        mixing = torch.eye(self.size)
        if not blueprint.raw:
            mixing = torch.cat([mixing.mean(0, keepdim=True), DIFFERENCE_GAIN * mixing.diff(dim=0)])
            # Start near "nothing moves", from which the first rollouts cannot blow up.
            self.weights[-1].data *= 0.1
        self.register_buffer("mixing", torch.kron(mixing, torch.eye(n)))

    def forward(self, u: Tensor, dim: int) -> Tensor:
        """Apply the network along ``dim`` of ``u``, which shrinks by ``p + q``."""
        return self.values(u)(stencils_along(u, dim, self.size))

    def values(self, like: Tensor, anchor: int | None = None) -> OfStencils:
        """Prepare the network's ``(n_fields, ...)``. For ``anchor``, see ``units``."""
        units = self.units(like, anchor)
        weight = self.weights[-1].to(like)
        bias = self.biases[-1].to(like) * (anchor is None)
        count = max(VALUES_AT_ONCE // weight.shape[1], 1)

        def evaluate(cells: Tensor) -> Tensor:
            flat = cells.flatten(2)
            parts = flat.split(count, 2) if flat.shape[2] > count else [flat]
            values = [torch.addmm(bias, weight, units(part)) for part in parts]
            return torch.cat(values, 1).view(cells.shape[1:])

        return evaluate

    def units(self, like: Tensor, anchor: int | None = None) -> OfStencils:
        """Prepare the last hidden layer, ``(n_units, n)``, of stencils ``(size, n_fields, n)``.

        With ``anchor``, it is less its value on the constant state of the cell at that place.
        """
        pairs = list(zip(self.weights, self.biases, strict=True))[:-1]
        (weight, bias), *rest = ((weight.to(like), bias.to(like)) for weight, bias in pairs)
        weight = weight @ self.mixing.to(like)
        activation = ACTIVATIONS[self.activation].value

        def through(drive: Tensor) -> Tensor:
            for weight, bias in rest:
                drive = torch.addmm(bias, weight, activation(drive))
            return activation(drive)

        if anchor is None:
            return lambda cells: through(torch.addmm(bias, weight, cells.flatten(0, 1)))
        of_constant = weight.unflatten(1, (self.size, -1)).sum(1)

        def less_constant(cells: Tensor) -> Tensor:
            state = cells[anchor]
            constant = torch.addmm(bias, of_constant, state)
            drive = torch.addmm(constant, weight, (cells - state).flatten(0, 1))
            return through(drive) - through(constant)

        return less_constant


def stencils_along(u: Tensor, dim: int, size: int) -> Tensor:
    """Each run of ``size`` cells along ``dim``, as ``(size, n_fields, ...)``."""
    return u.unfold(dim, size, 1).movedim(-1, 0).contiguous()


class StencilModel(Model):
    """A flux or a rate that is one ``StencilNetwork`` along each axis.

    Attributes
    ----------
    size : int
        Cells in a stencil.
    centre : float
        The place among them of the face, or of the cell, that the network speaks for.
    anchor : int or None
        The place of a cell. The network's value on a constant state equal to it is subtracted.
    """

    networks: Any
    anchor: int | None = None

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        p, q = blueprint.stencil
        self.size, self.centre = p + q + 1, p + self.conservative / 2
        self.ghosts = (p + self.conservative, q)
        self.networks = nn.ModuleList(StencilNetwork(blueprint, generator) for _ in blueprint.sides)

    def operator(self, axis: int, like: Tensor) -> AxisOperator:
        values = self.networks[axis].values(like, self.anchor)
        return lambda u: (values(stencils_along(u, 2 + axis, self.size)), None)

    def evaluate(self, cells: Tensor, axis: int) -> Tensor:
        """The flux or the rate, ``(n_fields, ...)``, of stencils ``(size, n_fields, ...)``."""
        return self.networks[axis].values(cells, self.anchor)(cells)

    def units(self, cells: Tensor, axis: int) -> Tensor:
        """What the last layer combines, ``(n_units, ...)``, of the same stencils."""
        units = self.networks[axis].units(cells, self.anchor)(cells.flatten(2))
        return units.view(-1, *cells.shape[2:])


class MlpFlux(StencilModel):
    """The flux at ``j + 1/2`` as a network of the cells ``j - p ... j + q``."""

    def flux_and_jacobian(self, states: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            states = states.detach().requires_grad_()
            constant = states[..., None].expand(-1, -1, sum(self.ghosts))
            flux = self.networks[axis](constant, 2)[..., 0]
            rows = [torch.autograd.grad(f.sum(), states, retain_graph=True)[0] for f in flux]
        return flux.detach(), torch.stack(rows)


class MlpRate(StencilModel):
    """``f(u)_x`` at cell ``j`` as a network of the cells ``j - p ... j + q``.

    Unless the blueprint is ``raw``, the network's value on a constant state equal to cell ``j``
    is subtracted. A constant state then stays constant, as it does under any flux. Without that,
    quiet regions drift out of the training range and a long rollout blows up.
    """

    conservative = False

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__(blueprint, generator)
        self.anchor = None if blueprint.raw else blueprint.stencil[0]
