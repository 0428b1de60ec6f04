"""Derivatives, time integrals and roughness on patches ``(rows, n_patches, k, *cells)``."""

from math import prod

import torch
from torch import Tensor
from torch.nn.functional import pad

from fluxlearn.numerics.stencils import neighbours, trim
from fluxlearn.windows.stack import REACH

# Polynomials in time; more add little, as the frames of a window are much alike.
TIME_MODES = 3
# A smooth slope is rough by this share, as first-order data errs in proportion to it.
SLOPE_ROUGHNESS = 0.1


def time_weights(times: Tensor, n_frames: Tensor, modes: int = TIME_MODES) -> tuple[Tensor, Tensor]:
    """Weights ``(n_patches, modes, k)`` that turn ``u_t + g = 0`` into ``a @ u = b @ g``.

    The rows of ``a`` are orthonormal polynomials, so they leave white noise white, and ``b``
    follows from them by summation by parts with the trapezoid rule.
    """
    valid = torch.arange(times.shape[1]) < n_frames[:, None]
    powers = torch.arange(min(modes + 1, times.shape[1]))
    basis = torch.linalg.qr(
        torch.cos(powers * (2 * times / times[:, -1:] - 1).acos()[..., None]) * valid[..., None]
    ).Q
    of_states = (basis * (powers < n_frames[:, None])[:, None]).mT[:, 1:]
    halves = of_states.cumsum(-1)[..., :-1] * times.diff()[:, None] / 2
    return of_states, pad(halves, (1, 0)) + pad(halves, (0, 1))


def over_time(weights: Tensor, values: Tensor) -> Tensor:
    """Sum the frames of ``values`` with each row of ``weights``."""
    return (weights.to(values) @ values.flatten(3)).unflatten(3, values.shape[3:])


def inner(values: Tensor, skip: int | None = None) -> Tensor:
    """Drop the cells around the patch, on every axis but ``skip``."""
    for axis in range(values.ndim - 3):
        values = values if axis == skip else trim(values, 3 + axis, REACH)
    return values


def derivative(values: Tensor, axis: int) -> Tensor:
    """The difference of fourth-order face values across each cell of the patch."""
    far_left, left, _, right, far_right = neighbours(inner(values, axis), 3 + axis, 5)
    return (8 * (right - left) - (far_right - far_left)) / 12


def second_derivative(values: Tensor, axis: int) -> Tensor:
    """The second difference at each cell of the patch."""
    return trim(inner(values, axis), 3 + axis, 1).diff(n=2, dim=3 + axis)


def variation(values: Tensor, dim: int) -> Tensor:
    """The mean jump between neighbours along ``dim``, in each patch."""
    return values.diff(dim=dim).abs_().mean((0, *range(2, values.ndim)))


def beyond_given(u: Tensor, given: tuple[int, ...]) -> Tensor:
    """Each patch less what follows the first shape of the given fields, as a lake's depth does.

    That part stands still, so however rough it is, no solver smears it.
    """
    if not given:
        return u
    shapes = u[list(given), :, :1]
    dims = range(3, u.ndim)
    known, found = (
        torch.cat([part.diff(dim=dim).flatten(2) for dim in dims], 2).transpose(0, 1)
        for part in (shapes, u.mean(2, keepdim=True))
    )
    return u - torch.einsum("pfg,gp...->fp...", found @ torch.linalg.pinv(known), shapes)


def face_covariance(u: Tensor, weights: Tensor, blur: Tensor | float, axis: int) -> Tensor:
    """``D diag(roughness² + blur) Dᵀ`` of the faces across ``axis``: ``(n_patches, n, n)``."""
    steepness = torch.stack([variation(u, dim) for dim in range(3, u.ndim)]) + 1e-30
    facing = steepness[axis] / steepness.amax(0)
    dim = 3 + axis
    u = inner(u, axis)
    # A front that sweeps past between two frames is rough in time, however smooth both look.
    # That spoils only the faces that it crosses.
    jumps = pad(u.diff(dim=2).square().flatten(3) * facing[:, None, None], (0, 0, 1, 1))
    swept = (jumps[:, :, 1:] + jumps[:, :, :-1]).view_as(u) / 2
    left, right = neighbours(u.diff(n=2, dim=dim).abs() + trim(swept, dim, 1), dim)
    rough = (left + right) / 2 + SLOPE_ROUGHNESS * trim(u, dim, 1).diff(dim=dim).abs()
    variance = (weights @ rough.square().sum(0).sqrt().flatten(2)) ** 2 + blur
    faces = rough.shape[3:]
    difference = torch.eye(prod(faces), dtype=u.dtype).view(*faces, -1).diff(dim=axis)
    return (difference.flatten(0, -2) * variance) @ difference.flatten(0, -2).T
