"""Arrays, lists and xarrays as one kind of collection, before it is known what its items are."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.arrays import as_indexable, is_lazy, refuse_infinities
from fluxlearn.trajectories.labelled import (
    Labelled,
    column_labels,
    is_labelled,
    read_labelled,
    with_columns,
)
from fluxlearn.trajectories.spacing import same_spacing
from fluxlearn.trajectories.trajectory import Trajectory


@dataclass
class Samples:
    """States or trajectories, as ``source[index]`` for each of ``items``."""

    items: list[tuple[Any, tuple[int, ...]]]
    is_list: bool
    labels: list[Labelled] = field(default_factory=list)
    columns: tuple[str, ...] = ()

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shape of each item."""
        return [tuple(source.shape[len(index) :]) for source, index in self.items]

    @property
    def rank(self) -> int:
        """Number of axes of an item."""
        source, index = self.items[0]
        return len(source.shape) - len(index)

    @property
    def shape(self) -> tuple[int, ...]:
        """For messages: the number of items, then the shape of the first."""
        return (len(self.items), *self.shapes[0])

    def dx(self) -> tuple[float, ...] | None:
        """The one spacing that the items' coordinates give, if they have any."""
        spacings = [spacing for label in self.labels if (spacing := label.dx())]
        if not all(same_spacing(spacing, spacings[0]) for spacing in spacings):
            raise ValueError(
                f"The trajectories have different grid spacings, {sorted(set(spacings))[:4]}. "
                "Bring them to one, for example with fluxlearn.preprocessing.Coarsener."
            )
        return spacings[0] if spacings else None

    def intervals(self, futures: "Samples | None") -> list[float | NDArray | None]:
        """For each item, the ``dt`` that its coordinates give, or those of its ``futures``."""
        labels = self.labels
        if futures and futures.labels and not labels:
            # Without the time of the first frame, only even intervals say anything.
            return [dt if isinstance(dt, float) else None for dt in futures.intervals(None)]
        if futures and len(futures.labels) == len(labels):
            labels = [
                start if start.has_time else future.after(start)
                for start, future in zip(labels, futures.labels, strict=True)
            ]
        found = [interval for label in labels for interval in [label.dt()] * len(label.values)]
        return found or [None] * len(self.items)

    def trajectories(self, timed: bool, field_axis: bool) -> list[Trajectory]:
        """The items as trajectories; states, which are not ``timed``, get one frame."""
        if timed:
            return [Trajectory(source, index, field_axis) for source, index in self.items]
        return [Trajectory(source[index][None], (), field_axis) for source, index in self.items]


def as_samples(
    data: Any,
    name: str,
    field_axis: bool | None = None,
    field_names: list[str] | None = None,
    columns: tuple[str, ...] = (),
) -> Samples:
    """Split ``data`` into items.

    Labelled data takes this field axis, and this order of fields and of columns, where given.
    """
    # An array or a pandas column of objects may hold one trajectory in each entry.
    is_list = isinstance(data, list | tuple) or (
        getattr(data, "dtype", None) == np.dtype(object) and data.ndim == 1
    )
    parts = list(data) if is_list else [data]
    parts = [with_columns(part, columns) for part in parts]
    columns = column_labels(parts[0]) if parts else ()
    parts = [with_columns(part, columns) for part in parts]
    labels = [read_labelled(part) for part in parts if is_labelled(part)]
    if labels:
        if len(labels) < len(parts):
            raise ValueError(f"{name} mixes xarrays with bare arrays: use one kind throughout.")
        order = field_names or labels[0].field_names
        parts = [_unlabel(label, field_axis, order) for label in labels]
    sources = [as_indexable(part, name) for part in parts]
    for source in sources:
        # Data on disk is checked as it is read.
        if not is_lazy(source):
            refuse_infinities(source, name)
    if len({len(source.shape) for source in sources}) > 1:
        raise ValueError(
            f"The items of {name} have different numbers of axes: "
            f"{sorted({source.shape for source in sources})[:4]}. Give each the same layout."
        )
    if not sources or not all(source.shape and 0 not in source.shape for source in sources):
        raise ValueError(
            f"{name} is empty or a single row of numbers. Expected trajectories (n_trajectories, "
            "n_times, n_cells[, n_fields]), or states (n_states, n_cells[, n_fields])."
        )
    if is_list and not labels:
        # Nested lists of one shape are an array written out, and get an array back.
        nested = all(isinstance(part, list | tuple) for part in parts)
        written_out = nested and len({source.shape for source in sources}) == 1
        return Samples([(source, ()) for source in sources], not written_out, [], columns)
    rows = ((source, (i,)) for source in sources for i in range(source.shape[0]))
    return Samples(list(rows), is_list, labels, columns)


def _unlabel(label: Labelled, field_axis: bool | None, order: list[str] | None) -> Any:
    values = label.values
    names = label.field_names
    if names and order and names != order and len(names) == len(order) > 1:
        if sorted(names) != sorted(order):
            raise ValueError(
                f"Expected the fields {order}, but got {names}. Rename or select them."
            )
        values = values[..., [names.index(name) for name in order]]
    if values.shape[-1] == 1 and not (label.has_fields if field_axis is None else field_axis):
        values = values[..., 0]
    return values if label.has_time else values[:, 0]
