"""First-order upwind fluxes, from values at the cells to values at the interfaces between them."""

import torch
from torch import Tensor

from fluxlearn.numerics.speeds import speed_bounds
from fluxlearn.numerics.stencils import midpoints, neighbours

RIEMANN_SOLVERS = ("hll", "hllem")
# Keeps the HLL fan open where all waves stand still, so that 0/0 becomes the central flux.
NARROWEST_FAN = 1e-12
# A wave slower than this share of those beside it is in resonance with a change of the medium.
RESONANT = 0.1
# Each sweep of ``unbalanced_jumps`` leaves a hundredth of a steady jump. A lake needs less.
SWEEPS = 4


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


def roe_speeds(slowest: Tensor, fastest: Tensor, dim: int) -> tuple[Tensor, Tensor, Tensor]:
    """The edges of the fan and its middle. Flows that collide widen it (Einfeldt 1988)."""
    centre, reach = (fastest + slowest) / 2, (fastest - slowest) / 2
    middle = midpoints(centre, dim)
    reach = (midpoints(reach**2, dim) + centre.diff(dim=dim) ** 2 / 8).sqrt()
    return (
        torch.minimum(neighbours(slowest, dim)[0], middle - reach),
        middle,
        torch.maximum(neighbours(fastest, dim)[1], middle + reach),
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


def hllem_flux(
    jumps: Tensor,
    f: Tensor,
    jacobian: Tensor,
    speeds: tuple[Tensor, Tensor, Tensor],
    strength: Tensor,
    dim: int,
) -> tuple[Tensor, tuple[Tensor, Tensor]]:
    """The HLL flux, less what it smears of the middle wave (Einfeldt et al. 1991).

    Upwinding sends ``min(A, 0) Δu`` to the left. HLL replaces that function of the Jacobian by a
    line through the outer two ``speeds``, and this by a parabola through all three, so it needs no
    eigenvector (Fernández-Nieto, Castro and Parés 2011).

    Parameters
    ----------
    jumps : Tensor of shape (n_fields, ...), of the state at each interface
    f, jacobian : Tensors of shapes (n_fields, ...) and (out, in, ...), at the cells
    speeds : the slowest, the middle and the fastest wave at each interface
    strength : Tensor in [0, 1], the share of the middle wave that is restored
    dim : int

    Returns
    -------
    flux : Tensor
    drift : ``A`` times the part of the jump in ``f`` that goes right, and times the other part
    """
    slow, middle, fast = speeds
    slow, fast = slow.clamp(max=-NARROWEST_FAN), fast.clamp(min=NARROWEST_FAN)
    rise, rightward = f.diff(dim=dim), middle >= 0
    pushed = (midpoints(jacobian, 1 + dim) * rise).sum(1)
    # Newton's form of the parabola: (A - fast) Δu, and then (A - slow) times that.
    first = rise - fast * jumps
    second = pushed - fast * rise - slow * first
    share, edge = slow / (slow - fast), torch.where(rightward, slow, fast)
    bend = strength * edge / ((middle - edge) * (fast - slow))
    flux = neighbours(f, dim)[0] + share * first + bend * second
    left = slow * share * first + (edge * bend + strength * ~rightward) * second
    return flux, (pushed - left, left)


def unbalanced_jumps(jumps: Tensor, of_medium: Tensor, jacobian: Tensor) -> Tensor:
    """The state's jumps along the last axis, less those that keep the flux even.

    Where the medium changes the flux by ``of_medium``, a steady flow jumps by ``-A⁻¹`` times that.
    Such a jump stands still, and must not be damped (Bale, LeVeque, Mitran and Rossmanith 2003).
    But where a wave turns round it is an expansion shock, and has to open into a fan.
    """
    squares = (jacobian * jacobian.transpose(0, 1)).sum((0, 1)).abs() / len(jumps)
    mean, floor = midpoints(jacobian, jacobian.ndim - 1), midpoints(squares, squares.ndim - 1)
    # Damped least squares for the inverse, by elimination: the matrices are many, and tiny.
    normal, inverse = (mean[:, :, None] * mean[:, None]).sum(0), mean.transpose(0, 1).clone()
    normal.diagonal(0, 0, 1).add_((RESONANT**2 * floor + NARROWEST_FAN)[..., None])
    for k in range(len(jumps)):
        share = normal[:, [k]] / normal[k, k]
        share[k] = 0
        normal, inverse = normal - share * normal[k], inverse - share * inverse[k]
    steady = -(inverse * of_medium).sum(1) / normal.diagonal(0, 0, 1).movedim(-1, 0)
    left, right = neighbours(torch.stack(speed_bounds(jacobian)), jumps.ndim - 1)
    return jumps - steady * ~((left < 0) & (right > 0)).any(0)
