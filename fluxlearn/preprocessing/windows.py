"""Short trajectories from long trajectories."""

from dataclasses import replace
from typing import Any

import numpy as np

from fluxlearn.preprocessing.transformer import as_xarray, check_axes, read_input
from fluxlearn.trajectories.labelled import Labelled
from fluxlearn.validation import check_count


def make_windows(
    X: Any,
    n_steps: int,
    *,
    stride: int | None = None,
    n_axes: int = 1,
    field_axis: bool | None = None,
) -> Any:
    """Cut evenly timed trajectories into windows, each to be predicted from its own first frame.

    Parameters
    ----------
    X : array-like of shape (n_times, *state) or (n, n_times, *state), or a list of trajectories
        One recording or several. No window spans two, and frames left over at the end are dropped.
    n_steps : int
        Frames after the first in each window.
    stride : int, optional
        Frames from one window's start to the next. By default ``n_steps``, so that each starts on
        the last frame of the one before. Overlapping windows leak between the folds of a search.
    n_axes : {1, 2}, default=1
        Space dimensions.
    field_axis : bool, optional
        Whether the last axis holds fields. Where the number of axes leaves that open, it does by
        default if it has fewer than 8 entries.

    Returns
    -------
    ndarray of shape (n_windows, n_steps + 1, *state)
        In order of time. A list if the grids differ, and xarrays for xarrays, with the times of
        the first window.
    """
    n_steps = check_count("n_steps", n_steps)
    stride = n_steps if stride is None else check_count("stride", stride)
    given = read_input(X, check_axes(n_axes), field_axis)
    if given.samples.labels and not given.timed:
        raise ValueError("X has no dimension of time to cut along. Rename it to 'time'.")
    trajectories = given.read() if given.timed else [np.concatenate(given.read())]
    if min(map(len, trajectories)) <= n_steps:
        raise ValueError(
            f"A window of n_steps={n_steps} needs {n_steps + 1} frames, but a trajectory has "
            f"{min(map(len, trajectories))}. Lower n_steps, or check that time comes before space."
        )
    cuts = [
        [frames[start : start + n_steps + 1] for start in range(0, len(frames) - n_steps, stride)]
        for frames in map(given.cast, trajectories)
    ]
    labels = given.samples.labels
    if labels:
        remaining = iter(cuts)
        parts = []
        for label in labels:
            values = np.concatenate([next(remaining) for _ in label.values])
            parts.append(as_xarray(values, _first_window(label, n_steps), labels[0].field_names))
        return parts if given.samples.is_list else parts[0]
    windows = [window for cut in cuts for window in cut]
    if len({window.shape for window in windows}) > 1:
        return [window.copy() for window in windows]
    return np.array(windows)


def _first_window(label: Labelled, n_steps: int) -> Labelled:
    if "t" not in label.coordinates:
        return label
    if not isinstance(label.dt(), float):
        raise ValueError(
            "The frames are unevenly timed, so the windows would not share one dt. Slice the "
            "trajectory into a list instead, as in [X.isel(time=slice(i, i + 10)) for i in ...]."
        )
    name, times = label.coordinates["t"]
    return replace(label, coordinates=label.coordinates | {"t": (name, times[: n_steps + 1])})
