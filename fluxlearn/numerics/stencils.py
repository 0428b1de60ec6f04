"""Views of neighbouring cells."""

from torch import Tensor


def neighbours(u: Tensor, dim: int, size: int = 2) -> list[Tensor]:
    """Return ``size`` views of ``u``, each one cell further along ``dim`` than the last."""
    length = u.shape[dim] - size + 1
    return [u.narrow(dim, start, length) for start in range(size)]


def trim(u: Tensor, dim: int, width: int) -> Tensor:
    """Drop ``width`` entries from both ends of ``dim``."""
    return u.narrow(dim, width, u.shape[dim] - 2 * width)


def midpoints(values: Tensor, dim: int) -> Tensor:
    """The mean of each two neighbours along ``dim``."""
    left, right = neighbours(values, dim)
    return (left + right) / 2
