"""Cell averages on a coarser grid."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fluxlearn.preprocessing.transformer import (
    StatelessTransformer,
    TransformerInput,
    keeping_fill_values,
    read_input,
)
from fluxlearn.trajectories.labelled import Labelled
from fluxlearn.trajectories.samples import as_samples
from fluxlearn.validation import check_count


class Coarsener(StatelessTransformer):
    """Averages blocks of cells, which keeps every total.

    In a pipeline the estimator sees the coarse grid. So its ``dx`` is ``factor`` times the data's,
    unless it reads that from an xarray, and its predictions are coarse. A pipeline transforms
    ``X`` alone: fit on whole trajectories, or coarsen ``y`` yourself.

    Parameters
    ----------
    factor : int or pair of ints, default=2
        Cells merged into one; a pair means two dimensions. It must divide the number of cells.
        A block with a gap becomes a gap, because its average is unknown.
    field_axis : bool, optional
        Whether the last axis holds fields. Where the number of axes leaves that open, it does by
        default if it has fewer than 8 entries.
    """

    def __init__(self, factor: Any = 2, *, field_axis: bool | None = None) -> None:
        self.factor = factor
        self.field_axis = field_axis

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check that ``factor`` suits ``X``, and that a ``y`` is on the coarse grid already."""
        given, factors = self._read(X)
        self._columns = given.samples.columns
        if y is None or prod(factors) == 1:
            return self
        first = given.trajectories[0]
        shape = as_samples(y, "y", given.trajectories[0].field_axis).shapes[0]
        cells = tuple(n // factor for n, factor in zip(first.cells, factors, strict=True))
        if len(shape) != 1:
            coarse = shape[1 : 1 + len(cells)] == cells
        else:
            # Behind states, a flat y on the fine grid would pass for more frames on the coarse one.
            coarse = shape[0] == (first.n_frames - 1) * prod(cells) * first.n_fields
        if not coarse:
            raise ValueError(
                f"A pipeline coarsens X but not y, so y must be on the grid of {cells} cells; its "
                f"items have shape {shape}. Fit on whole trajectories with no y, or pass "
                "Coarsener(factor).transform(y), which may be flat only if X holds trajectories."
            )
        return self

    def transform(self, X: Any) -> Any:
        """Return ``X`` on the coarse grid.

        Parameters
        ----------
        X : array-like of shape (n, *state) or (n, n_times, *state), or a list of either

        Returns
        -------
        Like ``X``, with ``factor`` times fewer cells.
        """
        given, factors = self._read(X, self._columns)
        means = partial(_block_means, factors=factors)
        items = [keeping_fill_values(means, r.read(0, r.n_frames)) for r in given.trajectories]
        return given.rebuild(
            items, [_coarse_label(label, factors) for label in given.samples.labels]
        )

    def _read(self, X: Any, columns: tuple[str, ...] = ()) -> tuple[TransformerInput, list[int]]:
        given = self.factor if np.ndim(self.factor) else [self.factor]
        factors = [check_count("factor", factor) for factor in given]
        if len(factors) not in (1, 2):
            raise ValueError(f"factor must be one integer or a pair; got {self.factor!r}.")
        given = read_input(X, len(factors), self.field_axis, columns=columns)
        for cells in {trajectory.cells for trajectory in given.trajectories}:
            if len(cells) != len(factors) or np.remainder(cells, factors).any():
                raise ValueError(
                    f"factor={self.factor!r} does not divide the grid of {cells} cells. Give one "
                    "divisor for each axis, or crop the grid to a multiple of it."
                )
        return given, factors


def _block_means(frames: NDArray, factors: list[int]) -> NDArray:
    for axis, factor in enumerate(factors, start=1):
        blocks = frames.reshape(*frames.shape[:axis], -1, factor, *frames.shape[axis + 1 :])
        frames = blocks.mean(axis + 1)
    return frames


def _coarse_label(label: Labelled, factors: list[int]) -> Labelled:
    coordinates = dict(label.coordinates)
    for role, factor in zip("xy", factors, strict=False):
        if role in coordinates:
            name, centres = coordinates.pop(role)
            # Names of cells have no mean.
            if centres.dtype.kind in "fiu":
                coordinates[role] = name, centres.reshape(-1, factor).mean(1)
    return replace(label, coordinates=coordinates)
