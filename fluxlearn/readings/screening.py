"""Leaves out of the windows what cannot be the law's doing, and keeps a record of it."""

from dataclasses import dataclass, replace
from itertools import product
from math import ceil

import numpy as np
from numpy.typing import NDArray

from fluxlearn.readings import bad_readings, solver_faults
from fluxlearn.readings.breaks import frozen_frames, jumps
from fluxlearn.readings.noise import estimate_noise
from fluxlearn.readings.sample import Window, grouped, joined, usable
from fluxlearn.trajectories import fill_gaps

# Waves cross at most this many times the cells that a profile does on average, and some more.
FASTER, MORE = 2, 2
# A spike beside another shows only once that one is gone.
PASSES = 2
# The share of the readings, on each side, that may be wild.
TAIL = 0.01
HALO = "zeros in ghost cells, which you should cut off"


@dataclass(frozen=True)
class LeftOut:
    """One kind of bad reading.

    Attributes
    ----------
    kind : what they are, in the plural
    count : readings, or for a break in time frames
    trajectory, frame, cell, field : where the first one is
    value : what they read, if all read the same
    """

    kind: str
    count: int
    trajectory: int
    frame: int
    cell: tuple[int, ...] = ()
    field: int | None = None
    value: float | None = None

    def describe(self, names: list[str]) -> str:
        """A few words on what and where."""
        what = f"{self.count:,} {self.kind}" + ("" if self.value is None else f" of {self.value:g}")
        what += "" if self.field is None or len(names) == 1 else f" in {names[self.field]!r}"
        cell = f", cell {', '.join(map(str, self.cell))}" if self.cell else ""
        return f"{what} (first in trajectory {self.trajectory}, frame {self.frame}{cell})"


class _Screen:
    """Blanks readings in place: the windows hold copies."""

    def __init__(self, windows: list[Window], columns: NDArray | None) -> None:
        self.windows = windows
        self.columns = columns
        self.found: dict[tuple, LeftOut] = {}
        # Windows overlap, so each frame is counted for the first one that finds a fault in it.
        self.owners: dict[tuple, int] = {}

    def note(self, kind: str, window: Window, mask: NDArray, *which: float | None) -> None:
        """Count ``mask``, which is over frames or over frames and cells."""
        if mask.any():
            frame, *cell = np.argwhere(mask)[0].tolist()
            cell = cell if self.columns is None else self.columns[cell].tolist()
            place = tuple(np.add(cell, window.origin).tolist()) if cell else ()
            first = LeftOut(kind, 0, window.trajectory, int(window.frames[frame]), place, *which)  # type: ignore[arg-type]
            old = self.found.get((kind, *which), first)
            counts = mask.reshape(len(mask), -1).sum(1)
            start = int(window.frames[0])
            where = (kind, *which, window.trajectory, window.origin)
            new = [
                k
                for k in np.flatnonzero(counts)
                if self.owners.setdefault((*where, window.frames[k]), start) == start
            ]
            self.found[kind, *which] = replace(old, count=old.count + int(counts[new].sum()))

    def blank(
        self, kind: str, window: Window, mask: NDArray, field: int, value: float | None = None
    ) -> None:
        """Leave out the readings of one field where ``mask`` is set."""
        if not mask.any():
            return
        mask = mask & ~np.isnan(window.targets[..., field])
        self.note(kind, window, mask, field, value)
        window.targets[..., field][mask] = window.starts[..., field][mask] = np.nan

    def forget(self, marks: list[NDArray]) -> None:
        """Drop from the record what was first found in the marked frames of each window."""
        pairs = zip(self.windows, marks, strict=True)
        frames = {(w.trajectory, frame) for w, marked in pairs for frame in w.frames[marked]}
        self.found = {
            key: kind
            for key, kind in self.found.items()
            if (kind.trajectory, kind.frame) not in frames
        }

    def readings(self, field: int) -> NDArray:
        """All of one field."""
        return np.concatenate([window.targets[..., field].ravel() for window in self.windows])


