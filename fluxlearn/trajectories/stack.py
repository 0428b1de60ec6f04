"""Arrays, lists and xarrays as one kind of collection, before it is known what its items are."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluxlearn.trajectories.arrays import as_indexable, refuse_infinities
from fluxlearn.trajectories.labelled import Labelled, is_labelled, read_labelled
from fluxlearn.trajectories.recording import Recording


@dataclass
class Stack:
    """States or trajectories, as ``source[index]`` for each of ``items``."""

    items: list[tuple[Any, tuple[int, ...]]]
    is_list: bool
    labels: list[Labelled] = field(default_factory=list)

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

    def recordings(self, timed: bool, field_axis: bool) -> list[Recording]:
        """The items as recordings; states, which are not ``timed``, get one frame."""
        if timed:
            return [Recording(source, index, field_axis) for source, index in self.items]
        return [Recording(source[index][None], (), field_axis) for source, index in self.items]


def as_stack(
    data: Any, name: str, field_axis: bool | None = None, field_names: list[str] | None = None
) -> Stack:
    """Split ``data`` into items. Labelled data takes this field axis and order, where given."""
    is_list = isinstance(data, list | tuple) or (
        isinstance(data, np.ndarray) and data.dtype == object and data.ndim == 1
    )
    parts = list(data) if is_list else [data]
    labels = [read_labelled(part) for part in parts if is_labelled(part)]
    if labels:
        if len(labels) < len(parts):
            raise ValueError(f"{name} mixes xarrays with bare arrays: use one kind throughout.")
        order = field_names or labels[0].field_names
        parts = [_unlabel(label, field_axis, order) for label in labels]
    sources = [as_indexable(part, name) for part in parts]
    for source in sources:
        # Data on disk is checked as it is read.
        if isinstance(source, np.ndarray) and not isinstance(source, np.memmap):
            refuse_infinities(source, name)
    if len({len(source.shape) for source in sources}) > 1:
        raise ValueError(
            f"The items of {name} have different numbers of axes: "
            f"{sorted({source.shape for source in sources})[:4]}. Give each the same layout."
        )
    if not sources or not all(source.shape and 0 not in source.shape for source in sources):
        raise ValueError(
            f"{name} is empty or a single row of numbers. Expected trajectories "
            "(n_trajectories, n_times, n_cells[, n_fields]), or states (n_states, n_cells[, n_fields])."
        )
    if is_list and not labels:
        return Stack([(source, ()) for source in sources], is_list)
    return Stack([(s, (i,)) for s in sources for i in range(s.shape[0])], is_list, labels)


def _unlabel(label: Labelled, field_axis: bool | None, order: list[str] | None) -> Any:
    values, names = label.values, label.field_names
    if names and order and names != order and len(names) == len(order) > 1:
        if sorted(names) != sorted(order):
            raise ValueError(
                f"Expected the fields {order}, but got {names}. Rename or select them."
            )
        values = values[..., [names.index(name) for name in order]]
    if values.shape[-1] == 1 and not (label.has_fields if field_axis is None else field_axis):
        values = values[..., 0]
    return values if label.has_time else values[:, 0]
