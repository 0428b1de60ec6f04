"""The readings of all runs, one after the other, and the line on which they were taken."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.readings.boundaries import find_boundaries
from fluxlearn.readings.noise import estimate_noise
from fluxlearn.readings.sample import (
    WINDOW_STEPS,
    Window,
    changes_in_time,
    grouped,
    joined,
    read_cells,
    thinned,
    typical_interval,
    usable,
)
from fluxlearn.readings.screening import LeftOut, screen, screen_inflow
from fluxlearn.readings.sensors import Observation
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.trajectories.spacing import frame_times

# The readings that stand for all, as at which wave speeds are looked at.
N_VALUES = 512
# No more readings than this are read, in stretches of this many windows from all over the data.
MOST_READINGS, STRETCH = 400_000, 50


@dataclass(frozen=True)
class Record:
    """What is known before anything is fitted.

    Attributes
    ----------
    runs : unbroken stretches of the data, without bad readings
    positions : of each column
    period : the length of a ring, or None
    sides : the boundaries that the user's model will have
    instrument : an observation whose places are the positions less the lowest
    columns : which of the user's columns these are
    n_cells : of the user's grid, if the model is to run on that and not on one of its own
    faults : a sentence on each sensor that was found to be wrong
    """

    runs: tuple[Window, ...]
    positions: NDArray
    period: float | None
    sides: tuple[str, str]
    instrument: Observation
    columns: NDArray
    left_out: tuple[LeftOut, ...]
    n_cells: int = 0
    faults: tuple[str, ...] = ()

    @cached_property
    def readings(self) -> NDArray:
        """``(n_frames, n_columns, n_fields)``, NaN in gaps."""
        return np.concatenate([run.targets for run in self.runs])

    @cached_property
    def times(self) -> NDArray:
        """Of each frame, from the start of its run."""
        return np.concatenate([run.times for run in self.runs])

    @cached_property
    def spans(self) -> list[NDArray]:
        """The numbers of each run's frames."""
        return np.split(np.arange(len(self.times)), np.flatnonzero(self.times == 0)[1:])

    @cached_property
    def frame(self) -> float:
        """The typical time between frames."""
        return typical_interval(self.runs)

    @cached_property
    def step(self) -> float:
        """The typical time between two readings of one sensor, which may read in turns."""
        read = ~np.isnan(self.readings[..., self.field])
        steps = np.concatenate([np.diff(self.times[column]) for column in read.T])
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else self.frame

    @cached_property
    def windows(self) -> NDArray:
        """The window of each frame. The first frame of a run has none, and gets -1."""
        length = WINDOW_STEPS * max(round(self.step / self.frame / 4), 1)
        numbers = np.full(len(self.times), -1)
        for span in self.spans:
            numbers[span[1:]] = numbers.max() + 1 + np.arange(len(span) - 1) // length
        return numbers

    @cached_property
    def filled(self) -> NDArray:
        """``readings`` with each gap bridged in time, unless a sensor never read in that run."""
        filled = self.readings.copy()
        for span in self.spans:
            for column, field in np.argwhere(np.isnan(filled[span]).any(0)):
                series = filled[span, column, field]
                times = self.times[span]
                if (seen := ~np.isnan(series)).any():
                    filled[span, column, field] = np.interp(times, times[seen], series[seen])
        return filled

    @property
    def field(self) -> int:
        """The field that a simulation follows: the state, or else the flux."""
        return self.instrument.law_fields[self.instrument.state]

    @property
    def flux_alone(self) -> bool:
        """Whether the flux is all that is read."""
        return self.instrument.flux_field == self.field

    @property
    def has_pairs(self) -> bool:
        """Whether the flux is read beside the state."""
        return self.instrument.flux_field not in (None, self.field)

    @cached_property
    def changing(self) -> tuple[int, ...]:
        """The given fields of the law that change with time."""
        fields = self.instrument.law_fields
        runs = [run.mapped(lambda values: values[:, self.sensors]) for run in self.runs]
        return tuple(k for k in self.instrument.still if changes_in_time(runs, fields[k]))

    @property
    def sensors(self) -> NDArray:
        """The columns that tell the state, from low places to high ones."""
        order = np.argsort(self.instrument.places)
        return order[~np.isin(order, self.instrument.inflows + self.instrument.ignored)]

    @property
    def entering(self) -> int:
        """The direction, 1 or -1, in which waves come in if only one end is given; otherwise 0."""
        return (self.sides[0] == "observed") - (self.sides[1] == "observed")

    @property
    def length(self) -> float:
        """Of the ring, or from the first sensor to the last."""
        return self.period or float(np.ptp(self.positions))

    @property
    def gap(self) -> float:
        """The mean distance between sensors."""
        return float(np.ptp(self.positions)) / (
            len(self.positions) - len(self.instrument.inflows) - 1
        )

    def corrected(self, readings: NDArray) -> NDArray:
        """Readings without their gains and offsets, and NaN for sensors that are ignored."""
        plain = replace(self.instrument, flux_field=None, inflows=())
        return plain.corrected(readings)

    def some_values(self) -> NDArray:
        """``(n, n_fields)``: corrected readings from all over the record."""
        values = self.corrected(self.filled)[:, self.sensors].reshape(-1, self.readings.shape[2])
        values = values[~np.isnan(values[:, self.instrument.law_fields]).any(1)]
        if not len(values):
            raise ValueError(
                "No sensor reads both the state and the given_fields. Give them there."
            )
        return values[thinned(len(values), N_VALUES)]

    def some_states(self) -> NDArray:
        """Those of ``some_values`` that are fields of the law."""
        return self.some_values()[:, self.instrument.law_fields]

    def as_passed(self, readings: NDArray) -> NDArray:
        """``readings`` in the columns that the user's model reads."""
        if not self.n_cells:
            return readings
        whole = np.full((len(readings), self.n_cells, readings.shape[2]), np.nan)
        whole[:, self.columns] = readings
        return whole

    def mended(self, fault: str, **changes: Any) -> "Record":
        """With a fault noted, and the changes to the instrument that make up for it."""
        instrument = replace(self.instrument, **changes)
        return replace(self, instrument=instrument, faults=(*self.faults, fault))

    def name(self, column: int) -> str:
        """How a user finds this column."""
        return f"column {self.columns[column]} (at {self.positions[column]:g})"


