"""First-order upwind fluxes, from values at the cells to values at the interfaces between them."""

import torch
from torch import Tensor

from fluxlearn.numerics.stencils import neighbours

# Keeps a fan open where all waves stand still, so that 0/0 becomes the central flux.
NARROWEST_FAN = 1e-12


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


def hll_flux(u: Tensor, f: Tensor, slowest: Tensor, fastest: Tensor, dim: int) -> Tensor:
    """Harten-Lax-van Leer flux of a system, for a fan between two speeds at each interface."""
    slowest, fastest = slowest.clamp(max=-NARROWEST_FAN), fastest.clamp(min=NARROWEST_FAN)
    share = slowest / (slowest - fastest)
    left, right = neighbours(f, dim)
    return torch.addcmul(torch.lerp(left, right, share), share * fastest, u.diff(dim=dim), value=-1)