def screen(
    windows: list[Window], columns: NDArray | None = None, given: tuple[int, ...] = ()
) -> tuple[list[Window], tuple[LeftOut, ...]]:
    """The windows with NaN for bad readings, cut at each break in time; and what was found.

    ``columns`` says which of the user's the windows hold, if they are sensors and not a grid.
    The ``given`` fields may do anything, so they are neither screened nor taken as evidence.
    """
    found = _Screen(windows, columns)
    fields = range(windows[0].targets.shape[-1])
    moving = [field for field in fields if field not in given]
    for field in moving:
        _blank_fill_values(found, field)
    if columns is None:
        _blank_halos(found, moving)
        blown = _blown_up(windows, moving)
        # Huge values in those frames are no fill values.
        found.forget(blown)
        windows = found.windows = _split(found, "frames after a solver blew up", blown)
    windows = found.windows = _split(
        found, "frozen frames", [frozen_frames(w.targets[..., moving]) for w in windows]
    )

    spread = np.array([_spread(found.readings(field)) * (field in moving) for field in fields])
    reach = _reach(windows, spread)
    for field in np.flatnonzero(spread).tolist():
        _blank_dropouts(found, field, spread[field], reach)
        _blank_spikes(found, field, spread[field], reach)
    scale = np.where(spread > 0, spread, 1)[moving]
    breaks = [jumps(w.targets[..., moving], w.times, scale) for w in windows]
    return _split(found, "jumps between joined runs", breaks, drop=False), tuple(
        found.found.values()
    )


def screen_inflow(windows: list[Window], column: int, field: int) -> tuple[LeftOut, ...]:
    """Blank the fill values of one column. It has no neighbours, and may run dry or flash."""
    own = [window.mapped(lambda values: values[:, column : column + 1]) for window in windows]
    found = _Screen(own, np.array([column]))
    _blank_fill_values(found, field)
    return tuple(found.found.values())


def _blank_fill_values(found: _Screen, field: int) -> None:
    for value in bad_readings.far_values(_thinned(found.readings(field))):
        for window in found.windows:
            found.blank("fill values", window, window.targets[..., field] == value, field, value)


def _blank_halos(found: _Screen, moving: list[int]) -> None:
    frames = [window.targets[..., moving] for window in found.windows]
    ends = product(range(frames[0].ndim - 2), (0, -1))
    for (axis, end), count in {side: solver_faults.halo(frames, *side) for side in ends}.items():
        if not count:
            continue
        for window in found.windows:
            mask = np.zeros(window.targets.shape[:-1], bool)
            np.moveaxis(mask, 1 + axis, 0)[:: end or 1][:count] = True
            for field in moving:
                found.blank(HALO, window, mask, field)


def _blown_up(windows: list[Window], moving: list[int]) -> list[NDArray]:
    """For each window, the frames that belong to the end of a run that blew up."""
    groups = grouped(windows)
    marks = []
    firsts = [solver_faults.spread_of(group[0].targets[0][..., moving]) for group in groups]
    spread = np.median(firsts, axis=0)
    for group in groups:
        run = joined(group)
        blown = run.frames[solver_faults.blown_up(run.targets[..., moving], spread)]
        marks += [np.isin(window.frames, blown) for window in group]
    return marks


def _blank_dropouts(found: _Screen, field: int, spread: float, reach: int) -> None:
    readings = found.readings(field)
    fields = [w.targets[..., field] for w in found.windows]
    for value in sorted({0.0, float(np.nanmin(readings)), float(np.nanmax(readings))}):
        # Loggers write round numbers.
        if value == round(value, 1) and np.count_nonzero(readings == value) > 2:
            tolerance = _tolerance([np.where(u == value, np.nan, u) for u in fields], spread)
            for window, u in zip(found.windows, fields, strict=True):
                mask = bad_readings.out_of_nowhere(u, value, tolerance, reach)
                found.blank("dropouts", window, mask, field, value)


