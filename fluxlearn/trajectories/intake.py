"""What ``X`` and ``y`` mean in each call of an estimator."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.recording import Recording
from fluxlearn.trajectories.spacing import check_dt, check_dx
from fluxlearn.trajectories.stack import Stack, as_stack

# More than this is a second space axis, or cells in the place of fields.
MAX_FIELDS = 24

LAYOUT = "(n_trajectories, n_times, n_cells[, n_fields])"


@dataclass(frozen=True)
class Layout:
    """How the training data was arranged, which predictions then follow.

    Attributes
    ----------
    dx : one spacing per axis
    dt : one interval, or uneven ones
    n_fields : int
    field_axis : whether states end in an axis of fields
    field_names : the names that the data or the user gave, if any
    n_steps : frames after the first in the longest trajectory
    flat : whether ``y`` was flat
    """

    dx: tuple[float, ...]
    dt: float | tuple[float, ...]
    n_fields: int
    field_axis: bool
    field_names: tuple[str, ...] | None
    n_steps: int
    flat: bool

    @property
    def intervals(self) -> float | NDArray:
        """``dt`` as a number or an array."""
        return self.dt if isinstance(self.dt, float) else np.array(self.dt)


@dataclass
class Recordings:
    """Checked input.

    Attributes
    ----------
    starts : the trajectories of ``X``; states are trajectories of one frame
    targets : ``y`` behind the first frame of ``X``, or ``starts`` again without a ``y``
    intervals : the ``dt`` of each
    dx : one spacing per axis
    timed : whether ``X`` held trajectories
    is_list, single_precision : whether ``X`` was a list, and float32
    """

    starts: list[Recording]
    targets: list[Recording]
    intervals: list[float | NDArray]
    dx: tuple[float, ...]
    timed: bool
    is_list: bool
    single_precision: bool


def for_training(X: Any, y: Any, dx: Any, dt: Any, field_names: Any) -> tuple[Recordings, Layout]:
    """Read the arguments of ``fit``."""
    stack = as_stack(X, "X")
    label = stack.labels[0] if stack.labels else None
    names = _check_names(field_names) or (label.field_names if label else None)
    has_fields = label.has_fields if label else None
    futures = None if y is None else as_stack(y, "y", has_fields, label and label.field_names)
    spacing = None if dx is None else check_dx(dx)
    spacing = spacing or _common_dx(stack) or (1.0,) * (label.values.ndim - 3 if label else 1)
    if label and len(spacing) != label.values.ndim - 3:
        raise ValueError(f"dx={dx!r}, but X has {label.values.ndim - 3} space dimension(s).")

    timed = label.has_time if label else _holds_trajectories(stack, futures)
    state_rank = stack.rank - timed
    if y is None and (not timed or state_rank < len(spacing)):
        raise _ambiguous(stack, len(spacing))
    if state_rank - len(spacing) not in (0, 1):
        raise ValueError(
            f"X has shape {stack.shape}, which does not fit {len(spacing)} space dimension(s). "
            f"Expected {LAYOUT}; for a two-dimensional grid pass dx=(dx, dy)."
        )
    field_axis = state_rank > len(spacing)
    data = _assemble(stack, futures, timed, field_axis, spacing, dt, 1.0)
    if not timed:
        data.starts = data.targets
    n_fields = data.starts[0].n_fields
    if n_fields > MAX_FIELDS:
        raise ValueError(
            f"X has shape {stack.shape}, which reads as {n_fields} fields (at most {MAX_FIELDS}). "
            f"Fields go last: {LAYOUT}. For a two-dimensional grid pass dx=(dx, dy)."
        )
    _check_fields(data, n_fields)
    if names and len(names) != n_fields:
        raise ValueError(
            f"field_names has {len(names)} names, but the data has {n_fields} field(s)."
        )
    frames = [recording.n_frames for recording in data.targets]
    if min(frames) < 2:
        raise ValueError(
            f"Trajectory {np.argmin(frames)} has one frame, and at least two frames are needed to "
            f"see anything move. Expected {LAYOUT}."
        )
    longest = data.intervals[int(np.argmax(frames))]
    if not isinstance(longest, float) and len(longest) != max(frames) - 1:
        raise ValueError(
            f"dt has {len(longest)} entries, but {max(frames)} frames have {max(frames) - 1} "
            "intervals. Pass dt=np.diff(times), not the times."
        )
    flat = futures is not None and futures.rank == 1
    steps = longest if isinstance(longest, float) else tuple(longest.tolist())
    names_ = tuple(names) if names else None
    return data, Layout(spacing, steps, n_fields, field_axis, names_, max(frames) - 1, flat)


def for_prediction(X: Any, y: Any, layout: Layout, dx: Any = None, dt: Any = None) -> Recordings:
    """Read the arguments of ``predict`` or ``score``.

    A ``dx`` or ``dt`` of None comes from the coordinates of ``X``, else from the training data.
    """
    names = list(layout.field_names or ())
    stack = as_stack(X, "X", layout.field_axis, names)
    futures = None if y is None else as_stack(y, "y", layout.field_axis, names)
    state_rank = len(layout.dx) + layout.field_axis
    if stack.rank - state_rank not in (0, 1):
        state = ("n_cells", "nx, ny")[
            len(layout.dx) - 1
        ] + f", {layout.n_fields}" * layout.field_axis
        raise ValueError(
            f"X has shape {stack.shape}, but this model has {layout.n_fields} field(s) and takes "
            f"states (n, {state}) or trajectories (n, n_times, {state}). For one state pass X[None]."
        )
    spacing = (_common_dx(stack) or layout.dx) if dx is None else check_dx(dx)
    if len(spacing) != len(layout.dx):
        raise ValueError(f"dx needs {len(layout.dx)} spacing(s), as in training; got {spacing}.")
    timed = stack.rank > state_rank
    data = _assemble(stack, futures, timed, layout.field_axis, spacing, dt, layout.intervals)
    _check_fields(data, layout.n_fields)
    return data


def _ambiguous(stack: Stack, n_axes: int) -> ValueError:
    cells = ("n_cells", "nx, ny")[n_axes - 1]
    return ValueError(
        f"X of shape {stack.shape} is ambiguous: it could be one trajectory or a set of states. "
        f"For one trajectory (n_times, {cells}) pass X[None]; for states pass their futures as y."
    )


def _holds_trajectories(stack: Stack, futures: Stack | None) -> bool:
    if futures is None:
        return True
    if futures.rank > 1:
        return futures.rank == stack.rank
    # A flat y is one frame shorter than a trajectory, and a whole number of states long.
    return stack.rank > 1 and futures.shapes[0][0] < prod(stack.shapes[0])


def _check_names(names: Any) -> list[str] | None:
    if names is None:
        return None
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(set(names)) < len(names):
        raise ValueError(f"field_names must be distinct; got {names}.")
    return names


def _check_fields(data: Recordings, expected: int) -> None:
    for number, recording in enumerate(data.starts):
        if recording.n_fields != expected:
            raise ValueError(
                f"Expected {expected} fields on the last axis, but item {number} of X has "
                f"{recording.n_fields}: its states have shape {recording.state_shape}."
            )


def _common_dx(stack: Stack) -> tuple[float, ...] | None:
    spacings = [spacing for label in stack.labels if (spacing := label.dx())]
    if not all(np.allclose(spacing, spacings[0], rtol=1e-4, atol=0) for spacing in spacings):
        raise ValueError(
            f"The trajectories have different grid spacings, {sorted(set(spacings))[:4]}. Bring "
            "them to one, for example with fluxlearn.preprocessing.Coarsener."
        )
    return spacings[0] if spacings else None


def _assemble(
    stack: Stack,
    futures: Stack | None,
    timed: bool,
    field_axis: bool,
    spacing: tuple[float, ...],
    dt: Any,
    fallback: float | NDArray,
) -> Recordings:
    starts = stack.recordings(timed, field_axis)
    targets = starts if futures is None else _join(starts, futures, timed)
    intervals = [fallback if dt is None else check_dt(dt)] * len(starts)
    if dt is None and stack.labels:
        found = _labelled_intervals(stack, None if timed else futures)
        intervals = [fallback if interval is None else interval for interval in found]
    single = all(
        source.dtype.kind == "f" and source.dtype.itemsize <= 4 for source, _ in stack.items
    )
    return Recordings(starts, targets, intervals, spacing, timed, stack.is_list, single)


def _labelled_intervals(stack: Stack, futures: Stack | None) -> list[float | NDArray | None]:
    labels = stack.labels
    if futures is not None and len(futures.labels) == len(labels):
        labels = [future.after(label) for label, future in zip(labels, futures.labels, strict=True)]
    return [interval for label in labels for interval in [label.dt()] * len(label.values)]


def _join(starts: list[Recording], futures: Stack, timed: bool) -> list[Recording]:
    if len(futures.items) != len(starts):
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {len(starts)} and {len(futures.items)}."
        )
    targets = []
    for start, (source, index), shape in zip(starts, futures.items, futures.shapes, strict=True):
        if len(shape) == 1 and shape[0] % prod(start.state_shape) == 0:
            source, index = source[index].reshape(-1, *start.state_shape), ()
        target = replace(start, source=source, index=index, first=start)
        if target.state_shape != start.state_shape or (timed and target.n_frames != start.n_frames):
            frames = start.n_frames - 1 if timed else "n_steps"
            raise ValueError(
                "y holds the frames after the first, as in U[:, 1:]. Expected items of shape "
                f"({frames}, {', '.join(map(str, start.state_shape))}), or flat; got {shape}."
            )
        targets.append(target)
    return targets
