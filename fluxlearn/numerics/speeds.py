"""Wave speeds from a flux Jacobian of shape ``(n_fields, n_fields, ...)``."""

import torch
from torch import Tensor

from fluxlearn.numerics.stencils import neighbours

# Keeps the slope of the square root finite where all speeds coincide.
TINY_VARIANCE = 1e-12
# Changes of speed below this share of the speed itself do not count as curvature of the flux.
CURVATURE_TOLERANCE = 0.002


def speed_moments(jacobian: Tensor) -> tuple[Tensor, Tensor]:
    """Mean and variance of the eigenvalues, from traces. A negative variance means complex ones."""
    n = len(jacobian)
    mean = jacobian.flatten(0, 1)[:: n + 1].sum(0) / n
    square = (jacobian * jacobian.transpose(0, 1)).sum((0, 1)) / n
    return mean, torch.addcmul(square, mean, mean, value=-1)


def speed_bounds(jacobian: Tensor) -> tuple[Tensor, Tensor]:
    """Bounds on the slowest and the fastest wave of a system, without an eigensolver.

    By Samuelson's inequality, ``n`` real numbers lie within ``sqrt(n - 1)`` standard deviations
    of their mean. That is exact for two fields, and 15% wide for gas dynamics.
    """
    mean, variance = speed_moments(jacobian)
    reach = ((len(jacobian) - 1) * variance.abs() + TINY_VARIANCE).sqrt()
    return mean - reach, mean + reach


def eigenvalues(jacobian: Tensor) -> Tensor:
    """Complex eigenvalues of shape ``(..., n_fields)``; NaN where the Jacobian is not finite."""
    matrices = jacobian.movedim((0, 1), (-2, -1))
    finite = matrices.isfinite().all(-1).all(-1)[..., None]
    values = torch.linalg.eigvals(torch.where(finite[..., None], matrices, 0.0))
    return torch.where(finite, values, torch.nan)


def changes_convexity(u: Tensor, speed: Tensor, dim: int) -> Tensor:
    """Flag interfaces of a scalar law whose four nearest cells straddle an inflection of ``f``.

    A compressive limiter can lock such a place into a shock that violates the entropy condition
    (Kurganov, Petrova and Popov, 2007). The result is three entries shorter than ``u``.
    """
    bend = speed.diff(dim=dim) * u.diff(dim=dim).sign()
    tolerance = CURVATURE_TOLERANCE * neighbours(speed, dim)[0].abs()
    convex, concave = neighbours(bend > tolerance, dim, 3), neighbours(bend < -tolerance, dim, 3)
    return (convex[0] | convex[1] | convex[2]) & (concave[0] | concave[1] | concave[2])
