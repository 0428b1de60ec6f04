"""The mixed form: fields that are not conserved follow ``v_t + B(u) u_x = s(u)``.

The running sum of ``B(u) du`` along a line is a flux whose differences are that product (Gascón and
Corberán 2001). The scheme only ever takes differences of a flux, so it serves unchanged. Across a
shock the sum follows the straight path through the states in the shock's cells.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.features import StateFeatures
from fluxlearn.models.scheme import Amendment, Line
from fluxlearn.numerics.stencils import midpoints

# The matrix is trusted this many spans of the training range beyond each end of it.
MARGIN = 0.25


class Products(nn.Module):
    """Each entry of ``B`` is a constant plus a combination of ``StateFeatures``.

    Attributes
    ----------
    coefficients : Parameter of shape (n_axes, n_fields, n_fields * n_features)
        Zero in the rows of conserved fields.
    """

    box: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        self.network, n = StateFeatures(blueprint, generator), blueprint.n_fields
        shape = (blueprint.n_axes, n, n * (1 + len(self.network.bands)))
        self.coefficients = nn.Parameter(torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("box", self.network.domain(MARGIN))

    def groups(self) -> Tensor:
        """For each coefficient of a field, the index of the group whose prior it shares."""
        bands = pad(self.network.bands.cpu() + 1, (1, 0))
        n_axes, n_fields, _ = self.coefficients.shape
        return (torch.arange(n_axes * n_fields)[:, None] * (bands.max() + 1) + bands).flatten()

    def basis(self, states: Tensor) -> Tensor:
        """A one and the features, ``(n_features, n)``."""
        return pad(self.network(torch.clamp(states, *self.box.to(states))), (0, 0, 1, 0), value=1)

    def features(self, u: Tensor, dim: int) -> Tensor:
        """What each coefficient adds to the flux of states ``(n_fields, ...)`` along ``dim``."""
        basis = self.basis(u.flatten(1)).view(-1, *u.shape[1:])
        return _running_sum(basis[None], u[:, None], dim + 1).flatten(0, 1)

    def matrix(self, states: Tensor, axis: int) -> Tensor:
        """``B`` as ``(out, in, n)``."""
        n = len(states)
        return (self.coefficients[axis].to(states).view(n * n, -1) @ self.basis(states)).view(
            n, n, -1
        )

    def along(self, axis: int) -> Amendment:
        """What the products add to a line of cells along ``axis``."""

        def amend(line: Line) -> Line:
            u, matrix = line.u, self.matrix(line.u.flatten(1), axis)
            summed = _running_sum(matrix.view(len(u), *u.shape), u[None], 3 + axis).sum(1)
            return line._replace(f=line.f + summed, jacobian=line.jacobian + matrix)

        return amend


def _running_sum(weights: Tensor, u: Tensor, dim: int) -> Tensor:
    """The integral of ``weights du`` from the first cell, by the trapezoid rule."""
    steps = midpoints(weights, dim) * u.diff(dim=dim)
    return torch.cat([torch.zeros_like(steps.narrow(dim, 0, 1)), steps.cumsum(dim)], dim)
