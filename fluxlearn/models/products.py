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

from fluxlearn.models.basis import Neural, Polynomial
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.domain import Domain
from fluxlearn.models.features import StateFeatures
from fluxlearn.models.scheme import Amendment, Line
from fluxlearn.models.term import Block, Term
from fluxlearn.numerics.stencils import midpoints

# The matrix is trusted this many spans of the training range beyond each end of it.
MARGIN = 0.25


class Products(Term):
    """Each entry of ``B`` is a constant plus a combination of ``StateFeatures``.

    Attributes
    ----------
    coefficients : Parameter of shape (n_axes, n_fields, n_coefficients)
        Those of ``B``, and then of the path. Zero in the rows of conserved fields.
    """

    box: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__(blueprint)
        self.network = StateFeatures(blueprint, generator)
        n = blueprint.n_fields
        self.basis = Polynomial(n, 0) + Neural(self.network)
        self.sizes = [n * len(self.basis), (n + 1) * self.network.pairs.shape[1]]
        self.coefficients = nn.Parameter(torch.zeros(blueprint.n_axes, n, sum(self.sizes)).double())
        self.register_buffer("box", self.network.domain(MARGIN))

    @staticmethod
    def wanted(blueprint: Blueprint) -> bool:
        # In a scalar law, B(u) u_x is the slope of a flux.
        return bool(blueprint.unconserved) and blueprint.n_fields > 1

    def learns(self, field: int) -> bool:
        return field in self.blueprint.unconserved

    def groups(self) -> Tensor:
        n_axes, n_fields, _ = self.coefficients.shape
        groups = self.basis.groups
        groups = (torch.arange(n_fields)[:, None] * (groups.max() + 1) + groups).flatten()
        groups = pad(groups, (0, self.sizes[1]), value=int(groups.max()) + 1)
        return (torch.arange(n_axes)[:, None] * (groups.max() + 1) + groups).flatten()

    def monomials(self) -> Tensor:
        """One field's coefficients, ``(n_coefficients, n_monomials)``, for each simple product.

        Those are one field in the user's units times the slope of another, as ``h b_x`` is. A
        field times its own slope is a flux.
        """
        n = self.blueprint.n_fields
        units = self.blueprint.units
        entry = torch.eye(len(self.basis), n + 1).double()[:, 1:]
        entry[0] = entry.new_tensor(units.shift) / entry.new_tensor(units.scale)
        entries = (entry[:, torch.arange(n) != field] for field in range(n))
        axis = pad(torch.block_diag(*entries), (0, 0, 0, self.sizes[1]))
        return torch.block_diag(*[axis] * len(self.coefficients))

    def of_path(self) -> Tensor:
        """For each coefficient of a field, whether it belongs to the path."""
        return (torch.arange(sum(self.sizes)) >= self.sizes[0]).repeat(len(self.coefficients))

    def columns(self, block: Block) -> Tensor:
        u = block.u
        features = self._features(block.states).view(-1, *block.u.shape[1:])

        def sums(axis: int) -> Tensor:
            steps = midpoints(features, 3 + axis) * u.diff(dim=3 + axis)[:, None]
            return _running_sum(torch.cat([steps.flatten(0, 1), self._path(u, 3 + axis)]), 3 + axis)

        return block.along_path(sums)

    def _features(self, states: Tensor) -> Tensor:
        return self.basis(torch.clamp(states, *self.box.to(states)), states[:0])

    def _path(self, u: Tensor, dim: int) -> Tensor:
        """At each face, the size of the jump times two of its fields, times one or a field."""
        u = torch.clamp(u.flatten(1), *self.box.to(u)).view_as(u)
        jumps = u.diff(dim=dim)
        middle = midpoints(u, dim)
        first, second = self.network.pairs
        cubes = jumps[first] * jumps[second] * (jumps.square().sum(0) + 1e-20).sqrt()
        return torch.cat([cubes, (middle[:, None] * cubes).flatten(0, 1)])

    def flux_and_jacobian(
        self, states: Tensor, axis: int, x: Tensor | None = None
    ) -> tuple[float, Tensor]:
        """No flux, and ``B`` as ``(out, in, n)``."""
        n = len(states)
        weights = self.coefficients[axis, :, : self.sizes[0]].to(states)
        return 0.0, (weights.reshape(n * n, -1) @ self._features(states)).view(n, n, -1)

    def amendment(self, domain: Domain, axis: int) -> Amendment:
        def amend(line: Line) -> Line:
            u = line.u
            matrix = self.flux_and_jacobian(line.u.flatten(1), axis)[1]
            dim = 2 + axis
            path = self._path(u, 2 + axis)
            steps = (midpoints(matrix.view(len(u), *u.shape), 1 + dim) * u.diff(dim=dim)).sum(1)
            steps = steps + torch.tensordot(self.coefficients[axis, :, -len(path) :].to(u), path, 1)
            summed = _running_sum(steps, dim)
            return line._replace(f=line.f + summed, jacobian=line.jacobian + matrix)

        return amend


def _running_sum(steps: Tensor, dim: int) -> Tensor:
    """From values at the faces, their sum from the first cell up to each."""
    return torch.cat([torch.zeros_like(steps.narrow(dim, 0, 1)), steps.cumsum(dim)], dim)
