"""First-order upwind fluxes, from values at the cells to values at the interfaces between them."""

import torch
from torch import Tensor

from fluxlearn.numerics.stencils import neighbours

# Keeps the HLL fan open where all waves stand still, so that 0/0 becomes the central flux.
NARROWEST_FAN = 1e-12
# A wave slower than this share of those beside it is in resonance with a change of the medium.
RESONANT = 0.1


def engquist_osher_flux(f: Tensor, variation: Tensor, dim: int) -> Tensor:
    """Monotone flux of a scalar law, convex or not; ``variation`` is the integral of ``|f'|``."""
    left, right = neighbours(f, dim)
    return 0.5 * (left + right - variation.diff(dim=dim))


def einfeldt_speeds(slowest: Tensor, fastest: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    """Edges of the Riemann fan at each interface, from the extreme wave speeds of the cells."""
    slow_left, slow_right = neighbours(slowest, dim)
    fast_left, fast_right = neighbours(fastest, dim)
    return (
        torch.minimum(slow_left, 0.5 * (slow_left + slow_right)),
        torch.maximum(fast_right, 0.5 * (fast_left + fast_right)),
    )


def hll_flux(
    u: Tensor, f: Tensor, slowest: Tensor, fastest: Tensor, dim: int, jumps: Tensor | None = None
) -> Tensor:
    """Harten-Lax-van Leer flux of a system, for a fan between two speeds at each interface.

    It damps the jumps of ``u``, or else these ``jumps``.
    """
    jumps = u.diff(dim=dim) if jumps is None else jumps
    slowest, fastest = slowest.clamp(max=-NARROWEST_FAN), fastest.clamp(min=NARROWEST_FAN)
    share = slowest / (slowest - fastest)
    left, right = neighbours(f, dim)
    return torch.addcmul(torch.lerp(left, right, share), share * fastest, jumps, value=-1)


def unbalanced_jumps(jumps: Tensor, of_medium: Tensor, jacobian: Tensor) -> Tensor:
    """The state's jumps along the last axis, less those that keep the flux even.

    Where the medium changes the flux by ``of_medium``, a steady flow jumps by ``-A⁻¹`` times that.
    Such a jump stands still, and must not be damped (Bale, LeVeque, Mitran and Rossmanith 2003).
    """
    left, right = (
        side.movedim((0, 1), (-2, -1)) for side in neighbours(jacobian, jacobian.ndim - 1)
    )
    mean, size = (left + right) / 2, (left * left.mT + right * right.mT).sum((-2, -1)).abs()
    floor = (RESONANT**2 * size / (2 * len(jumps)) + NARROWEST_FAN)[..., None, None]
    normal = mean.mT @ mean + floor * torch.eye(len(jumps)).to(mean)
    inverse = torch.linalg.solve_ex(normal, mean.mT).result.movedim((-2, -1), (0, 1))
    return jumps + (inverse * of_medium).sum(1)
