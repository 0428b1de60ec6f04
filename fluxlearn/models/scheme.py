"""A shock-capturing scheme around any learned physical flux."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from fluxlearn.models.base import AxisOperator, Model
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.numerics.reconstruction import limited_flux
from fluxlearn.numerics.riemann import einfeldt_speeds, engquist_osher_flux, hll_flux
from fluxlearn.numerics.speeds import changes_convexity, speed_bounds
from fluxlearn.numerics.stencils import neighbours, trim

# From states (n_fields, n) to their flux (n_fields, n) and its Jacobian (out, in, n).
Law = Callable[[Tensor], tuple[Tensor, Tensor]]

# States at which a scalar flux is scanned for its sonic points and its fastest wave.
SCAN_POINTS = 2049
# Above this order the limiter decides the error, and the weights only grow ill-conditioned.
MAX_HALF_WIDTH = 5


class Line(NamedTuple):
    """Cells along an axis, as a system's Riemann solver reads them.

    Attributes
    ----------
    u, f : the states and their fluxes, ``(n_fields, batch, *cells)``
    jacobian : Tensor of shape (n_fields, n_fields, n)
    jumps : between the cells, what the solver damps, if not all of the states' jumps
    """

    u: Tensor
    f: Tensor
    jacobian: Tensor
    jumps: Tensor | None = None


# A further term of the law, such as a medium's, as what it changes in a line.
Amendment = Callable[[Line], Line]


class Scan(NamedTuple):
    """A scalar flux over its box.

    Attributes
    ----------
    states, fastest : even states, and the fastest wave between each and the next
    sonic : the states at which waves turn round
    signs, offsets : between those, the integral of ``|f'|`` is ``signs * f + offsets``
    """

    states: Tensor
    fastest: Tensor
    sonic: Tensor
    signs: Tensor
    offsets: Tensor


class UpwindScheme(Model):
    """Limited upwind finite volumes for a flux that is linear in its coefficients.

    A subclass gives its ``law`` and the ``box`` in which its formula is
    trusted. Beyond the box a scalar flux goes on as a straight line. A system's stays at its
    value on the box and is solved to first order, so that nothing there can feed a runaway.

    Attributes
    ----------
    coefficients : Parameter of shape (n_axes, n_fields, n_features)
    sharpness : Tensor in [0, 1]
        Share of the high-order correction that is applied.
    viscosity : Parameter of shape (2, n_fields), non-negative
        Further numerical viscosity at the low and the high end of each field's range. Like the
        upwind viscosity it shrinks with the cells. Frozen at zero unless training asks for it.
    """

    box: Tensor
    range: Tensor
    sharpness: Tensor

    def __init__(self, blueprint: Blueprint, n_features: int, box: Tensor) -> None:
        super().__init__()
        p, q = blueprint.stencil
        self.half_width = min(p + 1, q, MAX_HALF_WIDTH)
        self.ghosts = (self.half_width, self.half_width)
        shape = (blueprint.n_axes, blueprint.n_fields, n_features)
        self.coefficients = nn.Parameter(torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("sharpness", torch.ones((), dtype=torch.float64))
        zeros = torch.zeros(2, blueprint.n_fields, dtype=torch.float64)
        self.viscosity = nn.Parameter(zeros, requires_grad=False)
        self.register_buffer("box", box)
        self.register_buffer("range", blueprint.units.box(), persistent=False)

    def law(self, coefficients: Tensor, like: Tensor) -> Law:
        """The flux with these ``(n_fields, n_features)`` coefficients, inside the box."""
        raise NotImplementedError

    def flux_and_jacobian(self, states: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        return self.extended_law(axis, states)(states)

    def operator(self, axis: int, like: Tensor, *amendments: Amendment) -> AxisOperator:
        law = self.extended_law(axis, like)
        # Without a correction, the limiter's work can be saved.
        sharp = self.half_width > 1 and bool(self.sharpness > 0)
        strength = self.sharpness.clamp(max=1).to(like) if sharp else None
        if len(like) == 1 and not amendments:
            upwind = self._scalar_operator(law, 2 + axis, strength, like)
        else:
            upwind = self._system_operator(law, 2 + axis, strength, like, amendments)
        if self.viscosity.requires_grad or self.viscosity.any():
            return self._with_viscosity(upwind, 2 + axis, like)
        return upwind

    def _with_viscosity(self, upwind: AxisOperator, dim: int, like: Tensor) -> AxisOperator:
        column = (2, -1) + (1,) * (like.ndim - 1)
        at_low, at_high = self.viscosity.clamp(min=0).to(like).view(column)
        low, high = self.range.to(like).view(column)
        per_span = 0.5 / (high - low).clamp(min=1e-6)
        added_speed = 2 * self.viscosity.detach().max().clamp(min=0).to(like)

        def interface_flux(u: Tensor) -> tuple[Tensor, Tensor]:
            flux, fastest = upwind(u)
            assert fastest is not None
            left, right = neighbours(trim(u, dim, self.half_width - 1), dim)
            place = ((left + right - 2 * low) * per_span).clamp(0, 1)
            return flux - torch.lerp(at_low, at_high, place) * (right - left), added_speed + fastest

        return interface_flux

    def extended_law(self, axis: int, like: Tensor) -> Law:
        """The flux along ``axis``, inside the box and beyond."""
        law = self.law(self.coefficients[axis], like)
        low, high = self.box.to(like)

        def extended(states: Tensor) -> tuple[Tensor, Tensor]:
            inside = torch.clamp(states, low, high)
            flux, jacobian = law(inside)
            if len(states) == 1:
                flux = torch.addcmul(flux, jacobian[0], states - inside)
            return flux, jacobian

        return extended

    def scan(self, law: Law, like: Tensor) -> Scan:
        """Look over the whole box of a scalar ``law``."""
        low, high = self.box.to(like).flatten()
        states = torch.lerp(
            low, high, torch.linspace(0, 1, SCAN_POINTS, dtype=low.dtype, device=low.device)
        )
        with torch.no_grad():
            speeds = law(states[None])[1].flatten()
            rising = speeds > 0
            turn = (rising[1:] != rising[:-1]).nonzero()[:, 0]
            share = speeds[turn] / (speeds[turn] - speeds[turn + 1])
            sonic = torch.lerp(states[turn], states[turn + 1], share)
        signs = 2 * torch.cat([rising[:1], rising[turn + 1]]).to(like) - 1
        joins = (-signs.diff() * law(sonic[None])[0][0]).cumsum(0)
        offsets = torch.cat([joins.new_zeros(1), joins])
        return Scan(states, torch.maximum(*neighbours(speeds.abs(), 0)), sonic, signs, offsets)

    def _scalar_operator(
        self, law: Law, dim: int, strength: Tensor | None, like: Tensor
    ) -> AxisOperator:
        low, high = self.box.to(like).flatten()
        scan, fastest_between, sonic, signs, offsets = self.scan(law, like)

        def interface_flux(u: Tensor) -> tuple[Tensor, Tensor]:
            f, speed = (part.view_as(u) for part in law(u.reshape(1, -1)))
            piece = torch.bucketize(u.detach().contiguous(), sonic)
            flux = engquist_osher_flux(f, torch.addcmul(offsets[piece], signs[piece], f), dim)
            least, most = u.detach()[0].flatten(1).clamp(low, high).aminmax(dim=1, keepdim=True)
            reached = (scan[1:] >= least) & (scan[:-1] <= most)
            fastest = (fastest_between * reached).amax(1)
            if strength is None:
                return trim(flux, dim, self.half_width - 1), fastest
            cautious = changes_convexity(u.detach(), speed.detach(), dim)
            cautious = trim(cautious, dim, self.half_width - 2)
            return limited_flux(f, flux, dim, self.half_width, strength, cautious), fastest

        return interface_flux

    def _system_operator(
        self,
        law: Law,
        dim: int,
        strength: Tensor | None,
        like: Tensor,
        amendments: tuple[Amendment, ...],
    ) -> AxisOperator:
        low, high = self.box.to(like)

        def interface_flux(u: Tensor) -> tuple[Tensor, Tensor]:
            states = u.reshape(len(u), -1)
            f, jacobian = law(states)
            line = Line(u, f.view_as(u), jacobian)
            for amend in amendments:
                line = amend(line)
            _, f, jacobian, jumps = line
            slow, fast = (bound.view_as(u[:1]) for bound in speed_bounds(jacobian.detach()))
            reach = torch.maximum(-slow, fast)
            fastest = reach[0].flatten(1).amax(1)
            slow, fast = einfeldt_speeds(slow, fast, dim)
            kept: Tensor | float = 1.0
            least, most = states.amin(1, keepdim=True), states.amax(1, keepdim=True)
            if not ((least >= low) & (most <= high)).all():
                outside = ((states < low) | (states > high)).any(0).view_as(reach)
                stray = torch.logical_or(*neighbours(outside, dim))
                widest = fastest.view(-1, *[1] * (u.ndim - 2))
                slow, fast = torch.where(stray, -widest, slow), torch.where(stray, widest, fast)
                kept = ~trim(stray, dim, self.half_width - 1)
            flux = hll_flux(u, f, slow, fast, dim, jumps)
            if strength is None:
                return trim(flux, dim, self.half_width - 1), fastest
            return limited_flux(f, flux, dim, self.half_width, strength * kept), fastest

        return interface_flux
