"""Values that come from the data: observed ends, the rim of a training patch, given fields."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fluxlearn.numerics.stepping import Impose, Rate


def rim(cells: tuple[int, ...], widths: list[tuple[int, int]]) -> Tensor:
    """Flag the outermost ``widths[axis] = (low, high)`` cells of a grid."""
    mask = torch.ones(cells, dtype=torch.bool)
    inner = tuple(slice(low, n - high) for n, (low, high) in zip(cells, widths, strict=True))
    mask[inner] = False
    return mask


def observed_widths(sides: tuple[tuple[str, str], ...]) -> list[tuple[int, int]]:
    """One cell at each observed side, none at the others."""
    return [(int(low == "observed"), int(high == "observed")) for low, high in sides]


@dataclass
class Edges:
    """The values of some cells over time, linear between frames.

    Attributes
    ----------
    index : Tensor of shape (n_given,)
        The cells, as indices into the flattened grid.
    values : Tensor of shape (n_fields, batch, n_frames, n_given)
        NaN where a field of such a cell is left to the law, as a hidden one may be, or
        as all but the given fields are inside the domain.
    times : Tensor of shape (batch, n_frames), from zero
    """

    index: Tensor
    values: Tensor
    times: Tensor

    @classmethod
    def of(
        cls, frames: Tensor, times: Tensor, mask: Tensor, given: tuple[int, ...] = ()
    ) -> "Edges | None":
        """The cells of ``mask``, and all of the ``given`` fields; or None if that is nothing.

        ``frames`` is ``(n_fields, batch, n_frames, *cells)``.
        """
        mask = mask.flatten().to(frames.device)
        values = frames.flatten(3)
        index = (mask | bool(given)).nonzero()[:, 0]
        whole = mask.new_tensor([field in given for field in range(len(frames))])
        values = values[..., index].where(mask[index] | whole.view(-1, 1, 1, 1), torch.nan)
        return cls(index, values, times) if len(index) else None

    def at(self, times: Tensor) -> Tensor:
        """The values ``(n_fields, batch, k, n_given)`` at ``times`` of shape (batch, k)."""
        after = torch.searchsorted(self.times, times.contiguous()).clamp(1, self.times.shape[1] - 1)
        start = self.times.gather(1, after - 1)
        end = self.times.gather(1, after)
        share = ((times - start) / (end - start)).nan_to_num().clamp(0, 1).to(self.values)
        member = torch.arange(len(times), device=times.device)[:, None]
        first = self.values[:, member, after - 1]
        last = self.values[:, member, after]
        # A NaN that went through lerp would spoil the gradient by the times.
        between = torch.lerp(first.nan_to_num(), last.nan_to_num(), share[..., None])
        return between.masked_fill((first + last).isnan(), torch.nan)

    def impose(self, u: Tensor, now: Tensor) -> Tensor:
        """Return the state ``u`` with these cells as they are at the times ``now``."""
        given = self.at(now[:, None])[:, :, 0]
        flat = u.flatten(2)
        given = torch.where(given.isnan(), flat[..., self.index], given)
        return flat.index_copy(2, self.index, given).view_as(u)

    def write(self, frames: Tensor, times: Tensor) -> None:
        """Set these cells of ``frames``, ``(n_fields, batch, k, n_cells)``, in place."""
        given = self.at(times).to(frames)
        frames.index_copy_(
            3, self.index, torch.where(given.isnan(), frames[..., self.index], given)
        )


def with_inflows(
    inflows: Edges, rate: Rate, start: Tensor, impose: Impose | None
) -> tuple[Rate, Tensor, Impose]:
    """The same equation with ``inflows`` added to its rate. They ride along as further fields."""

    def fed_rate(both: Tensor) -> tuple[Tensor, Tensor]:
        u, added = both.chunk(2)
        change, step = rate(u)
        return torch.cat([change + added, torch.zeros_like(added)]), step

    def fed_impose(both: Tensor, now: Tensor) -> Tensor:
        u, added = both.chunk(2)
        return torch.cat([impose(u, now) if impose else u, inflows.impose(added, now)])

    first = inflows.impose(torch.zeros_like(start), torch.zeros_like(inflows.times[:, 0]))
    return fed_rate, torch.cat([start, first]), fed_impose
