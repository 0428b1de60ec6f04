"""Input of a transformer in one form, and the way back to the form it came in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from fluxlearn.readings.bad_readings import fill_values
from fluxlearn.trajectories import Trajectory
from fluxlearn.trajectories.arrays import ends_in_fields
from fluxlearn.trajectories.intake import MAX_FIELDS
from fluxlearn.trajectories.labelled import Labelled
from fluxlearn.trajectories.samples import Samples, as_samples


class StatelessTransformer(TransformerMixin, BaseEstimator):
    """Base of the transformers, which need no ``fit``. It only notes the order of named columns."""

    _columns: tuple[str, ...] = ()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        tags.requires_fit = False
        return tags


@dataclass
class TransformerInput:
    """States or trajectories.

    Attributes
    ----------
    trajectories : one per item; a state has one frame
    timed : whether the items are trajectories
    samples : how they came
    """

    trajectories: list[Trajectory]
    timed: bool
    samples: Samples

    def read(self) -> list[NDArray]:
        """A float64 copy of each item, ``(n_frames, *cells, n_fields)``."""
        return [trajectory.read(0, trajectory.n_frames) for trajectory in self.trajectories]

    def cast(self, frames: NDArray) -> NDArray:
        """``frames`` in the precision of the input, and with its axis of fields or none."""
        kinds = [source.dtype for source, _ in self.samples.items]
        single = all(kind.kind == "f" and kind.itemsize <= 4 for kind in kinds)
        frames = frames if self.trajectories[0].field_axis else frames[..., 0]
        return frames.astype(np.float32 if single else np.float64, copy=False)

    def rebuild(self, items: list[NDArray], labels: list[Labelled] | None = None) -> Any:
        """New ``items`` as an array, a list or xarrays, like the input; ``labels`` replace its."""
        items = [self.cast(item if self.timed else item[0]) for item in items]
        if not self.samples.labels:
            return items if self.samples.is_list else np.array(items)
        labels = labels or self.samples.labels
        stops = np.cumsum([len(label.values) for label in labels])
        parts = [
            # Intake has put every item's fields in the order of the first.
            as_xarray(
                np.array(items[stop - len(label.values) : stop]), label, labels[0].field_names
            )
            for label, stop in zip(labels, stops, strict=True)
        ]
        return parts if self.samples.is_list else parts[0]


def keeping_fill_values(convert: Callable[[NDArray], NDArray], frames: NDArray) -> NDArray:
    """``convert(frames)``. What is computed from a value such as -999 is that value again.

    The model then knows it for a fill value, as it would without a transformer before it.
    """
    fills = np.stack([fill_values(field) for field in np.moveaxis(frames, -1, 0)], axis=-1)
    result = convert(frames)
    if fills.any():
        touched = np.isnan(convert(np.where(fills, np.nan, frames))) & ~np.isnan(result)
        result[touched] = frames[fills][0]
    return result


def check_axes(n_axes: Any) -> int:
    """The number of space dimensions."""
    if n_axes not in (1, 2):
        raise ValueError(f"n_axes is the number of space dimensions, 1 or 2; got {n_axes!r}.")
    return int(n_axes)


def read_input(
    X: Any,
    n_axes: int,
    field_axis: bool | None,
    order: list[str] | None = None,
    columns: tuple[str, ...] = (),
) -> TransformerInput:
    """Tell states from trajectories. An xarray says so itself, and its fields take ``order``."""
    samples = as_samples(X, "X", None, order, columns)
    if samples.labels:
        n_axes = samples.labels[0].values.ndim - 3
        timed = samples.labels[0].has_time
        return TransformerInput(
            samples.trajectories(timed, samples.rank - timed > n_axes), timed, samples
        )
    spare = samples.rank - n_axes
    if field_axis is None and spare == 2 and samples.shape[-1] <= MAX_FIELDS:
        field_axis = True
    has_fields = ends_in_fields(samples.shapes[0], n_axes, field_axis)
    if spare - has_fields not in (0, 1):
        state = ("n_cells", "nx, ny")[n_axes - 1] + "[, n_fields]"
        raise ValueError(
            f"X has shape {samples.shape}, but with {n_axes} space dimension(s) it needs states "
            f"(n, {state}) or trajectories (n, n_times, {state}). For one of them pass X[None]; "
            "for two dimensions set n_axes=2, or give Coarsener a pair of factors."
        )
    timed = spare - has_fields == 1
    return TransformerInput(samples.trajectories(timed, has_fields), timed, samples)


def as_xarray(values: NDArray, label: Labelled, field_names: list[str] | None) -> Any:
    """``(run, [time,] *cells[, field])`` with the coordinates that give the spacings."""
    import xarray

    dims = ["run", *["time"] * label.has_time, *"xy"[: label.values.ndim - 3]]
    coordinates: dict[str, Any] = {
        "time" if role == "t" else role: points if role != "t" or label.has_time else points[0]
        for role, (_, points) in label.coordinates.items()
    }
    if values.ndim == len(dims):
        return xarray.DataArray(values, coordinates, dims, field_names[0] if field_names else None)
    named = {"field": field_names} if field_names else {}
    return xarray.DataArray(values, coordinates | named, [*dims, "field"])
