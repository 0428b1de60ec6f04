"""The flux at each face for a law in which one field moves."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from fluxlearn.numerics.reconstruction import limited_flux
from fluxlearn.numerics.riemann import NARROWEST_FAN
from fluxlearn.numerics.speeds import inflection, resolved_share
from fluxlearn.numerics.stencils import neighbours, trim

# The flux and the wave speed of some values of the field, each with the parameters of some cell.
ScalarLaw = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]

# A jump is followed in pieces: this many to the field's range, and no more than this many.
PIECES = 32


class Points(NamedTuple):
    """Values of the field, with their flux and wave speed."""

    u: Tensor
    f: Tensor
    speed: Tensor

    def pairs(self, dim: int) -> tuple["Points", "Points"]:
        """The first and the second of each two neighbours along ``dim``."""
        first, second = zip(*(neighbours(part, dim) for part in self), strict=True)
        return Points(*first), Points(*second)


def scalar_flux(
    law: ScalarLaw,
    u: Tensor,
    span: float,
    uniform: bool,
    dim: int,
    half_width: int,
    sharpness: Tensor | None,
) -> tuple[Tensor, Tensor]:
    """Engquist and Osher's flux, and a limited correction that is cautious at inflections.

    Where the two cells of a face have different parameters, each gives a flux with its own. The
    face takes that of the side from which the waves come, so a steady flow stays steady.

    Parameters
    ----------
    law : ScalarLaw, whose cells are indices into the flattened ``u``
    u : Tensor with ``half_width`` ghost cells at each end of ``dim``
    span : the range of the field in training
    uniform : whether all cells have the same law
    dim, half_width : int
    sharpness : the share of the correction that is applied, or None for none

    Returns
    -------
    flux, fastest : Tensors with a value for each face of the cells inside
    """
    cells = torch.arange(u.numel(), device=u.device).view_as(u)
    f, speed = law(u, cells)
    left_cells, right_cells = neighbours(cells, dim)
    left, right = Points(u, f, speed).pairs(dim)
    if uniform:
        flux, fastest, turn = _engquist_osher(law, left, right, left_cells, span)
    else:
        right_as_left = Points(right.u, *law(right.u, left_cells))
        left_as_right = Points(left.u, *law(left.u, right_cells))
        by_left = _engquist_osher(law, left, right_as_left, left_cells, span)
        by_right = _engquist_osher(law, left_as_right, right, right_cells, span)
        rightward = left.speed.clamp(min=0) + right.speed.clamp(min=0) + NARROWEST_FAN
        rightward = rightward / (left.speed.abs() + right.speed.abs() + 2 * NARROWEST_FAN)
        flux = torch.lerp(by_right[0], by_left[0], rightward)
        fastest = torch.maximum(by_left[1], by_right[1])
        turn = (by_left[2] + by_right[2]) / 2

    fastest = trim(fastest, dim, half_width - 1)
    if sharpness is None:
        return trim(flux, dim, half_width - 1), fastest
    u, speed, turn = (trim(part, dim, half_width - 2) for part in (u.detach(), speed, turn))
    bend = inflection(u, speed, turn, dim)
    strength = sharpness * resolved_share(bend, speed, dim)
    return limited_flux(f, flux, dim, half_width, strength, cautious=bend > 0), fastest


def _engquist_osher(
    law: ScalarLaw, left: Points, right: Points, cells: Tensor, span: float
) -> tuple[Tensor, Tensor, Tensor]:
    """The flux of each face, its fastest wave, and by how much the speed changes across it."""
    jump = right.u - left.u
    variation, fastest = _along_piece(left, right, span / PIECES)
    long = jump.abs() > span / PIECES
    if long.any():
        # Like the speeds, what the pieces add has a gradient only if that has to be exact.
        with torch.set_grad_enabled(left.speed.requires_grad):
            size = jump[long].abs()
            width = size.clamp(min=span) / PIECES
            count = int((size / width).nan_to_num(1).max().ceil())
            steps = torch.arange(count + 1, device=size.device)[:, None]
            values = torch.minimum(left.u, right.u)[long] + torch.minimum(steps * width, size)
            ends = Points(values, *law(values, cells[long].expand_as(values)))
            variations, speeds = _along_piece(*ends.pairs(0), width)
            summed = variation.masked_scatter(long, jump[long].sign() * variations.sum(0))
            added = summed - variation
            fastest = fastest.masked_scatter(long, speeds.amax(0))
        variation = variation + added
    return (left.f + right.f - variation) / 2, fastest, right.speed - left.speed


def _along_piece(start: Points, end: Points, width: Tensor | float) -> tuple[Tensor, Tensor]:
    """The integral of ``|f'|`` and the fastest wave, on a piece no wider than ``width``.

    Where the speed changes sign, the flux is taken to turn where the two tangents meet. That is
    exact at a kink, and errs towards more viscosity on a smooth curve.
    """
    jump, rise = end.u - start.u, end.f - start.f
    slow = torch.minimum(start.speed, end.speed).clamp(max=0)
    fast = torch.maximum(start.speed, end.speed).clamp(min=0)
    fan = (fast - slow).clamp(min=NARROWEST_FAN)
    variation = (fast + slow) / fan * rise - 2 * fast * slow / fan * jump
    sign = jump.detach().sign()
    least = sign * rise.abs()
    variation = torch.where(sign * variation < rise.abs(), least, variation)
    # A flux may be steeper within a piece than at its ends.
    with torch.set_grad_enabled(start.speed.requires_grad):
        return variation, torch.maximum(-slow, fast).maximum(rise.abs() / width)
