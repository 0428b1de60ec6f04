"""The conservation law as linear equations for the coefficients, with no rollout."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import max_pool2d, pad

from fluxlearn.models.rollout import Rollout
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.weak_form.calculus import (
    REACH,
    derivative,
    inner,
    over_time,
    second_derivative,
)
from fluxlearn.weak_form.columns import Columns

# The data's own viscosity is a quadratic in each field: a diffusion, and two terms that vary.
OWN_COLUMNS = {"viscous": 2, "diffusion": 1, "change": 1}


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
    flux, source, axes = rollout.model, rollout.source, range(u.ndim - 3)
    assert isinstance(flux, StructuredFlux)

    def integrated(values: Tensor) -> Tensor:
        return spread(over_time(of_fluxes, values.view(len(values), *u.shape[1:])))

    features = integrated(flux.features(torch.clamp(u.flatten(1), *flux.box.to(u))))
    # The last of these gives the viscosity at the mean state.
    viscous = integrated(torch.cat([u * (u * u - 3) / 3, u * u / 2, u]))
    spreading = sum(rollout.aspect(axis) * second_derivative(viscous, axis) for axis in axes)
    varying, diffusion = (-torch.as_tensor(spreading)).split(2 * len(u))
    parts = {
        "change": inner(spread(over_time(of_states, measured))),
        "viscous": varying,
        "diffusion": diffusion,
        "flux": torch.cat([derivative(features, axis) for axis in axes]),
    }
    cells = torch.cartesian_prod(*map(torch.arange, u.shape[3:])).view(-1, len(axes))
    centres = (corner[:, None, None] + cells - REACH + 0.5).to(u)
    if rollout.products is not None:
        sums = [
            derivative(over_time(of_fluxes, rollout.products.features(u, 3 + a)), a) for a in axes
        ]
        # A running sum does not wrap round, so here the derivative comes before ``spread``.
        parts["products"] = inner(spread(pad(torch.cat(sums), (REACH, REACH) * len(axes))))
    if rollout.medium is not None:
        values = rollout.medium.monomials(u.flatten(1))[0].view(-1, *u.shape[1:])
        values = over_time(of_fluxes, values)[:, None] * rollout.medium.steps(centres[..., 0])
        parts["medium"] = derivative(spread(values.flatten(0, 1)), 0)
    if source is not None:
        places = centres.expand(-1, u.shape[2], -1, -1).flatten(0, 2).T
        states = torch.clamp(u.flatten(1), *source.box.to(u))
        parts["source"] = -inner(integrated(source.features(states, places)))
    columns = torch.cat([parts[name] for name in column_layout(rollout).sizes]).to(u)
    obstacles = rollout.blueprint.obstacles
    if obstacles is None:
        return columns
    # The equation of a cell whose stencil reaches into a solid becomes 0 = 0.
    solid = obstacles.within((corner - REACH).numpy(), u.shape[3:], rollout.blueprint.sides)
    return columns * (1 - max_pool2d(torch.from_numpy(solid).to(u), 2 * REACH + 1, 1))[:, None]
