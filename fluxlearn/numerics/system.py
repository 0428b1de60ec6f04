"""The flux at each face for a law in which several fields move."""

import torch
from torch import Tensor

from fluxlearn.numerics.reconstruction import limited_correction
from fluxlearn.numerics.riemann import NARROWEST_FAN
from fluxlearn.numerics.stencils import midpoints, neighbours, trim
from fluxlearn.numerics.waves import AT_REST, characteristic_speeds, split_into_waves


def system_flux(
    u: Tensor,
    f: Tensor,
    jacobian: Tensor,
    bounds: Tensor,
    troubled: Tensor,
    dim: int,
    half_width: int,
    sharpness: Tensor | None,
    ratio: Tensor | None,
) -> tuple[Tensor, Tensor]:
    """The f-wave method of Bale, LeVeque, Mitran and Rossmanith (2003).

    The jump of the flux is split into waves, and each is upwinded and limited by itself. Where the
    flux is even nothing happens, whatever else jumps there. Where waves are not enough, a share of
    Rusanov's flux is mixed in.

    Parameters
    ----------
    u, f : Tensors of shape (n_fields, ...), with ``half_width`` ghost cells at each end of ``dim``
    jacobian : Tensor of shape (n_fields, n_fields, ...), at the faces between those cells
    bounds : Tensor of shape (1, ...), on the wave speeds in each cell
    troubled : bool Tensor of shape (1, ...), the cells whose faces take Rusanov's flux alone
    dim, half_width : int
    sharpness : the share of the correction that is applied, or None for none
    ratio : the time step over the cells' width, for the mean flux over that step; or None

    Returns
    -------
    flux, fastest : Tensors with a value for each face of the cells inside
    """

    def inner(values: Tensor) -> Tensor:
        return trim(values, dim, half_width - 1)

    # The roots of a polynomial need all the digits there are.
    jacobian = jacobian.double()
    speeds, imaginary = characteristic_speeds(jacobian)
    fastest = torch.maximum(-speeds[0], speeds[-1]) + imaginary + NARROWEST_FAN
    waves = split_into_waves(f.diff(dim=dim).double(), jacobian, speeds, fastest, imaginary)
    right = (waves.rightward[:, None] * waves.jumps).to(u)
    left = waves.jumps.to(u) - right
    flux = inner(neighbours(f, dim)[0] + left.sum(0))
    if sharpness is not None:
        if ratio is not None:
            # Lax and Wendroff's method: half a step on, less of each wave is still to come.
            remaining = 1 - ratio * waves.speeds.abs()[:, None].to(u)
            right, left = remaining * right, remaining * left
        flux = flux + sharpness * limited_correction(right, left, 1 + dim, half_width).sum(0)

    # A wave that turns round here must open into a fan (Harten and Hyman 1983).
    before, _, after = neighbours(trim(speeds, dim, half_width - 2), dim, 3)
    opening = torch.minimum(-before, after).amax(0, keepdim=True)
    fastest = inner(fastest[None])
    viscosity = torch.maximum(opening, inner((imaginary + waves.lacking)[None]))
    widest = torch.maximum(*neighbours(inner(bounds), dim)).maximum(fastest)
    share = ((viscosity - AT_REST * fastest) / widest).clamp(0, 1).to(u)
    share = share.masked_fill(torch.logical_or(*neighbours(inner(troubled), dim)), 1)
    widest = widest.to(u)
    rusanov = midpoints(inner(f), dim) - widest / 2 * inner(u).diff(dim=dim)
    return torch.lerp(flux, rusanov, share), torch.lerp(fastest.to(u), widest, share)
