"""Wave speeds from a flux Jacobian of shape ``(n_fields, n_fields, ...)``."""

import torch
from torch import Tensor

from fluxlearn.numerics.stencils import neighbours

# Keeps the slope of the square root finite where all speeds coincide.
TINY_VARIANCE = 1e-12
# A field, or the variance of the speeds, that is this far below zero is so by round-off.
NEGLIGIBLE = 1e-12
# In a sound step, no wave ends this many times as fast as any was, or as the step allows.
GROWTH = 2.0
# Changes of speed below this share of the speed itself do not count as curvature of the flux.
CURVATURE_TOLERANCE = 0.002
# A speed that rises and falls by this share of itself within four cells is not resolved.
UNRESOLVED = 0.25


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


def fastest_speed(jacobian: Tensor) -> Tensor:
    """The larger in size of the two ``speed_bounds``."""
    slow, fast = speed_bounds(jacobian)
    return torch.maximum(-slow, fast)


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
    return inflection(u, speed, speed.diff(dim=dim), dim) > 0


def inflection(u: Tensor, speed: Tensor, turn: Tensor, dim: int) -> Tensor:
    """Among four cells, the lesser of the speed's largest rise with ``u`` and its largest fall.

    ``turn`` is the change of the speed across each face, as far as ``u`` causes it.
    """
    bend = turn * u.diff(dim=dim).sign()
    bend = bend * (bend.abs() > CURVATURE_TOLERANCE * neighbours(speed, dim)[0].abs())
    a, b, c = neighbours(bend, dim, 3)
    return a.maximum(b).maximum(c).minimum(-a.minimum(b).minimum(c)).clamp(min=0)


def resolved_share(bend: Tensor, speed: Tensor, dim: int) -> Tensor:
    """From one where the grid resolves an ``inflection``, to zero where a jump hides it.

    There even the minmod limiter misses the entropy solution, and only first order finds it.
    """
    size = sum(neighbours(speed.abs(), dim, 4)) / 4 + TINY_VARIANCE
    return (1 - (bend / (UNRESOLVED * size)) ** 2).clamp(min=0)
