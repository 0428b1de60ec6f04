"""What ``X`` and ``y`` mean in each call of an estimator."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.layout import Layout, Trajectories
from fluxlearn.trajectories.positions import (
    check_columns,
    check_positions,
    coordinate_positions,
    grid_spacing,
    uneven_positions,
)
from fluxlearn.trajectories.samples import Samples, as_samples
from fluxlearn.trajectories.spacing import check_dt, check_dx, merge_even, same_spacing
from fluxlearn.trajectories.trajectory import Trajectory
from fluxlearn.warn import warn

# More than this is a second space axis, or cells in the place of fields.
MAX_FIELDS = 24

LAYOUT = "(n_trajectories, n_times, n_cells[, n_fields])"


def for_training(
    X: Any,
    y: Any,
    dx: Any,
    dt: Any,
    field_names: Any,
    positions: Any = None,
    at_sensors: bool = False,
) -> tuple[Trajectories, Layout]:
    """Read the arguments of ``fit``. ``at_sensors``, even the cells of a line have positions."""
    samples = as_samples(X, "X")
    names = _check_names(field_names)
    label = samples.labels[0] if samples.labels else None
    labels = (label and label.field_names) or names
    if names and names != labels and sorted(names) == sorted(labels):
        # The data's own names in another order choose that order; other names only rename.
        samples = as_samples(X, "X", None, names)
        labels = names
    has_fields = label.has_fields if label else None
    futures = None if y is None else as_samples(y, "y", has_fields, labels, samples.columns)
    if positions is not None and dx is not None:
        raise ValueError("Pass either dx, for even cells, or positions, for sensors; not both.")
    surveyed = (
        positions is None and dx is None and (positions := uneven_positions(samples)) is not None
    )
    if positions is not None:
        positions = check_positions(positions)
        dx = grid_spacing(positions)
    found_dx = (samples.dx() or (futures.dx() if futures else None)) if dx is None else None
    n_axes = label.values.ndim - 3 if label else 1
    spacing = (found_dx or (1.0,) * n_axes) if dx is None else check_dx(dx)
    if label and len(spacing) != n_axes:
        raise ValueError(f"dx={dx!r}, but X has {n_axes} space dimension(s).")

    timed = label.has_time if label else holds_trajectories(samples, futures)
    field_axis = _has_field_axis(samples, futures, timed, len(spacing))
    found_dt = samples.intervals(futures) if dt is None else []
    from_coordinates = any(interval is not None for interval in found_dt)
    if from_coordinates and any(interval is None for interval in found_dt):
        raise ValueError(
            "Only some trajectories have two or more frames with times. Give them to all, or "
            "pass dt=."
        )
    given = 1.0 if dt is None else check_dt(dt)
    intervals = found_dt if from_coordinates else [merge_even(given)] * len(samples.items)
    data = _assemble(samples, futures, timed, field_axis, spacing, intervals)
    if not timed:
        data.starts = data.targets
    if at_sensors and positions is None and len(spacing) == 1:
        centres = (np.arange(data.starts[0].cells[0]) + 0.5) * spacing[0]
        coordinates = coordinate_positions(samples) if found_dx else None
        positions = check_positions(centres if coordinates is None else coordinates)
    if positions is not None:
        check_columns(positions, [start.cells for start in data.starts])
        data.positions = tuple(positions.tolist())
    n_fields = _count_fields(data, samples, names)
    frames = [trajectory.n_frames for trajectory in data.targets]
    _check_frames(frames, given, data.is_list)
    longest = data.intervals[int(np.argmax(frames))]
    read_off = {"dx": found_dx or surveyed, "dt": from_coordinates}
    return data, Layout(
        dx=spacing,
        dt=longest if isinstance(longest, float) else tuple(longest.tolist()),
        n_fields=n_fields,
        field_axis=field_axis,
        field_names=tuple(names or labels) or None,
        n_steps=max(frames) - 1,
        flat=futures is not None and futures.rank == 1,
        labels=tuple(labels),
        labelled=label is not None,
        coordinates=tuple(name for name in read_off if read_off[name]),
        positions=data.positions,
        columns=samples.columns,
    )


def for_prediction(X: Any, y: Any, layout: Layout, dx: Any = None) -> Trajectories:
    """Read the arguments of ``predict`` or ``score``.

    Coordinates count only where they did in training: otherwise their units may not be the model's.
    """
    samples = as_samples(X, "X", layout.field_axis, list(layout.labels), layout.columns)
    futures = None
    if y is not None:
        futures = as_samples(y, "y", layout.field_axis, list(layout.labels), samples.columns)
    n_axes = len(layout.dx)
    state_rank = n_axes + layout.field_axis
    timed = samples.rank > state_rank
    if samples.labels and samples.labels[0].values.ndim - 3 != n_axes:
        raise ValueError(f"This model has {n_axes} space dimension(s), and X has another number.")
    mislabelled = any(label.has_time != timed for label in samples.labels)
    if samples.rank - state_rank not in (0, 1) or mislabelled:
        state = "n_cells" if n_axes == 1 else "nx, ny"
        if layout.field_axis:
            state += f", {layout.n_fields}"
        raise ValueError(
            f"X has shape {samples.shape}, but this model has {layout.n_fields} field(s) and takes "
            f"states (n, {state}) or trajectories (n, n_times, {state}). For one state pass "
            "X[None]."
        )
    spacing = layout.dx if dx is None else check_dx(dx)
    if len(spacing) != n_axes:
        raise ValueError(f"dx needs {n_axes} spacing(s), as in training; got {spacing}.")
    if layout.positions:
        _check_sensors(samples, layout, spacing)
        spacing = layout.dx
    found_dx = (
        samples.dx() if dx is None and "dx" in layout.coordinates and not layout.positions else None
    )
    if found_dx and not same_spacing(found_dx, spacing):
        spacing = found_dx
    found_dt = (
        samples.intervals(futures) if "dt" in layout.coordinates else [None] * len(samples.items)
    )
    if samples.labels and not layout.labelled and not layout.positions:
        _warn_of_other_coordinates(samples, spacing, layout.intervals)
    intervals = [layout.intervals if interval is None else interval for interval in found_dt]
    data = _assemble(samples, futures, timed, layout.field_axis, spacing, intervals)
    _check_fields(data, layout.n_fields)
    if layout.positions:
        check_columns(layout.positions, [start.cells for start in data.starts])
    return replace(data, positions=layout.positions)


def _check_sensors(samples: Samples, layout: Layout, spacing: tuple[float, ...]) -> None:
    found = coordinate_positions(samples) if "dx" in layout.coordinates else None
    moved = found is not None and not (
        len(found) == len(layout.positions)
        and np.allclose(found, layout.positions, rtol=1e-6, atol=1e-3 * layout.dx[0])
    )
    own = spacing == layout.dx or np.allclose(abs(np.diff(layout.positions)), spacing, atol=0)
    if moved or not own:
        raise ValueError(
            "This model was fitted with positions or a flux_field, and reads X at those sensors "
            "alone: it takes no other dx or coordinates. For other places use "
            "estimate_state(X, positions=...)."
        )


def _warn_of_other_coordinates(
    samples: Samples, dx: tuple[float, ...], dt: float | NDArray
) -> None:
    pairs = [(samples.dx(), dx), *((label.dt(), dt) for label in samples.labels)]
    if any(found is not None and not same_spacing(found, used) for found, used in pairs):
        warn(
            f"The coordinates of X disagree with dx={dx} and dt={dt}, and are ignored: the model "
            "was fitted on bare arrays, perhaps in other units. Pass dx= and times= to predict."
        )


def _has_field_axis(samples: Samples, futures: Samples | None, timed: bool, n_axes: int) -> bool:
    state_rank = samples.rank - timed
    if futures is None and (not timed or state_rank < n_axes):
        cells = ("n_cells", "nx, ny")[n_axes - 1]
        raise ValueError(
            f"X of shape {samples.shape} is ambiguous: it could be one trajectory or a set of "
            f"states. For one trajectory (n_times, {cells}) pass X[None]; for states pass their "
            "futures as y."
        )
    if state_rank - n_axes not in (0, 1):
        raise ValueError(
            f"X has shape {samples.shape}, which does not fit {n_axes} space dimension(s). "
            f"Expected {LAYOUT}; for a two-dimensional grid pass dx=(dx, dy)."
        )
    return state_rank > n_axes


def _check_names(names: Any) -> list[str]:
    if names is None:
        return []
    names = [str(name) for name in ([names] if np.isscalar(names) else names)]
    if len(set(names)) < len(names):
        raise ValueError(f"field_names must be distinct; got {names}.")
    return names


def _count_fields(data: Trajectories, samples: Samples, names: list[str]) -> int:
    n_fields = data.starts[0].n_fields
    if n_fields > MAX_FIELDS:
        raise ValueError(
            f"X has shape {samples.shape}, which reads as {n_fields} fields (at most "
            f"{MAX_FIELDS}). Fields go last: {LAYOUT}. For a two-dimensional grid pass dx=(dx, dy)."
        )
    _check_fields(data, n_fields)
    if names and len(names) != n_fields:
        raise ValueError(
            f"field_names has {len(names)} names, but the data has {n_fields} field(s)."
        )
    return n_fields


def _check_fields(data: Trajectories, expected: int) -> None:
    for number, trajectory in enumerate(data.starts):
        if trajectory.n_fields != expected:
            raise ValueError(
                f"Expected {expected} fields on the last axis, but item {number} of X has "
                f"{trajectory.n_fields}: its states have shape {trajectory.state_shape}."
            )


def _check_frames(frames: list[int], dt: float | NDArray, is_list: bool) -> None:
    if min(frames) < 2:
        raise ValueError(
            f"Trajectory {np.argmin(frames)} has one frame, and at least two frames are needed to "
            f"see anything move. Expected {LAYOUT}."
        )
    if isinstance(dt, float) or len(dt) == max(frames) - 1:
        return
    # A fold of a list may lack its longest trajectory, and so leave intervals over.
    like_times = len(dt) == max(frames) and (np.diff(dt) > 0).all()
    if len(dt) < max(frames) or like_times or not is_list:
        raise ValueError(
            f"dt has {len(dt)} entries, but {max(frames)} frames have {max(frames) - 1} "
            "intervals. Pass dt=np.diff(times), not the times."
        )


def _assemble(
    samples: Samples,
    futures: Samples | None,
    timed: bool,
    field_axis: bool,
    spacing: tuple[float, ...],
    intervals: list[Any],
) -> Trajectories:
    starts = samples.trajectories(timed, field_axis)
    targets = starts if futures is None else join(starts, futures, timed)
    single = all(
        source.dtype.kind == "f" and source.dtype.itemsize <= 4 for source, _ in samples.items
    )
    return Trajectories(starts, targets, intervals, spacing, timed, samples.is_list, single)


def holds_trajectories(samples: Samples, futures: Samples | None) -> bool:
    """Whether ``X`` holds trajectories and not states, going by the shape of ``y``."""
    if futures is None:
        return True
    if futures.rank > 1:
        return futures.rank == samples.rank
    # A flat y is one frame shorter than a trajectory, and a whole number of states long.
    return samples.rank > 1 and futures.shapes[0][0] < prod(samples.shapes[0])


def join(starts: list[Trajectory], futures: Samples, timed: bool) -> list[Trajectory]:
    """Each item of ``y`` behind the first frame of its item of ``X``."""
    if len(futures.items) != len(starts):
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {len(starts)} and {len(futures.items)}."
        )
    targets = []
    for start, (source, index), shape in zip(starts, futures.items, futures.shapes, strict=True):
        if len(shape) == 1 and shape[0] % prod(start.state_shape) == 0:
            source = source[index].reshape(-1, *start.state_shape)
            index = ()
        target = replace(start, source=source, index=index, first=start)
        if target.state_shape != start.state_shape or (timed and target.n_frames != start.n_frames):
            frames = start.n_frames - 1 if timed else "n_steps"
            raise ValueError(
                "y holds the frames after the first, as in U[:, 1:]. Expected items of shape "
                f"({frames}, {', '.join(map(str, start.state_shape))}), or flat; got {shape}. "
                "One frame after each state is U[:, 1:2], not U[:, 1]."
            )
        targets.append(target)
    return targets
