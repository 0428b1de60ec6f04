"""A shock-capturing scheme around any learned physical flux."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from fluxlearn.models.base import AxisOperator, Model
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.numerics.scalar import scalar_flux
from fluxlearn.numerics.speeds import fastest_speed
from fluxlearn.numerics.stencils import midpoints, trim
from fluxlearn.numerics.system import system_flux

# From states (n_fields, n) to their flux (n_fields, n) and its Jacobian (out, in, n).
Law = Callable[[Tensor], tuple[Tensor, Tensor]]

# Above this order the limiter decides the error, and the weights only grow ill-conditioned.
MAX_HALF_WIDTH = 5


class Line(NamedTuple):
    """States as the Riemann solver reads them.

    Attributes
    ----------
    u, f : the states and their fluxes, ``(n_fields, batch, *cells)``
    jacobian : Tensor of shape (n_fields, n_fields, n)
    cells : the cell that each state belongs to, if they are not all the cells in order
    """

    u: Tensor
    f: Tensor
    jacobian: Tensor
    cells: Tensor | slice = slice(None)


# A further term of the law, such as a medium's, as what it changes in a line.
Amendment = Callable[[Line], Line]


class UpwindScheme(Model):
    """Limited upwind finite volumes for a flux that is linear in its coefficients.

    A subclass gives its ``law`` and the ``box`` in which its formula is trusted. Beyond the box a
    scalar flux goes on as a straight line. A system's stays at its value on the box and is solved
    to first order, so that nothing there can feed a runaway.

    Attributes
    ----------
    coefficients : Parameter of shape (n_axes, n_fields, n_features)
    sharpness : Tensor in [0, 1]
        Share of the high-order correction that is applied.
    viscosity : Parameter of shape (2, n_fields), non-negative
        Further numerical viscosity at the low and the high end of each field's range. Like the
        upwind viscosity it shrinks with the cells. Frozen at zero unless training asks for it.
    exact_gradients : bool
        Whether gradients also pass through the wave speeds. Training does better without.
    fixed_support : ``support``, if it can no longer change
    """

    box: Tensor
    range: Tensor
    sharpness: Tensor
    exact_gradients = False
    fixed_support: NDArray | None = None

    def __init__(self, blueprint: Blueprint, n_features: int, box: Tensor) -> None:
        super().__init__()
        p, q = blueprint.stencil
        self.blueprint = blueprint
        self.limited = min(p + 1, q) > 1
        # Even at first order, a face looks at the speeds of the next for a wave that turns round.
        self.half_width = max(min(p + 1, q, MAX_HALF_WIDTH), 2)
        self.ghosts = (self.half_width, self.half_width)
        shape = (blueprint.n_axes, blueprint.n_fields, n_features)
        self.coefficients = nn.Parameter(torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("sharpness", torch.ones((), dtype=torch.float64))
        zeros = torch.zeros(2, blueprint.n_fields, dtype=torch.float64)
        self.viscosity = nn.Parameter(zeros, requires_grad=False)
        self.register_buffer("box", box)
        self.register_buffer("range", blueprint.units.box(), persistent=False)

    @property
    def is_sharp(self) -> bool:
        """Whether the scheme is of more than first order."""
        return self.limited and bool(self.sharpness > 0)

    @property
    def support(self) -> NDArray:
        """Which coefficients are not zero. A traced graph cannot ask their values."""
        if self.fixed_support is not None:
            return self.fixed_support
        return self.coefficients.numpy(force=True) != 0

    @property
    def moving(self) -> list[int]:
        """The fields that waves carry. The others, given or without a flux, are parameters."""
        blueprint = self.blueprint
        fields = {*np.flatnonzero(self.support.any((0, 2))).tolist(), *blueprint.unconserved}
        if blueprint.heterogeneous:
            fields |= set(blueprint.predicted) - {*blueprint.constants, *dict(blueprint.known)}
        return sorted(fields - set(blueprint.given)) or [blueprint.predicted[0]]

    @property
    def is_scalar(self) -> bool:
        """Whether one field moves, and does so by a flux."""
        has_products = bool(self.blueprint.unconserved) and self.blueprint.n_fields > 1
        return len(self.moving) == 1 and not has_products

    @property
    def span(self) -> float:
        """The training range of the first field that moves, or one if it has none."""
        low, high = self.range[:, self.moving[0], 0].tolist()
        return high - low or 1.0

    @property
    def added_speed(self) -> float:
        """The ``viscosity`` shortens a step as if every wave were this much faster."""
        return 2 * max(float(self.viscosity.detach().max()), 0.0)

    def law(self, coefficients: Tensor, like: Tensor) -> Law:
        """The flux with these ``(n_fields, n_features)`` coefficients, inside the box."""
        raise NotImplementedError

    def flux_and_jacobian(self, states: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        return self.extended_law(axis, states)(states)

    def operator(self, axis: int, like: Tensor, *amendments: Amendment) -> AxisOperator:
        """It gives the fastest wave of each face. A system's takes two more optional arguments.

        ``troubled`` flags the cells whose faces get the safest first-order flux. ``ratio`` is each
        member's time step over the cells' width, and asks for the mean flux over that step.
        """
        dim = 2 + axis
        moving = torch.tensor(self.moving, device=like.device)
        sharpness = self.sharpness.clamp(max=1).to(like) if self.is_sharp else None
        solver = self._scalar_solver if self.is_scalar else self._system_solver
        upwind = solver(self.extended_law(axis, like), amendments, dim, sharpness)
        viscous = self.viscosity.requires_grad or bool(self.viscosity.any())
        added_speed = self.added_speed

        def interface_flux(u: Tensor, *more: Tensor | None) -> tuple[Tensor, Tensor]:
            flux, fastest = upwind(u, *more)
            assert fastest is not None
            if viscous:
                flux = flux + self._viscous_flux(trim(u, dim, self.half_width - 1), dim)[moving]
            whole = flux.new_zeros(len(u), *flux.shape[1:])
            return whole.index_copy(0, moving, flux), added_speed + fastest

        return interface_flux

    def extended_law(self, axis: int, like: Tensor) -> Law:
        """The flux along ``axis``, inside the box and beyond."""
        law = self.law(self.coefficients[axis], like)
        low, high = self.box.to(like)
        field, *others = self.moving

        def extended(states: Tensor) -> tuple[Tensor, Tensor]:
            inside = torch.clamp(states, low, high)
            flux, jacobian = law(inside)
            if not others:
                flux = torch.addcmul(flux, jacobian[:, field], states[field] - inside[field])
            return flux, jacobian

        return extended

    def _viscous_flux(self, u: Tensor, dim: int) -> Tensor:
        column = (2, -1) + (1,) * (u.ndim - 1)
        at_low, at_high = self.viscosity.clamp(min=0).to(u).view(column)
        low, high = self.range.to(u).view(column)
        place = (midpoints(u, dim) - low) / (high - low).clamp(min=1e-6)
        return -torch.lerp(at_low, at_high, place.clamp(0, 1)) * u.diff(dim=dim)

    def _for_speeds(self, jacobian: Tensor) -> Tensor:
        return jacobian if self.exact_gradients else jacobian.detach()

    def _scalar_solver(
        self, law: Law, amendments: tuple[Amendment, ...], dim: int, sharpness: Tensor | None
    ) -> AxisOperator:
        (field,) = self.moving
        span = self.span
        uniform = self.blueprint.n_fields == 1 and not amendments

        def solve(u: Tensor) -> tuple[Tensor, Tensor]:
            def with_parameters(values: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
                states = values.reshape(1, -1)
                cells = cells.flatten()
                if len(u) > 1:
                    states = u.flatten(1)[:, cells].slice_scatter(states, 0, field, field + 1)
                line = Line(states, *law(states), cells)
                for amend in amendments:
                    line = amend(line)
                speed = self._for_speeds(line.jacobian[field, field])
                return line.f[field].view_as(values), speed.view_as(values)

            values = u[field : field + 1]
            return scalar_flux(
                with_parameters, values, span, uniform, dim, self.half_width, sharpness
            )

        return solve

    def _system_solver(
        self, law: Law, amendments: tuple[Amendment, ...], dim: int, sharpness: Tensor | None
    ) -> AxisOperator:
        moving = self.moving

        def solve(
            u: Tensor, troubled: Tensor | None = None, ratio: Tensor | None = None
        ) -> tuple[Tensor, Tensor]:
            states = u.flatten(1)
            f, plain = law(states)
            line = Line(u, f.view_as(u), plain)
            for amend in amendments:
                line = amend(line)
            # A mean of Jacobians may have complex speeds, where that of the mean state has none.
            between = midpoints(u, dim)
            with torch.set_grad_enabled(self.exact_gradients and torch.is_grad_enabled()):
                at_faces = law(between.flatten(1))[1].view(len(u), *between.shape)
                if amendments:
                    added = (line.jacobian - plain).view(len(u), *u.shape)
                    at_faces = at_faces + midpoints(added, 1 + dim)
                bounds = fastest_speed(line.jacobian[moving][:, moving]).view_as(u[:1])
            low, high = self.box.to(u)
            outside = ((states < low) | (states > high)).any(0).view_as(bounds)
            return system_flux(
                u[moving],
                line.f[moving],
                at_faces[moving][:, moving],
                bounds,
                outside if troubled is None else outside | troubled,
                dim,
                self.half_width,
                sharpness,
                ratio,
            )

        return solve
