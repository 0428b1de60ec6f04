"""Ghost cells."""

import torch
from torch import Tensor


def ghost_cells(
    u: Tensor,
    dim: int,
    widths: tuple[int, int],
    sides: tuple[str, str],
    parity: Tensor | None = None,
) -> Tensor:
    """Pad ``u`` with ghost cells along ``dim``.

    Parameters
    ----------
    u : Tensor of shape (n_fields, ...)
    dim : int
    widths : (int, int)
        Ghost cells to add at the low and the high side.
    sides : (str, str)
        The kind of each side, from ``validation.BOUNDARIES``. An observed side is padded like an
        extrapolated one: its outermost cell is set by whoever holds the observations.
    parity : Tensor of shape (n_fields,), optional
        -1 for the fields that change sign in a mirror, +1 for the others.

    Returns
    -------
    Tensor, longer by ``sum(widths)`` along ``dim``.
    """
    low = _beyond(u, dim, widths[0], sides[0], parity, high=False)
    high = _beyond(u, dim, widths[1], sides[1], parity, high=True)
    return torch.cat([low, u, high], dim)


def _beyond(
    u: Tensor, dim: int, width: int, kind: str, parity: Tensor | None, high: bool
) -> Tensor:
    n = u.shape[dim]
    if kind == "periodic":
        return u.narrow(dim, 0 if high else n - width, width)
    shape = [1] * u.ndim
    if kind == "reflect":
        mirrored = u.narrow(dim, n - width if high else 0, width).flip(dim)
        return mirrored if parity is None else mirrored * parity.to(u).view(-1, *shape[1:])
    edge = u.narrow(dim, n - 1 if high else 0, 1)
    shape[dim] = width
    if kind == "linear":
        distance = torch.arange(1, width + 1, dtype=u.dtype, device=u.device)
        slope = edge - u.narrow(dim, n - 2 if high else 1, 1)
        return edge + slope * (distance if high else distance.flip(0)).view(shape)
    shape = list(u.shape)
    shape[dim] = width
    return edge.expand(shape)
