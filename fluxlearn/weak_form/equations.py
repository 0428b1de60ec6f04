"""The weak form as linear equations, and which of their columns belong to which part of the law."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import max_pool2d, pad

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.units import Units
from fluxlearn.weak_form.calculus import derivative, inner, over_time, second_derivative
from fluxlearn.windows.stack import REACH

# The data's own viscosity is a quadratic in each field: a diffusion, and two terms that vary.
OWN_COLUMNS = {"viscous": 2, "diffusion": 1, "change": 1}


@dataclass(frozen=True)
class Columns:
    """Named blocks of columns, side by side in the order of ``sizes``."""

    sizes: dict[str, int]

    def __len__(self) -> int:
        return sum(self.sizes.values())

    def __getitem__(self, name: str) -> slice:
        names = list(self.sizes)
        start = sum(self.sizes[earlier] for earlier in names[: names.index(name)])
        return slice(start, start + self.sizes[name])

    def index(self, *names: str) -> Tensor:
        """The columns of these blocks, in this order."""
        return torch.cat([torch.arange(len(self))[self[name]] for name in names])


@dataclass
class Equations:
    """``coefficients[field] @ features = change[field]``, with independent errors.

    Attributes
    ----------
    columns : Tensor of shape (n_columns, n_equations)
        In the order of ``layout``.
    instruments : Tensor like ``columns``, or None
        Estimates of ``columns`` whose noise is independent of theirs.
    layout : Columns
        The fields share the features of the law. Of ``OWN_COLUMNS`` each has its own.
    """

    columns: Tensor
    instruments: Tensor | None
    layout: Columns

    def subset(self, index: Tensor | slice) -> "Equations":
        """Some of the equations, in float64."""
        instruments = None if self.instruments is None else self.instruments[:, index].double()
        columns = self.columns[:, index].double()
        return Equations(columns, instruments, self.layout)

    def of_field(self, field: int) -> Tensor:
        """Indices of one field's columns: those of its unknowns, and last its change."""
        n_fields = self.layout.sizes["change"]
        blocks = {
            name: self.layout.index(name) for name in [*unknowns_of(self.layout).sizes, "change"]
        }
        return torch.cat(
            [at[field::n_fields] if name in OWN_COLUMNS else at for name, at in blocks.items()]
        )


def unknowns_of(layout: Columns) -> Columns:
    """The layout of one field's coefficients."""
    shared = {name: n for name, n in layout.sizes.items() if name not in OWN_COLUMNS}
    return Columns(shared | {name: OWN_COLUMNS[name] for name in ("viscous", "diffusion")})


def column_layout(rollout: Rollout) -> Columns:
    """The columns of the equations for ``rollout``."""
    n = rollout.blueprint.n_fields
    own = {name: n * OWN_COLUMNS[name] for name in ("change", "viscous", "diffusion")}
    parts = rollout.linear_parts().items()
    return Columns(own | {name: part.numel() // n for name, part in parts if name not in own})


@dataclass
class DataBlock:
    """The ``Block`` that terms make their columns of. See ``law_columns`` for its parts."""

    u: Tensor
    corner: Tensor
    of_fluxes: Tensor
    spread: Callable[[Tensor], Tensor]
    units: Units

    def __post_init__(self) -> None:
        self.states, self.axes = self.u.flatten(1), range(self.u.ndim - 3)

    @cached_property
    def places(self) -> Tensor:
        cells = torch.ones(self.u.shape[3:]).nonzero()
        centres = (self.corner[:, None, None] + cells - REACH + 0.5).to(self.u)
        return centres.expand(-1, self.u.shape[2], -1, -1).flatten(0, 2).T

    def integral(self, features: Tensor) -> Tensor:
        return inner(self._over_time(features))

    def divergence(self, features: Tensor) -> Tensor:
        values = self._over_time(features)
        return torch.cat([derivative(values, axis) for axis in self.axes])

    def laplacian(self, features: Tensor) -> Tensor:
        values = self._over_time(features)
        aspect = self.units.aspect
        return torch.stack([aspect(a) * second_derivative(values, a) for a in self.axes]).sum(0)

    def along_path(self, sums: Callable[[int], Tensor]) -> Tensor:
        slopes = [derivative(over_time(self.of_fluxes, sums(axis)), axis) for axis in self.axes]
        return inner(self.spread(pad(torch.cat(slopes), (REACH, REACH) * len(self.axes))))

    def _over_time(self, features: Tensor) -> Tensor:
        return self.spread(over_time(self.of_fluxes, features.view(-1, *self.u.shape[1:])))


def law_columns(
    rollout: Rollout,
    measured: Tensor,
    u: Tensor,
    corner: Tensor,
    of_states: Tensor,
    of_fluxes: Tensor,
    spread: Callable[[Tensor], Tensor] = lambda values: values,
) -> Tensor:
    """The columns cell by cell, ``(n_columns, n_patches, modes, *cells)``.

    Parameters
    ----------
    measured, u : Tensor of shape (n_fields, n_patches, n_frames, *cells), with ``REACH`` more cells
        The states whose change is taken, and those at which the law is.
    corner : Tensor of shape (n_patches, n_axes), where each patch lies in its domain
    of_states, of_fluxes : from ``time_weights``
    spread : a linear map in space, applied before any derivative
    """
    block = DataBlock(u, corner, of_fluxes, spread, rollout.blueprint.units)
    states = block.states
    terms = rollout.terms
    parts = {name: term.columns(block) for name, term in terms.items()}
    parts["change"] = inner(spread(over_time(of_states, measured)))
    # A given field has no equation.
    parts["change"][list(rollout.blueprint.given)] = 0
    parts["viscous"] = -block.laplacian(torch.cat([states * (states**2 - 3) / 3, states**2 / 2]))
    if "diffusion" not in terms:
        parts["diffusion"] = -block.laplacian(states)
    columns = torch.cat([parts[name] for name in column_layout(rollout).sizes]).to(u)
    obstacles = rollout.blueprint.obstacles
    if obstacles is None:
        return columns
    # The equation of a cell whose stencil reaches into a solid becomes 0 = 0.
    solid = obstacles.within((corner - REACH).numpy(), u.shape[3:], rollout.blueprint.sides)
    return columns * (1 - max_pool2d(torch.from_numpy(solid).to(u), 2 * REACH + 1, 1))[:, None]
