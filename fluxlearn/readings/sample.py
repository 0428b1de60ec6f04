"""A sample of bounded size from trajectories of any size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories import Trajectories, Trajectory
from fluxlearn.trajectories.spacing import frame_times

# Intervals in a window, unless rollouts are longer: the paper's L.
WINDOW_STEPS = 20
# A fit looks at no more values, or windows, than this, so its cost does not grow with the data.
MOST_VALUES, MOST_WINDOWS = 10_000_000, 1000
# Larger grids are cropped to this many cells, around a place where something happens.
MOST_CELLS = 128 * 128
# Values in all the stretches that are kept as examples.
EXAMPLE_VALUES = 1_000_000


@dataclass
class Window:
    """Consecutive frames of one trajectory, in the user's units, NaN in gaps.

    Attributes
    ----------
    starts, targets : ndarray of shape (n_frames, *cells, n_fields)
    times : ndarray of shape (n_frames,), from zero
    origin : the first cell's index in the trajectory, for each axis
    trajectory, frames : which trajectory it is from, and the numbers of its frames there
    """

    starts: NDArray
    targets: NDArray
    times: NDArray
    origin: tuple[int, ...]
    trajectory: int
    frames: NDArray

    def follows(self, other: "Window") -> bool:
        """Whether it goes on where ``other`` ends."""
        here, there = ((w.trajectory, w.origin) for w in (self, other))
        return here == there and bool(self.frames[0] == other.frames[-1])

    def mapped(self, change: Callable[[NDArray], NDArray]) -> "Window":
        """With ``change`` applied to its starts and its targets."""
        targets = change(self.targets)
        starts = targets if self.starts is self.targets else change(self.starts)
        return replace(self, starts=starts, targets=targets)

    def subset(self, frames: NDArray) -> "Window":
        """These of its frames, in order."""
        if len(frames) == len(self.frames):
            return self
        targets, times = self.targets[frames], self.times[frames]
        starts = targets if self.starts is self.targets else self.starts[frames]
        return Window(
            starts, targets, times - times[:1], self.origin, self.trajectory, self.frames[frames]
        )


def crop_width(n_axes: int) -> int:
    """The most cells that a window has along one axis."""
    return round(MOST_CELLS ** (1 / n_axes))


def read_windows(
    data: Trajectories, n_steps: int, rng: np.random.Generator, everything: bool = False
) -> list[Window]:
    """Cut trajectories into windows, and read a random share of them, or ``everything``.

    No interval is in two windows. A run is cut evenly into windows of at least ``n_steps``
    intervals; for ``everything`` into exactly ``n_steps``, and what is left.
    """
    cuts = [_cuts(target.n_frames - 1, n_steps, everything) for target in data.targets]
    counts = np.array([len(frames) - 1 for frames in cuts])
    ends = np.cumsum(counts)
    width = np.inf if everything else crop_width(len(data.dx))
    size = max(
        (np.diff(frames).max() + 1) * prod(min(n, width) for n in target.cells) * target.n_fields
        for target, frames in zip(data.targets, cuts, strict=True)
    )
    wanted = ends[-1] if everything else min(ends[-1], MOST_WINDOWS, max(MOST_VALUES // size, 2))
    windows = []
    for place in np.sort(rng.choice(ends[-1], int(wanted), replace=False)):
        number = int(np.searchsorted(ends, place, side="right"))
        start, target = data.starts[number], data.targets[number]
        k = place - ends[number] + counts[number]
        first = int(cuts[number][k])
        last = int(cuts[number][k + 1]) + 1
        region = _region(target, first, last, width, rng)
        targets = starts = start.read(first, last, region)
        if target is not start:
            targets = target.read(first, last, region)
        times = frame_times(data.intervals[number], first, last)
        origin = tuple(part.start for part in region)
        windows.append(Window(starts, targets, times, origin, number, np.arange(first, last)))
    return usable(windows)


def _cuts(n_intervals: int, n_steps: int, exact: bool) -> NDArray:
    """The frames at which the windows of one run begin and end."""
    if exact:
        return np.append(np.arange(0, max(n_intervals, 1), n_steps), n_intervals)
    return np.linspace(0, n_intervals, max(n_intervals // n_steps, 1) + 1).round().astype(int)


def usable(windows: list[Window]) -> list[Window]:
    """The windows without their empty frames, if they still have two, and show every field."""
    seen = (~np.isnan(w.targets).all(tuple(range(1, w.targets.ndim))) for w in windows)
    windows = [w.subset(np.flatnonzero(frames)) for w, frames in zip(windows, seen, strict=True)]
    windows = [w for w in windows if len(w.frames) > 1]
    windows = [w for w in windows if _sees_every_field(w.starts) and _sees_every_field(w.targets)]
    if not windows:
        raise ValueError(
            "Too little was observed: no stretch of the data has every field and two frames that "
            "are not all NaN. Check the mask, or drop the field that is missing."
        )
    return windows


def _sees_every_field(frames: NDArray) -> bool:
    return not any(np.isnan(frames[..., field]).all() for field in range(frames.shape[-1]))


def _region(
    trajectory: Trajectory, first: int, last: int, width: float, rng: np.random.Generator
) -> tuple[slice, ...]:
    if max(trajectory.cells) <= width:
        return tuple(slice(0, n) for n in trajectory.cells)
    change = np.nan_to_num(
        abs(trajectory.read(last - 1, last) - trajectory.read(first, first + 1))
    )[0]
    change = (change / (change.max(tuple(range(change.ndim - 1))) + 1e-300)).sum(-1) + 1e-12
    centre = np.unravel_index(
        rng.choice(change.size, p=change.ravel() / change.sum()), change.shape
    )
    sizes = [int(min(n, width)) for n in trajectory.cells]
    corners = np.clip(np.array(centre) - np.array(sizes) // 2, 0, np.subtract(change.shape, sizes))
    return tuple(slice(int(c), int(c) + size) for c, size in zip(corners, sizes, strict=True))


def grouped(windows: list[Window]) -> list[list[Window]]:
    """All windows, in groups that follow one another."""
    groups: list[list[Window]] = []
    for window in windows:
        if groups and window.follows(groups[-1][-1]):
            groups[-1].append(window)
        else:
            groups.append([window])
    return groups


def joined(group: list[Window]) -> Window:
    """The targets of windows that follow one another, as one."""
    first, *later = group
    values = np.concatenate([first.targets, *(w.targets[1:] for w in later)])
    times = np.cumsum(np.concatenate([[0], *(np.diff(w.times) for w in group)]))
    frames = np.concatenate([first.frames, *(w.frames[1:] for w in later)])
    return Window(values, values, times, first.origin, first.trajectory, frames)


def chains(windows: list[Window]) -> tuple[Window, ...]:
    """Some of the windows, evenly drawn, with those that follow one another joined."""
    size = sum(window.targets.size for window in windows)
    groups = grouped(windows)[:: -(-size // EXAMPLE_VALUES)]
    return tuple(joined(group[: 1 + EXAMPLE_VALUES // group[0].targets.size]) for group in groups)


def constant_fields(windows: list[Window]) -> tuple[int, ...]:
    """The fields that have one value throughout each window."""
    fields = range(windows[0].targets.shape[-1])
    return tuple(
        field
        for field in fields
        if all(
            np.nanmin(w.targets[..., field]) == np.nanmax(w.targets[..., field]) for w in windows
        )
    )


def changes_in_time(windows: list[Window], field: int) -> bool:
    """Whether any cell of a field has two values within one window."""
    values = (window.targets[..., field] for window in windows)
    return any((np.fmax.reduce(u) > np.fmin.reduce(u)).any() for u in values)


def typical_interval(windows: Sequence[Window]) -> float:
    """The median time between frames."""
    return float(np.median(np.concatenate([np.diff(window.times) for window in windows])))


def read_cells(windows: list[Window]) -> NDArray | None:
    """The cells of a line that were ever read, if at least half never were."""
    shapes = {(window.targets.shape[1:-1], window.origin) for window in windows}
    if len(shapes) > 1 or windows[0].targets.ndim != 3 or not np.isnan(windows[0].targets).any():
        return None
    seen = np.any([~np.isnan(window.targets).all((0, 2)) for window in windows], axis=0)
    return np.flatnonzero(seen) if 2 < seen.sum() <= (len(seen) + 1) / 2 else None


def golden_sequence(count: int) -> NDArray:
    """Numbers in ``[0, 1)``, a golden ratio apart: a stride in step with no period of the data."""
    return np.arange(count) * 0.6180339887 % 1


def thinned(size: int, most: int) -> NDArray:
    """The indices of ``size`` items, or of ``most`` from all over them if they are more."""
    return np.arange(size) if size <= most else (golden_sequence(most) * size).astype(int)
