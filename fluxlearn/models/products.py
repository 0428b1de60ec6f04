"""The mixed form: fields that are not conserved follow ``v_t + B(u) u_x = s(u)``.

The running sum of ``B(u) du`` along a line is a flux whose differences are that product (Gascón and
Corberán 2001). The scheme only ever takes differences of a flux, so it serves unchanged.

Such a law does not say by how much ``v`` jumps across a shock: that depends on the path through it
(Dal Maso, LeFloch and Murat 1995). Paths differ by the cube of the jump, so terms of that order are
learned too. Where the flow is smooth they vanish.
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
    coefficients : Parameter of shape (n_axes, n_fields, n_coefficients)
        Those of ``B``, and then of the path. Zero in the rows of conserved fields.
    """

    box: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        self.network, n = StateFeatures(blueprint, generator), blueprint.n_fields
        shape = (
            blueprint.n_axes,
            n,
            n * (1 + len(self.network.bands)) + (n + 1) * self.network.pairs.shape[1],
        )
        self.coefficients = nn.Parameter(torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("box", self.network.domain(MARGIN))

    def groups(self) -> Tensor:
        """For each coefficient of a field, the index of the group whose prior it shares."""
        bands = pad(self.network.bands.cpu() + 1, (1, 0))
        n_axes, n_fields, size = self.coefficients.shape
        groups = (torch.arange(n_fields)[:, None] * (bands.max() + 1) + bands).flatten()
        groups = pad(groups, (0, size - len(groups)), value=int(groups.max()) + 1)
        return (torch.arange(n_axes)[:, None] * (groups.max() + 1) + groups).flatten()

    def of_path(self) -> Tensor:
        """For each coefficient of a field, whether it belongs to the path."""
        n_axes, n_fields, size = self.coefficients.shape
        return (torch.arange(size) >= n_fields * (1 + len(self.network.bands))).repeat(n_axes)

    def basis(self, states: Tensor) -> Tensor:
        """A one and the features, ``(n_features, n)``."""
        return pad(self.network(torch.clamp(states, *self.box.to(states))), (0, 0, 1, 0), value=1)

    def features(self, u: Tensor, dim: int) -> Tensor:
        """What each coefficient adds to the flux of states ``(n_fields, ...)`` along ``dim``."""
        basis = self.basis(u.flatten(1)).view(-1, *u.shape[1:])
        steps = (midpoints(basis, dim) * u.diff(dim=dim)[:, None]).flatten(0, 1)
        return _running_sum(torch.cat([steps, self._path(u, dim)]), dim)

    def _path(self, u: Tensor, dim: int) -> Tensor:
        """At each face, the size of the jump times two of its fields, times one or a field."""
        u = torch.clamp(u.flatten(1), *self.box.to(u)).view_as(u)
        jumps, middle, (first, second) = u.diff(dim=dim), midpoints(u, dim), self.network.pairs
        cubes = jumps[first] * jumps[second] * (jumps.square().sum(0) + 1e-20).sqrt()
        return torch.cat([cubes, (middle[:, None] * cubes).flatten(0, 1)])

    def matrix(self, states: Tensor, axis: int) -> Tensor:
        """``B`` as ``(out, in, n)``."""
        n, basis = len(states), self.basis(states)
        weights = self.coefficients[axis, :, : n * len(basis)].to(states)
        return (weights.reshape(n * n, -1) @ basis).view(n, n, -1)

    def along(self, axis: int) -> Amendment:
        """What the products add to a line of cells along ``axis``."""

        def amend(line: Line) -> Line:
            u, matrix = line.u, self.matrix(line.u.flatten(1), axis)
            dim, path = 2 + axis, self._path(u, 2 + axis)
            steps = (midpoints(matrix.view(len(u), *u.shape), 1 + dim) * u.diff(dim=dim)).sum(1)
            steps = steps + torch.tensordot(self.coefficients[axis, :, -len(path) :].to(u), path, 1)
            summed = _running_sum(steps, dim)
            return line._replace(f=line.f + summed, jacobian=line.jacobian + matrix)

        return amend


def _running_sum(steps: Tensor, dim: int) -> Tensor:
    """From values at the faces, their sum from the first cell up to each."""
    return torch.cat([torch.zeros_like(steps.narrow(dim, 0, 1)), steps.cumsum(dim)], dim)
