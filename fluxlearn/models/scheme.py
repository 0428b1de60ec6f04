"""A shock-capturing scheme around any learned physical flux."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from fluxlearn.models.base import AxisOperator, Model
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.numerics.reconstruction import limited_flux
from fluxlearn.numerics.riemann import (
    einfeldt_speeds,
    engquist_osher_flux,
    hll_flux,
    hllem_flux,
    roe_speeds,
)
from fluxlearn.numerics.speeds import changes_convexity, resolved_share, speed_bounds
from fluxlearn.numerics.stencils import neighbours, trim

# From states (n_fields, n) to their flux (n_fields, n) and its Jacobian (out, in, n).
Law = Callable[[Tensor], tuple[Tensor, Tensor]]

# States at which a scalar flux is scanned for its sonic points and its fastest wave.
SCAN_POINTS = 2049
# A box without an end is scanned this far out, in model units, at ever wider intervals.
FARTHEST_SCAN = 1e6
# A sonic point may be a kink, on which whole plateaus sit, so its interval is scanned again.
RESCAN_POINTS = 257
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
    states, fastest : rising states, and the fastest wave between each and the next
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
    riemann_solver : the blueprint's
    exact_gradients : bool
        Whether gradients also pass through the wave speeds. Training does better without.
    """

    box: Tensor
    range: Tensor
    sharpness: Tensor
    exact_gradients = False

    def __init__(self, blueprint: Blueprint, n_features: int, box: Tensor) -> None:
        super().__init__()
        p, q = blueprint.stencil
        self.half_width = min(p + 1, q, MAX_HALF_WIDTH)
        self.ghosts = (self.half_width, self.half_width)
        self.riemann_solver = blueprint.riemann_solver
        self.three_waves = self.riemann_solver == "hllem" and len(blueprint.moving) > 1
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
        return self.half_width > 1 and bool(self.sharpness > 0)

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
        """A system's operator takes two more arguments, both optional.

        ``troubled`` flags the cells whose faces get the safest first-order flux. ``ratio`` is each
        member's time step over the cells' width, and asks for the mean flux over that step.
        """
        law = self.extended_law(axis, like)
        # Without a correction, the limiter's work can be saved.
        strength = self.sharpness.clamp(max=1).to(like) if self.is_sharp else None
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
        added_speed = self.added_speed

        def interface_flux(u: Tensor, *more: Tensor | None) -> tuple[Tensor, Tensor]:
            flux, fastest = upwind(u, *more)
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
        shares = torch.linspace(0, 1, SCAN_POINTS, dtype=low.dtype, device=low.device)
        states, released = torch.lerp(low, high, shares), self.riemann_solver == "hll"
        if high - low > FARTHEST_SCAN:
            ends = self.box.to(like).flatten().clamp(-FARTHEST_SCAN, FARTHEST_SCAN).asinh()
            states = torch.lerp(ends[0], ends[1], shares).sinh().clamp(low, high)
        with torch.no_grad():
            speeds = law(states[None])[1].flatten().nan_to_num()
            rising = speeds > 0
            turn = (rising[1:] != rising[:-1]).nonzero()
            pair = torch.cat([turn, turn + 1], 1)
            ends, at_ends = states[pair], speeds[pair]
            if len(turn) and not released:
                shares = torch.linspace(0, 1, RESCAN_POINTS, device=like.device).to(like)
                fine = torch.lerp(ends[:, :1], ends[:, 1:], shares)
                at_fine = law(fine.view(1, -1))[1].view_as(fine)
                after = ((at_fine > 0) != rising[turn]).int().argmax(1, keepdim=True).clamp(min=1)
                pair = torch.cat([after - 1, after], 1)
                ends, at_ends = fine.gather(1, pair), at_fine.gather(1, pair)
            share = (at_ends[:, 0] / (at_ends[:, 0] - at_ends[:, 1])).nan_to_num().clamp(0, 1)
            sonic = torch.lerp(ends[:, 0], ends[:, 1], share)
        signs = 2 * torch.cat([rising[:1], rising[turn[:, 0] + 1]]).to(like) - 1
        joins = -signs.diff() * law(sonic[None])[0][0]
        # Summed from a far end, the offsets would leave no digits for the states that occur.
        below, above = joins[sonic < 0].flip(0).cumsum(0).flip(0), joins[sonic >= 0].cumsum(0)
        offsets = torch.cat([-below, joins.new_zeros(1), above])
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
            fastest, at = (fastest_between * reached).max(1)
            if self.exact_gradients:
                # The scan has no gradient, and the time step depends on the weights through it.
                fastest = law(scan[torch.cat([at, at + 1])][None])[1].view(2, -1).abs().amax(0)
            if strength is None:
                return trim(flux, dim, self.half_width - 1), fastest
            speed = speed if self.exact_gradients else speed.detach()
            u, speed = (trim(part, dim, self.half_width - 2) for part in (u.detach(), speed))
            cautious, share = changes_convexity(u, speed, dim), strength
            if self.riemann_solver != "hll":
                share = share * resolved_share(u, speed, dim)
            return limited_flux(f, flux, dim, self.half_width, share, cautious), fastest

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

        def interface_flux(
            u: Tensor, troubled: Tensor | None = None, ratio: Tensor | None = None
        ) -> tuple[Tensor, Tensor]:
            states = u.reshape(len(u), -1)
            f, jacobian = law(states)
            line = Line(u, f.view_as(u), jacobian)
            for amend in amendments:
                line = amend(line)
            _, f, jacobian, jumps = line
            jacobian = (jacobian if self.exact_gradients else jacobian.detach()).view(-1, *u.shape)
            slow, fast = (bound[None] for bound in speed_bounds(jacobian))
            reach = torch.maximum(-slow, fast)
            fastest = reach[0].flatten(1).amax(1)
            outside = ((states < low) | (states > high)).any(0).view_as(reach)
            stray = outside if troubled is None else outside | troubled
            stray = torch.logical_or(*neighbours(stray, dim))
            share = ~stray * (u.new_zeros(()) if strength is None else strength)
            if self.three_waves:
                slow, middle, fast = roe_speeds(slow, fast, dim)
                widest = torch.maximum(*neighbours(reach, dim))
            else:
                slow, fast = einfeldt_speeds(slow, fast, dim)
                widest = fastest.view(-1, *[1] * (u.ndim - 2))
            slow, fast = torch.where(stray, -widest, slow), torch.where(stray, widest, fast)
            if self.three_waves and strength is not None:
                jumps = u.diff(dim=dim) if jumps is None else jumps
                speeds = (slow, middle * ~stray, fast)
                flux, parts = hllem_flux(jumps, f, jacobian, speeds, share, dim)
                drift = None if ratio is None else [ratio * part for part in parts]
            else:
                flux, drift = hll_flux(u, f, slow, fast, dim, jumps), None
            if strength is None:
                return trim(flux, dim, self.half_width - 1), fastest
            share = trim(share, dim, self.half_width - 1)
            return limited_flux(f, flux, dim, self.half_width, share, drift=drift), fastest

        return interface_flux
