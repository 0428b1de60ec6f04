"""The model on a grid of its own, run through the record as ``predict`` would run it."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.fitting.sensors.formula import FormulaShape
from fluxlearn.fitting.sensors.record import Record
from fluxlearn.fitting.sensors.unknowns import Unknowns
from fluxlearn.forecasting.given import inflow_rates
from fluxlearn.forecasting.solver import solver_for
from fluxlearn.formulas.terms import evaluate_terms
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.edges import Edges
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.units import Units
from fluxlearn.readings.sample import WINDOW_STEPS
from fluxlearn.readings.sensors import Observation, along
from fluxlearn.settings import Settings

# A grid is so fine that a typical wave crosses this many cells between two readings, since frames
# show no finer waves; but it has between these many cells, and two from sensor to sensor if it can.
CELLS_PER_STEP, FEWEST_CELLS, MOST_CELLS = 3, 32, 128
# Where waves pass the whole line in a frame or two, they need cross no more cells than this in one,
# on a grid of at least this many.
MOST_CROSSED, COARSEST = 16, 20
# Frames times the cells that a wave crosses in each, in all of a simulation. It sets the time.
MOST_WORK = 16_000
# Nor does it last longer than this many passages through the whole line, which tell enough.
MOST_PASSAGES = 400
# Without a given end, a forecast starts afresh once waves have passed this many sensors.
PASSED = 8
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
        """Which of ``frames`` count."""
        return np.concatenate([np.arange(len(piece) - 1) >= self.spin_up for piece in self.pieces])

    @property
    def frames(self) -> NDArray:
        """Those that are predicted."""
        return np.concatenate([piece[1:] for piece in self.pieces])


def count_cells(record: Record, speed: float, diffusion: float = 0.0) -> int:
    """The cells of a grid for waves of this speed. Cells within a smeared front would be wasted."""
    finest = max(speed * record.step / CELLS_PER_STEP, diffusion / speed)
    affordable = max(MOST_CROSSED * record.length / (speed * record.step), COARSEST)
    fewest = max(min(fewest_cells(record), affordable), len(record.positions))
    wanted = max(min(record.length / finest, MOST_CELLS), fewest)
    # Evenly spaced sensors then lie at the centres of cells, where nothing is interpolated.
    gaps = len(record.positions) - (not record.period)
    return gaps * round(wanted / gaps)


def fewest_cells(record: Record) -> int:
    """Of any grid, but for drafts."""
    n_columns = len(record.positions)
    return max(FEWEST_CELLS, min(2 * n_columns, MOST_CELLS), n_columns)


def plan_course(
    record: Record,
    sides: tuple[str, str],
    speed: float,
    share: float = 1,
    n_steps: int | None = None,
    n_pieces: int | None = None,
) -> Course:
    """The pieces of the record in which most happens, as many as ``share`` of the work allows.

    ``n_steps`` and ``n_pieces`` are the user's choice of their length and their number.
    """
    crossed = speed * record.frame * count_cells(record, speed) / record.length
    passage = record.length / (speed * record.frame)
    affordable = share * min(MOST_WORK / max(crossed, 1), MOST_PASSAGES * max(passage, 1))
    if "observed" not in sides:
        length = min(PASSED * record.gap / (speed * record.frame), affordable)
    elif len(record.times) > affordable:
        length = min(PASSAGES * passage, affordable)
    else:
        length = len(record.times)
    length = n_steps or WINDOW_STEPS * max(round(length / WINDOW_STEPS), 1)
    read = record.corrected(record.filled)[:, record.sensors][..., record.instrument.law_fields]
    known = ~np.isnan(read).all(1)
    pieces = [
        span[first : first + length + 1]
        for span in record.spans
        for first in range(0, len(span) - 1, length)
        if known[span[first]].all()
    ]
    values = np.nan_to_num(record.filled[:, record.sensors, record.field])
    liveliest = np.argsort([-values[piece].std(0).mean() for piece in pieces], kind="stable")
    count = np.searchsorted(np.cumsum([len(pieces[k]) - 1 for k in liveliest]), affordable) + 1
    pieces = [pieces[k] for k in sorted(liveliest[: n_pieces or count])]
    # Most of the longest piece counts, however short that is.
    spin_up = min(int(passage) + 1, max(map(len, pieces)) // 4) if "observed" in sides else 0
    return Course(pieces, sides, spin_up)


def sensor_blueprint(record: Record, settings: Settings, law: Unknowns, dx: float) -> Blueprint:
    """A model for ``law`` with cells of this width, in which a typical wave has a speed of one."""
    units = _units(record, law, dx)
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
        activation="rational",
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
        given=record.instrument.still,
        changing=record.changing,
        n_knots=0 if law.shape.terms else len(law.shape.table(law.numbers["flux"])[0]),
    )


def _units(record: Record, law: Unknowns, dx: float) -> Units:
    fields = record.instrument.law_fields
    speed = law.typical_speed(record)
    values = record.corrected(record.readings)[:, record.sensors][..., fields]
    shift, scale = np.nanmean(values, (0, 1)), np.nanstd(values, (0, 1))
    scale = np.where(scale > 0, scale, np.where(shift != 0, abs(shift), 1.0))
    low, high = np.nanmin(values, (0, 1)), np.nanmax(values, (0, 1))
    if record.flux_alone:
        own = record.instrument.state
        states, speeds = law.shape.table(law.numbers["flux"])
        fluxes = np.r_[0, np.cumsum(np.diff(states) * (speeds[1:] + speeds[:-1]) / 2)]
        ends = law.shape.orientation * np.array([low[own], high[own]])
        low[own], high[own] = np.sort(along(ends, fluxes, states))
        shift[own] = 0.0
        scale[own] = scale[own] / speed
    shift, scale, low, high = (tuple(row.tolist()) for row in (shift, scale, low, high))
    return Units(shift, scale, low, high, (dx,), time=dx / speed)


class Simulation:
    """Gives what perfect sensors would read on a course, if some law were true.

    Attributes
    ----------
    sensors : the instrument that goes with the latest law
    """

    def __init__(self, record: Record, course: Course, blueprint: Blueprint) -> None:
        self.record = record
        self.course = course
        self.blueprint = blueprint
        running = replace(blueprint, sides=(course.sides,))
        self.rollout = Rollout(running, torch.Generator().manual_seed(0))
        assert blueprint.sensors is not None
        self.sensors = blueprint.sensors
        groups = defaultdict(list)
        for piece in course.pieces:
            groups[len(piece)].append(piece)
        self.batches = [np.array(pieces) for pieces in groups.values()]
        self.order = np.argsort(np.concatenate([batch[:, 1:].ravel() for batch in self.batches]))

        (n_cells,) = blueprint.cells
        still = list(blueprint.changing)
        values = record.corrected(record.filled)[..., record.instrument.law_fields]
        line = Observation(self.sensors.places, n_cells, bool(record.period))
        self.starts = [line.interpolated(values[batch[:, 0]]) for batch in self.batches]
        # The cells that are given: observed ends, and all in a field that changes.
        observed = np.array([side == "observed" for side in course.sides])
        ends = np.array([0, n_cells - 1])[observed]
        self.cells = np.arange(n_cells) if still else ends
        self.given = []
        for batch in self.batches:
            given = np.full((*batch.shape, len(self.cells), values.shape[2]), np.nan)
            given[:, :, np.isin(self.cells, ends)] = values[batch][
                :, :, record.sensors[[0, -1]][observed]
            ]
            if still:
                given[..., still] = line.interpolated(values[batch][..., still])
            self.given.append(given)

    def adopt(self, law: Unknowns) -> Observation:
        """Give the rollout this law, and return the instrument that goes with it."""
        record = self.record
        units = self.blueprint.units
        law.assign(self.rollout, record)
        places = (law.places(record) / units.length).round(9)
        sensors = replace(self.sensors, places=tuple(places.tolist()))
        if sensors.inflows:
            weights, delays = (tuple(law.numbers[name].tolist()) for name in ("weights", "delays"))
            sensors = replace(sensors, weights=weights, delays=delays)
        self.sensors = sensors if sensors.flux_field is None else self._rated(sensors, law)
        return self.sensors

    def __call__(self, law: Unknowns) -> NDArray:
        """The fields ``(len(course.frames), n_columns, n_fields)``."""
        sensors = self.adopt(law)
        units = self.blueprint.units
        places = np.array(sensors.places)
        sampled = []
        for number in range(len(self.batches)):
            problem = self._problem(number)
            frames = solver_for(self.rollout, problem)(problem).flatten(1, 2).movedim(0, -1)
            sampled.append(sensors.sample(frames.numpy(), places))
        states = np.concatenate(sampled)[self.order] * units.scale + units.shift
        return sensors.values(states, places)

    @torch.no_grad()
    def _rated(self, sensors: Observation, law: Unknowns) -> Observation:
        """With the flux that the law has for each state, at the usual values of given fields."""
        units = self.blueprint.units
        own = sensors.state
        shape = law.shape
        knots = shape.table(law.numbers["flux"])[0]
        shares = np.linspace(0, len(knots) - 1, RATING_STEPS * (len(knots) - 1) + 1)
        states = np.tile(units.shift, (1 + len(shares), 1))
        states[1:, own] = np.interp(shares, np.arange(len(knots)), knots)
        at = units.to_model(states)
        rows = []
        places = [torch.full((1, len(states)), x + 0.5) for x in sensors.places]
        for x in [None, *places] if self.blueprint.heterogeneous else [None]:
            rows.append(self.rollout.flux_and_jacobian(at, 0, x)[0][own].numpy())
        # The level is the mean flux of the first state.
        fluxes = (np.array(rows)[:, 1:] - rows[0][0]) * units.scale[own] * units.speed(0)
        if sensors.flux_alone:
            # A state can be told from its flux only if no two have the same.
            sign = np.sign(fluxes[0, -1])
            fluxes = sign * np.maximum.accumulate(sign * fluxes, axis=1) + 1e-9 * fluxes[0]
        elif sensors.given_fields:
            assert isinstance(shape, FormulaShape)
            weights = shape.weights(law.numbers["flux"])
            fluxes -= evaluate_terms(shape.terms, states[1:]) @ weights
            coefficients = tuple((shape.orientation * weights).tolist())
            sensors = replace(sensors, terms=shape.terms, coefficients=coefficients)
        fluxes = shape.orientation * fluxes + law.numbers.get("level", 0.0)
        return replace(sensors, rating=as_table([states[1:, own], *fluxes]))

    def _problem(self, number: int) -> InitialValueProblem:
        record = self.record
        sensors = self.sensors
        units = self.blueprint.units
        batch = self.batches[number]

        def in_model(values: NDArray, cells: NDArray) -> Tensor:
            return units.to_model(sensors.states(values, cells) if record.flux_alone else values)

        times = record.times[batch] - record.times[batch[:, :1]]
        clock = torch.from_numpy(times / units.time)
        start = in_model(self.starts[number], np.arange(sensors.n_cells))
        problem = InitialValueProblem(start, clock[:, 1:])
        if len(self.cells):
            given = in_model(self.given[number], self.cells)
            problem.edges = Edges(torch.from_numpy(self.cells), given, clock)
        if sensors.inflows:
            flows = np.array(list(map(sensors.joining, record.filled[batch], times)))
            problem.inflows = inflow_rates(replace(self.blueprint, sensors=sensors), flows, times)
        return problem


def as_table(rows: object) -> tuple[tuple[float, ...], ...]:
    """Rows of numbers, as an observation holds them."""
    return tuple(map(tuple, np.asarray(rows, dtype=float).tolist()))
