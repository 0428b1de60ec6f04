"""Limited high-order reconstruction of the left-going and right-going parts of a flux.

A first-order flux splits each jump in ``f`` into a part that travels right and a part that
travels left. Reconstructing those parts (Osher and Chakravarthy's form), rather than the
states, needs ``f`` once per cell, and only at states that the solution really takes.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from fluxlearn.numerics.stencils import neighbours, trim


def sweby_limit(correction: Tensor, upwind: Tensor, local: Tensor) -> Tensor:
    """Keep a correction between half the minmod of two jumps, which is second order, and all."""
    rising = torch.minimum(upwind, local).clamp_(min=0)
    falling = torch.maximum(upwind, local).clamp_(max=0)
    return torch.clamp(correction, falling.add(rising, alpha=0.5), rising.add(falling, alpha=0.5))


@cache
def upwind_weights(half_width: int) -> tuple[float, ...]:
    """Weights of the jumps, furthest upwind first, for the order ``2 * half_width - 1``."""
    faces = np.arange(-2 * half_width + 1, 2 * half_width, 2) / 2
    powers = np.arange(1, len(faces))[:, None]
    averages = np.diff(faces**powers) / powers
    cell_weights = np.linalg.solve(averages, 0.5 ** (powers[:, 0] - 1))
    cell_weights[half_width - 1] -= 1
    return tuple(float(weight) for weight in -np.cumsum(cell_weights)[:-1])


def limited_flux(
    f: Tensor,
    first_order: Tensor,
    dim: int,
    half_width: int,
    strength: Tensor | None = None,
    cautious: Tensor | None = None,
) -> Tensor:
    """Raise the order of a first-order flux where the solution is smooth.

    No correction exceeds the jump at its interface or the one upwind of it. With a monotone
    ``first_order``, that diminishes total variation up to a Courant number of one half.

    Parameters
    ----------
    f : Tensor with ``n`` cells along ``dim``
    first_order : Tensor with ``n - 1`` interfaces along ``dim``
    dim : int
    half_width : int
        Cells read on each side of an interface.
    strength : Tensor in [0, 1], optional
        Share of the correction to apply; by default all of it.
    cautious : bool Tensor, optional
        Interfaces of the result at which the less compressive minmod limiter applies.

    Returns
    -------
    Tensor with ``n - 2 * half_width + 1`` interfaces along ``dim``.
    """
    if half_width == 1:
        return first_order
    left, right = neighbours(f, dim)
    correction = limited_correction(
        right - first_order, first_order - left, dim, half_width, cautious
    )
    flux = trim(first_order, dim, half_width - 1)
    return flux + correction if strength is None else torch.addcmul(flux, strength, correction)


def limited_correction(
    right: Tensor, left: Tensor, dim: int, half_width: int, cautious: Tensor | None = None
) -> Tensor:
    """What ``limited_flux`` adds, from the parts of each jump that go right and left."""
    rightward = neighbours(right, dim, 2 * half_width - 1)
    leftward = neighbours(left, dim, 2 * half_width - 1)[::-1]
    return _limited(rightward, cautious) - _limited(leftward, cautious)


def _limited(jumps: list[Tensor], cautious: Tensor | None) -> Tensor:
    middle = len(jumps) // 2
    weights = upwind_weights(middle + 1)
    smooth = weights[0] * jumps[0]
    for weight, jump in zip(weights[1:], jumps[1:], strict=False):
        smooth.add_(jump, alpha=weight)
    if cautious is not None:
        smooth = smooth * ~cautious
    return sweby_limit(smooth, jumps[middle - 1], jumps[middle])