def _blank_spikes(found: _Screen, field: int, spread: float, reach: int) -> None:
    tolerance = _tolerance([window.targets[..., field] for window in found.windows], spread)
    # Sensors are too far apart to show a wave's shape, which each of them sees in time.
    turned = np.asarray if found.columns is None else np.transpose
    filled = [_filled(window.targets[..., field], window.times) for window in found.windows]
    ranges = [(u.min(), u.max()) for u in map(bad_readings.local_median, map(turned, filled))]
    low, high = np.min(ranges) - tolerance, np.max(ranges) + tolerance
    for window, u in zip(found.windows, filled, strict=True):
        # A sensor that read only once or twice was filled level, and is not stuck.
        read = np.isfinite(window.targets[..., field]).sum(0) > 2
        dead = bad_readings.dead_sensors(u, tolerance) & read
        found.blank("readings of dead sensors", window, dead, field)
        for _ in range(PASSES):
            wild = (u < low) | (u > high)
            # A run on a grid may start from any state, however thin.
            wild[0] &= found.columns is not None
            alone = turned(bad_readings.spikes(turned(u), tolerance, reach, turned(wild)))
            # A real wave may pass a sensor within one frame.
            alone &= wild | (found.columns is None)
            if not alone.any():
                break
            found.blank("spikes", window, alone, field)
            u = _filled(window.targets[..., field], window.times)


def _tolerance(fields: list[NDArray], spread: float) -> float:
    noise = float(estimate_noise([u[..., None] for u in fields])[0])
    rounding = min(filter(None, map(bad_readings.resolution, fields)), default=0.0)
    return bad_readings.NOISE_LEVELS * noise + bad_readings.SPREAD_SHARE * spread + rounding


def _thinned(readings: NDArray) -> NDArray:
    """A sample that is quick to sort, with both tails whole."""
    sample = readings[:: max(len(readings) // 50_000, 1) | 1]
    if np.isnan(sample).all():
        return readings
    low, high = np.nanquantile(sample, [TAIL, 1 - TAIL])
    return np.concatenate(
        [sample[(sample >= low) & (sample <= high)], readings[(readings < low) | (readings > high)]]
    )


def _spread(readings: NDArray) -> float:
    """The standard deviation, with both tails held in."""
    sample = readings[:: max(len(readings) // 100_000, 1) | 1]
    sample = sample[~np.isnan(sample)]
    return (
        float(sample.clip(*np.quantile(sample, [TAIL, 1 - TAIL])).std() or sample.std())
        if len(sample)
        else 0.0
    )


def _filled(u: NDArray, times: NDArray) -> NDArray:
    u = np.ascontiguousarray(u)
    return np.nan_to_num(fill_gaps(u, tuple(range(u.ndim)), times)[0]) if np.isnan(u).any() else u


def _reach(windows: list[Window], spread: NDArray) -> int:
    """A generous bound on the cells that a wave crosses between frames."""
    moved = varied = 0.0
    for window in windows[:: max(len(windows) // 16, 1)]:
        for u in np.moveaxis(window.targets / np.where(spread > 0, spread, np.inf), -1, 0):
            u = bad_readings.local_median(_filled(u, window.times))
            moved += abs(np.diff(u, axis=0)).mean()
            varied += max(abs(np.diff(u, axis=axis)).mean() for axis in range(1, u.ndim))
    return (
        min(ceil(FASTER * moved / (varied or 1)), min(windows[0].targets.shape[1:-1]) // 2) + MORE
    )


def _split(found: _Screen, kind: str, breaks: list[NDArray], drop: bool = True) -> list[Window]:
    """Cut each window before its marked frames, and ``drop`` those. Lone frames are lost."""
    pieces = []
    for window, marked in zip(found.windows, breaks, strict=True):
        found.note(kind, window, marked)
        for frames in np.split(np.arange(len(marked)), np.flatnonzero(marked)):
            frames = frames[~marked[frames]] if drop else frames
            pieces.append(window.subset(frames))
    return usable(pieces)
