"""What a rollout is asked to solve."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fluxlearn.models.edges import Edges


@dataclass
class InitialValueProblem:
    """A batch of initial-value problems, in model units.

    Attributes
    ----------
    start : Tensor of shape (n_fields, batch, *cells)
    times : float64 Tensor of shape (batch, n_frames)
    edges : Edges, optional
        Cells that follow the data.
    origin : Tensor of shape (batch, n_axes), optional
        Given for patches: where each starts in its domain. Their edges stand in for boundaries.
    spacing : one float per axis, optional
        The grid's spacing over the training grid's.
    inflows : Edges, optional
        Rates that are added to cells.
    imaginary : Tensor of shape (batch,), optional
        Filled in by a scheme that falls back: the largest imaginary part of a wave speed that it
        could not prevent, over the fastest wave's speed.
    """

    start: Tensor
    times: Tensor
    edges: Edges | None = None
    origin: Tensor | None = None
    spacing: tuple[float, ...] | None = None
    inflows: Edges | None = None
    imaginary: Tensor | None = None

    def __len__(self) -> int:
        return len(self.times)

    @classmethod
    def joined(cls, problems: list["InitialValueProblem"]) -> "InitialValueProblem":
        """Problems of one shape, as one batch."""
        first = problems[0]
        edges = [problem.edges for problem in problems if problem.edges]
        origins = [problem.origin for problem in problems if problem.origin is not None]
        start = torch.cat([problem.start for problem in problems], dim=1)
        batch = replace(first, start=start, times=torch.cat([p.times for p in problems]))
        if edges:
            values = torch.cat([part.values for part in edges], dim=1)
            batch.edges = Edges(edges[0].index, values, torch.cat([part.times for part in edges]))
        return replace(batch, origin=torch.cat(origins) if origins else None)

    def to(self, device: torch.device | str) -> "InitialValueProblem":
        """The same problem with every tensor on ``device``."""
        edges, inflows = (
            given and Edges(*(part.to(device) for part in vars(given).values()))
            for given in (self.edges, self.inflows)
        )
        origin = None if self.origin is None else self.origin.to(device)
        start, times = self.start.to(device), self.times.to(device)
        return replace(self, start=start, times=times, edges=edges, origin=origin, inflows=inflows)

    @property
    def spacings(self) -> tuple[float, ...]:
        """``spacing``, or ones."""
        return self.spacing or (1.0,) * (self.start.ndim - 2)