def is_record(data: Trajectories, settings: Settings) -> bool:
    """Whether one field moves past sensors, in one of the package's own fluxes."""
    if settings.flux_field is not None or settings.inflows:
        return True
    one_field = data.starts[0].n_fields + settings.hidden_fields == 1 and settings.conserved != ()
    if not (one_field and settings.model in ("structured", "symbolic")):
        return False
    return bool(data.positions) or _is_fed_and_sparse(data, settings)


def _is_fed_and_sparse(data: Trajectories, settings: Settings) -> bool:
    """Whether waves come in through the end of an even line, most of whose cells never read."""
    if "observed" not in settings.sides[0]:
        return False
    first = data.targets[0]
    if len(first.cells) > 1 or np.isnan(first.read(0, 1)).mean() < 1 / 3:
        return False
    return len({run.cells for run in data.targets}) == 1 and read_cells(_windows(data)) is not None


def read_record(data: Trajectories, settings: Settings) -> Record:
    """Read, screen and join the data of sensors."""
    windows = _windows(data)
    positions = np.array(data.positions)
    columns = np.arange(len(positions)) if data.positions else read_cells(windows)
    assert columns is not None
    if not data.positions:
        positions = (columns + 0.5) * data.dx[0]
    inflows = settings.inflows
    order = np.array([k for k in np.argsort(positions) if k not in inflows])
    line = [window.mapped(lambda values: values[:, columns[order]]) for window in windows]
    places = tuple((positions - positions.min()).tolist())
    instrument = Observation(
        places,
        0,
        False,
        inflows=inflows,
        flux_field=settings.flux_field,
        given_fields=settings.given,
    )
    left_out: tuple[LeftOut, ...] = ()
    if settings.screening:
        line, left_out = screen(line, columns[order], settings.given)
        for column in inflows:
            left_out += screen_inflow(windows, column, instrument.flow_field)
    readings = [window.targets for window in line]
    (sides,) = settings.sides
    if inflows or len(order) == 2:
        # Two sensors are neighbours both ways round, and so would always look like a ring.
        sides = tuple(side.replace("auto", "extrapolate") for side in sides)  # type: ignore[assignment]
    (sides,), _ = find_boundaries(
        readings, (sides,), ((),), estimate_noise(readings), None, settings.given
    )
    moving = [field for field in range(readings[0].shape[2]) if field not in settings.given]
    # A flux that is read alone stands for the state.
    state = next((field for field in moving if field != settings.flux_field), moving[0])
    for end, side in zip((0, -1), sides, strict=True):
        if side == "observed" and all(np.isnan(values[:, end, state]).all() for values in readings):
            raise ValueError(
                f"Column {columns[order[end]]} is an observed end, and has no reading of the "
                "state, or is stuck at one. Drop it from X and from positions, so that its "
                "neighbour is the end."
            )
    runs = []
    for run in map(joined, grouped(line)):
        first, last = run.frames[[0, -1]]
        values = data.targets[run.trajectory].read(first, last + 1)[run.frames - first][:, columns]
        values[:, order] = run.targets
        for kind in left_out:
            if kind.kind == "fill values":
                values[..., kind.field][values[..., kind.field] == kind.value] = np.nan
        runs.append(replace(run, starts=values, targets=values))
    period = None
    if "periodic" in sides:
        period = data.targets[0].cells[0] * data.dx[0]
        period = np.ptp(positions) * len(order) / (len(order) - 1) if data.positions else period
    instrument = replace(instrument, periodic=bool(period))
    if settings.flux_field is not None:
        # A brook says nothing of the states that the river was in.
        fields = np.concatenate([run.targets[:, order] for run in runs]).T
        ranges = tuple((float(np.nanmin(u)), float(np.nanmax(u))) for u in fields)
        instrument = replace(instrument, ranges=ranges)
    n_cells = 0 if data.positions else data.targets[0].cells[0]
    return Record(tuple(runs), positions, period, sides, instrument, columns, left_out, n_cells)


def _windows(data: Trajectories) -> list[Window]:
    """Windows that follow one another, since a simulation needs long stretches."""
    length = WINDOW_STEPS * STRETCH
    stretches = [
        (number, first, min(first + length + 1, run.n_frames))
        for number, run in enumerate(data.targets)
        for first in range(0, run.n_frames - 1, length)
    ]
    size = sum(last - first for _, first, last in stretches) * data.targets[0].cells[0]
    windows = []
    for number, first, last in stretches[:: -(-size // MOST_READINGS)]:
        values = data.targets[number].read(first, last)
        times = frame_times(data.intervals[number], first, last)
        for k in range(0, len(times) - 1, WINDOW_STEPS):
            part = slice(k, k + WINDOW_STEPS + 1)
            read = values[part].copy()
            frames = np.arange(first, last)[part]
            windows.append(Window(read, read, times[part] - times[k], (0,), number, frames))
    return usable(windows)
