"""Keeps a steady flow steady where the medium or a given field changes from cell to cell."""

import torch
from torch import Tensor

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.scheme import Amendment, Line
from fluxlearn.numerics.riemann import SWEEPS, unbalanced_jumps
from fluxlearn.numerics.stencils import midpoints


def balanced(
    line: Line, standing: Tensor, moving: tuple[int, ...], dim: int, sweeps: int = 1
) -> Line:
    """``line`` without the jumps that make up for a ``standing`` jump of the flux at each face."""
    if len(moving) == 1:
        # A scalar flux is purely upwind, and so balanced, except where it opens a fan.
        return line
    rows, whole = list(moving), line.u.diff(dim=dim) if line.jumps is None else line.jumps
    jacobian = line.jacobian.view(-1, *line.u.shape)[rows][:, rows].movedim(1 + dim, -1)
    first, standing = (values[rows].movedim(dim, -1) for values in (whole, standing))
    mean, jumps = midpoints(jacobian, jacobian.ndim - 1), first
    for _ in range(sweeps):
        jumps = unbalanced_jumps(jumps, standing + (mean * (first - jumps)).sum(1), jacobian)
    index = torch.tensor(rows, device=whole.device)
    return line._replace(jumps=whole.index_copy(0, index, jumps.movedim(-1, dim)))


def hold_given(blueprint: Blueprint, axis: int) -> Amendment:
    """Take the given fields out of the Riemann problem, and keep what they do to the others."""
    dim, moving = 2 + axis, blueprint.moving

    def amend(line: Line) -> Line:
        u, n = line.u, len(line.u)
        moves = u.new_tensor([field in moving for field in range(n)])
        per_field, jumps = moves.view(-1, *[1] * (u.ndim - 1)), u.diff(dim=dim)
        slopes = midpoints(line.jacobian.view(n, *u.shape), 1 + dim)
        line = balanced(line, (slopes * jumps * (1 - per_field)).sum(1), moving, dim, SWEEPS)
        jacobian = line.jacobian * (moves[:, None] * moves)[..., None]
        # At the mean speed of the others, a given field does not widen the fan of waves.
        speed = jacobian.diagonal().sum(1) / len(moving)
        jacobian = jacobian + (1 - moves).diag()[..., None] * speed
        jumps = jumps if line.jumps is None else line.jumps
        return line._replace(f=line.f * per_field, jacobian=jacobian, jumps=jumps * per_field)

    return amend
