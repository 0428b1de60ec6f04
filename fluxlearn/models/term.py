"""What every part of a law provides."""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor, nn

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.domain import Domain
from fluxlearn.models.scheme import Amendment

# A function of states (n_fields, batch, *cells).
OfState = Callable[[Tensor], Tensor]


class Block(Protocol):
    """Patches of data in the weak form, which turn features into columns.

    Attributes
    ----------
    u : Tensor of shape (n_fields, n_patches, n_frames, *cells)
    states : the same, as ``(n_fields, n)``
    """

    u: Tensor
    states: Tensor

    @property
    def places(self) -> Tensor:
        """Where the states are, in training cells: ``(n_axes, n)``."""

    def integral(self, features: Tensor) -> Tensor:
        """The columns of features ``(n_features, n)`` as they are."""

    def divergence(self, features: Tensor) -> Tensor:
        """The columns of their derivatives, along one axis after the other."""

    def laplacian(self, features: Tensor) -> Tensor:
        """The columns of their Laplacians, in cells of the first axis."""

    def along_path(self, sums: Callable[[int], Tensor]) -> Tensor:
        """``divergence`` for running sums along each axis, which do not wrap round a ring."""


class Term(nn.Module):
    """One part of ``u_t + ... = 0``, linear in its coefficients.

    A subclass is built as ``cls(blueprint, generator)``. It gives its ``columns``, and its part of
    the rate as a ``cell_rate``, a ``face_flux`` or an ``amendment``.

    Attributes
    ----------
    coefficients : Parameter of shape (n_fields, n_features), or (n_axes, n_fields, n_features)
    """

    coefficients: Tensor

    def __init__(self, blueprint: Blueprint, *shape: int) -> None:
        super().__init__()
        self.blueprint = blueprint
        if shape:
            self.coefficients = nn.Parameter(torch.zeros(shape, dtype=torch.float64))

    @staticmethod
    def wanted(blueprint: Blueprint) -> bool:
        """Whether a law with this blueprint has the term."""
        return True

    def learns(self, field: int) -> bool:
        """Whether the term is learned in the equation of ``field``."""
        return field in self.blueprint.predicted and field not in self.blueprint.constants

    def fixed(self) -> Tensor:
        """The coefficients that are known beforehand. What is learned is added to them."""
        return torch.zeros_like(self.coefficients)

    def groups(self) -> Tensor:
        """For each coefficient of a field, the number of the group whose prior it shares."""
        return torch.arange(self.coefficients.numel() // self.blueprint.n_fields)

    def columns(self, block: Block) -> Tensor:
        """What each coefficient of a field adds to the left side of the weak form."""
        raise NotImplementedError

    def cell_rate(self, domain: Domain) -> OfState | None:
        """What it adds to the rate of change of each cell."""
        return None

    def face_flux(self, domain: Domain, axis: int) -> OfState | None:
        """What it adds to the flux at each face, after the Riemann solver."""
        return None

    def amendment(self, domain: Domain, axis: int) -> Amendment | None:
        """What it changes in the cells that the Riemann solver reads."""
        return None

    def frequency(self, domain: Domain) -> float:
        """The time steps per unit time that it needs to be stable, beside those of the waves."""
        return 0.0

    def flux_and_jacobian(
        self, states: Tensor, axis: int, x: Tensor | None = None
    ) -> tuple[Tensor | float, Tensor | float]:
        """Its share of the flux of constant states, and of the matrix that gives their waves."""
        return 0.0, 0.0
