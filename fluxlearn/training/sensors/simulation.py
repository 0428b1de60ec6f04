"""The model on a grid of its own, run through the record as ``predict`` would run it."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.forecasting.given import inflow_rates
from fluxlearn.forecasting.solver import solver_for
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.edges import Edges
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.units import Units
from fluxlearn.observation.sensors import Observation, along
from fluxlearn.sampling.reading import WINDOW_STEPS
from fluxlearn.training.sensors.record import Record
from fluxlearn.training.sensors.unknowns import Unknowns
from fluxlearn.training.settings import Settings

# A grid is so fine that a typical wave crosses this many cells between two readings, since frames
# show no finer waves; but it has between these many cells, and at least two from sensor to sensor.
CELLS_PER_STEP, FEWEST_CELLS, MOST_CELLS = 3, 32, 128
# Frames times the cells that a wave crosses in each, in all of a simulation. It sets the time.
MOST_WORK = 16_000
# Without a given end, a forecast starts afresh once waves have passed this many sensors.
PASSED = 4
# A recording that is too long is cut into pieces of this many passages through the whole line.
PASSAGES = 20
# The entries of a rating between two knots of a flux, and the hidden units of a source.
RATING_STEPS, SOURCE_UNITS = 8, 4


class Course(NamedTuple):
    """What is simulated.

    Attributes
    ----------
    pieces : of the record, as the numbers of their frames
    sides : the boundaries
    spin_up : the frames in which a piece's guessed start leaves the line, and which do not count
    """

    pieces: list[NDArray]
    sides: tuple[str, str]
    spin_up: int

    @property
    def counted(self) -> NDArray:
        """Which of ``frames`` count: most of each piece, however short."""
        spins = [min(self.spin_up, len(piece) // 4) for piece in self.pieces]
        return np.concatenate(
            [np.arange(len(piece) - 1) >= n for piece, n in zip(self.pieces, spins, strict=True)]
        )

    @property
    def frames(self) -> NDArray:
        """Those that are predicted."""
        return np.concatenate([piece[1:] for piece in self.pieces])


def count_cells(record: Record, speed: float, diffusion: float = 0.0) -> int:
    """The cells of a grid for waves of this speed. Cells within a smeared front would be wasted."""
    finest = max(speed * record.step / CELLS_PER_STEP, diffusion / speed)
    wanted = max(min(record.length / finest, MOST_CELLS), fewest_cells(record))
    # Evenly spaced sensors then lie at the centres of cells, where nothing is interpolated.
    gaps = len(record.positions) - (not record.period)
    return gaps * round(wanted / gaps)


def fewest_cells(record: Record) -> int:
    """Of any grid, but for drafts."""
    return max(FEWEST_CELLS, 2 * len(record.positions))


def plan_course(record: Record, sides: tuple[str, str], speed: float, share: float = 1) -> Course:
    """As much of the record as ``share`` of the work allows: the pieces in which most happens."""
    crossed = speed * record.frame * count_cells(record, speed) / record.length
    affordable = share * MOST_WORK / max(crossed, 1)
    if "observed" not in sides:
        length = min(PASSED * record.gap / (speed * record.frame), affordable)
    elif len(record.times) > affordable:
        length = min(PASSAGES * record.length / (speed * record.frame), affordable)
    else:
        length = len(record.times)
    length = WINDOW_STEPS * max(round(length / WINDOW_STEPS), 1)
    known = ~np.isnan(record.corrected(record.filled)[:, record.sensors, record.field])
    pieces = [
        span[first : first + length + 1]
        for span in record.spans
        for first in range(0, len(span) - 1, length)
        if known[span[first]].any()
    ]
    values = np.nan_to_num(record.filled[:, record.sensors, record.field])
    liveliest = np.argsort([-values[piece].std(0).mean() for piece in pieces], kind="stable")
    count = np.searchsorted(np.cumsum([len(pieces[k]) - 1 for k in liveliest]), affordable) + 1
    spin_up = int(record.length / (speed * record.frame)) + 1 if "observed" in sides else 0
    return Course([pieces[k] for k in sorted(liveliest[:count])], sides, spin_up)


def describe(record: Record, settings: Settings, law: Unknowns, dx: float) -> Blueprint:
    """A model for ``law`` with cells of this width, in which a typical wave has a speed of one."""
    speed, values = law.typical_speed(record), record.corrected(record.readings)
    values = values[:, record.sensors, record.field]
    shift, scale = np.nanmean(values), np.nanstd(values) or abs(np.nanmean(values)) or 1.0
    low, high = np.nanmin(values), np.nanmax(values)
    if np.nanmin(record.readings[:, record.sensors, record.field]) >= 0:
        low = max(low, 0.0)
    if record.flux_alone:
        states, speeds = law.shape.table(law.numbers["flux"])
        fluxes = np.r_[0, np.cumsum(np.diff(states) * (speeds[1:] + speeds[:-1]) / 2)]
        low, high = np.sort(along(law.shape.orientation * np.array([low, high]), fluxes, states))
        shift, scale = 0.0, scale / speed
    numbers = ((float(number),) for number in (shift, scale, low, high, dx))
    units = Units(*numbers, time=dx / speed)  # type: ignore[misc, arg-type]
    sensors = Observation.at(np.array(record.instrument.places), dx, False)
    n_cells = round(record.period / dx) if record.period else sensors.n_cells
    shortest = min(np.diff(run.times).min() for run in record.runs)
    return Blueprint(
        model=settings.model if law.shape.terms else "spline",
        units=units,
        sides=(record.sides,),
        odd_fields=((),),
        stencil=settings.stencil,
        hidden_layer_sizes=(SOURCE_UNITS,),
        activation=settings.activation or "rational",
        integrator=settings.integrator,
        step=settings.substeps and record.frame / settings.substeps / units.time,
        frame=float(max(shortest, record.frame / 2) / units.time),
        cells=(n_cells,),
        diffusion=settings.diffusion,
        source=settings.source,
        terms=law.shape.terms,
        sensors=replace(record.instrument, places=sensors.places, n_cells=n_cells),
        known=settings.known,
        heterogeneous=settings.heterogeneous,
        n_knots=0 if law.shape.terms else len(law.shape.table(law.numbers["flux"])[0]),
    )


class Simulation:
    """Gives what perfect sensors would read on a course, if some law were true."""

    def __init__(self, record: Record, course: Course, blueprint: Blueprint) -> None:
        self.record, self.course, self.blueprint = record, course, blueprint
        running = replace(blueprint, sides=(course.sides,))
        self.rollout = Rollout(running, torch.Generator().manual_seed(0))
        groups = defaultdict(list)
        for piece in course.pieces:
            groups[len(piece)].append(piece)
        self.batches = [np.array(pieces) for pieces in groups.values()]
        self.order = np.argsort(np.concatenate([batch[:, 1:].ravel() for batch in self.batches]))
        values = record.corrected(record.filled)[..., [record.field]]
        assert blueprint.sensors is not None
        line = Observation(blueprint.sensors.places, blueprint.cells[0], bool(record.period))
        line = replace(line, inflows=record.instrument.inflows)
        self.starts = [line.lines(values[batch[:, 0]]) for batch in self.batches]
        self.given = np.array([side == "observed" for side in course.sides])
        self.ends = values[:, record.sensors[[0, -1]][self.given]]

    def adopt(self, law: Unknowns) -> Observation:
        """Give the rollout this law, and return the instrument that goes with it."""
        record, units, sensors = self.record, self.blueprint.units, self.blueprint.sensors
        assert sensors is not None
        law.assign(self.rollout, record)
        sensors = replace(
            sensors, places=tuple((law.places(record) / units.length).round(9).tolist())
        )
        if sensors.inflows:
            weights, delays = (tuple(law.numbers[name].tolist()) for name in ("weights", "delays"))
            sensors = replace(sensors, weights=weights, delays=delays)
        if sensors.flux_field is None:
            return sensors
        knots = law.shape.table(law.numbers["flux"])[0]
        shares = np.linspace(0, len(knots) - 1, RATING_STEPS * (len(knots) - 1) + 1)
        states = np.interp(shares, np.arange(len(knots)), knots)
        with torch.no_grad():
            at = units.to_model(np.r_[units.shift, states][:, None])
            fluxes = self.rollout.model.flux_and_jacobian(at, 0)[0][0].numpy()
        fluxes = (fluxes[1:] - fluxes[0]) * units.scale[0] * units.speed(0)
        fluxes = law.shape.orientation * fluxes + law.numbers.get("level", 0.0)
        ranges = [(np.nanmin(field), np.nanmax(field)) for field in record.readings.T]
        return replace(sensors, rating=as_table([states, fluxes]), ranges=as_table(ranges))

    def __call__(self, law: Unknowns) -> tuple[NDArray, Observation]:
        """The fields ``(len(course.frames), n_columns, n_fields)``, and the instrument."""
        sensors, units = self.adopt(law), self.blueprint.units
        problems = [
            self._problem(sensors, *pair) for pair in zip(self.batches, self.starts, strict=True)
        ]
        solve, places = solver_for(self.rollout, problems[0]), np.array(sensors.places)
        frames = (solve(problem)[0].flatten(0, 1).numpy()[..., None] for problem in problems)
        states = np.concatenate([sensors.sample(part, places) for part in frames])[self.order]
        return sensors.values(states * units.scale[0] + units.shift[0]), sensors

    def _problem(self, sensors: Observation, batch: NDArray, start: NDArray) -> InitialValueProblem:
        record, units = self.record, self.blueprint.units

        def in_model(values: NDArray) -> Tensor:
            return units.to_model(sensors.states(values) if record.flux_alone else values)

        times = record.times[batch] - record.times[batch[:, :1]]
        clock = torch.from_numpy(times / units.time)
        problem = InitialValueProblem(in_model(start), clock[:, 1:])
        if self.given.any():
            cells = torch.tensor([0, sensors.n_cells - 1])[self.given]
            problem.edges = Edges(cells, in_model(self.ends[batch]), clock)
        if sensors.inflows:
            flows = np.array(list(map(sensors.joining, record.filled[batch], times)))
            problem.inflows = inflow_rates(replace(self.blueprint, sensors=sensors), flows, times)
        return problem


def as_table(rows: object) -> tuple[tuple[float, ...], ...]:
    """Rows of numbers, as an observation holds them."""
    return tuple(map(tuple, np.asarray(rows, dtype=float).tolist()))
