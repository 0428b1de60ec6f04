"""The stages of the fit, on a record of sensors. Nothing in them is random."""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.fitting.gauss_newton import DIFFERENCE, GaussNewton
from fluxlearn.fitting.sensors.examination import Calibration, advise, hides_speeds, kinds_of_error
from fluxlearn.fitting.sensors.faults import with_common_units
from fluxlearn.fitting.sensors.formula import FormulaShape, library, like_spline
from fluxlearn.fitting.sensors.held_out import HeldOutRecord
from fluxlearn.fitting.sensors.misfit import Levels, sensor_noise
from fluxlearn.fitting.sensors.objective import SensorObjective
from fluxlearn.fitting.sensors.record import read_record
from fluxlearn.fitting.sensors.search import law_of, search, solver_of
from fluxlearn.fitting.sensors.shapes import Spline
from fluxlearn.fitting.sensors.simulation import as_table, sensor_blueprint
from fluxlearn.fitting.sensors.unknowns import Unknowns
from fluxlearn.judging.judge import Candidate, Choice, Judge
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.rollout import Rollout
from fluxlearn.report.causes import Remedy
from fluxlearn.report.examination import Findings
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.warn import warn


class SensorStudy:
    """A ``Study`` of a record."""

    def __init__(self, data: Trajectories, settings: Settings) -> None:
        self.settings = settings
        self.dx = data.dx[0]
        for name in ("hidden_layer_sizes", "activation"):
            if getattr(settings, name):
                warn(f"{name} is not used: a scalar law at sensors has no network.")
        record = read_record(data, settings)
        self.record = with_common_units(record) if settings.screening else record
        self.examples = tuple(run.mapped(record.as_passed) for run in record.runs)

    def start(self) -> Choice:
        """A spline; or a formula that is like it, if that was asked for or does as well."""
        settings = self.settings
        self.record, law = search(self.record, settings)
        self.speed = law.typical_speed(self.record)
        laws = [law]
        if isinstance(law.shape, Spline) and settings.model == "symbolic":
            laws = [self._as_formula(law)]
        elif isinstance(law.shape, Spline) and settings.extra_terms:
            laws.append(self._as_formula(law))
        first, *others = (self.refined(solver_of(self.record, settings, law)) for law in laws)
        choice = Choice(Judge(HeldOutRecord(self.record, self.record.sides, self.speed)), first)
        for candidate in others:
            choice.offer(candidate)
        return choice

    def _as_formula(self, law: Unknowns) -> Unknowns:
        record = self.record
        speeds = law.numbers["flux"]
        assert isinstance(law.shape, Spline)
        solver = solver_of(record, self.settings, law, draft=True)
        # The spline's numbers come last.
        own = slice(-len(speeds), None)
        covariance = solver.covariance(solver.objective.misfit.groups)[own, own]
        terms = library(record, self.settings)
        terms, weights = like_spline((law.shape.knots, speeds), covariance, self.speed, terms)
        return law.with_flux(*FormulaShape.of(terms, weights, record, law.shape.orientation))

    def solver(self, choice: Choice) -> GaussNewton:
        """The search ran on a coarser grid than the model's, so there is always some gain."""
        return choice.best.origin.solver

    def refined(self, solver: GaussNewton[SensorObjective]) -> Candidate:
        record = self.record
        law = law_of(solver)
        simulation = solver.objective.simulation
        levels, noise = _sensor_errors(solver)
        sensors = replace(
            simulation.adopt(law),
            gains=as_table(levels.gains),
            offsets=as_table(levels.offsets),
            noise=as_table(noise),
        )
        blueprint = replace(simulation.blueprint, sensors=sensors)
        origin = 0.0
        if record.n_cells:
            # The user's own grid takes the place of the one that was laid between the sensors.
            blueprint = sensor_blueprint(record, self.settings, law, self.dx)
            blueprint = replace(blueprint, sensors=None, cells=(record.n_cells,))
            origin = float(record.columns[0])
        rollout, spread = _build(blueprint, solver, origin)
        usual = np.median((noise / levels.gains)[record.sensors], axis=0)
        how = "forecasts at the sensors"
        return Candidate(
            rollout, how, spread, Calibration(solver, law, levels, usual), preferred=True
        )

    def examine(self, choice: Choice, names: list[str], helps: Remedy) -> Findings:
        record = self.record
        best = choice.best
        judgement = choice.judgement
        blueprint = best.rollout.blueprint
        if hides_speeds(record, best.origin.law, judgement):
            # For all that the frames show, every wave may pass the whole line within one of them.
            shift = np.zeros((*best.spread.shape[:2], 1))
            shift[record.instrument.state, : blueprint.n_knots] = (
                record.length / record.step / blueprint.units.speed(0)
            )
            choice.best = best._replace(spread=np.dstack([best.spread, shift]))
        cause, advice = advise(record, best.origin, judgement, helps)
        return Findings(
            noise=best.origin.noise,
            errors=kinds_of_error(record, best.origin),
            left_out=record.left_out,
            cells_per_frame=float(judgement.speeds.mean() * record.frame / blueprint.units.time),
            cause=cause,
            advice=advice,
            faults=record.faults,
        )


def _sensor_errors(solver: GaussNewton[SensorObjective]) -> tuple[Levels, NDArray]:
    """Each sensor's gain and offset, and its white noise."""
    misfit = solver.objective.misfit
    simulation = solver.objective.simulation
    record = misfit.record
    made = simulation(law_of(solver))
    gains, offsets = misfit.lasting_levels(made)
    if "observed" not in simulation.course.sides:
        # No given end fixes the scale, so it is that of most sensors.
        mean = np.nanmean(record.corrected(record.readings)[:, record.sensors], axis=(0, 1))
        above = offsets + (gains - misfit.usual) * mean
        gains = gains / np.median((gains / misfit.usual)[record.sensors], axis=0)
        above -= np.median(above[record.sensors], axis=0)
        offsets = (above - (gains - misfit.usual) * mean) * ~misfit.flux
    return Levels(gains, offsets), sensor_noise(record, misfit.residuals(made, True))


def _build(
    blueprint: Blueprint, solver: GaussNewton[SensorObjective], origin: float
) -> tuple[Rollout, NDArray]:
    """The model, and a root of the covariance of its coefficients."""
    law = law_of(solver)
    misfit = solver.objective.misfit
    size = solver.prior.size
    rollout = Rollout(blueprint, torch.Generator().manual_seed(0))

    def coefficients(law: Unknowns) -> NDArray:
        law.assign(rollout, misfit.record, origin)
        return rollout.coefficients().numpy()

    moved = [coefficients(law.at(law.vector + step)) for step in np.diag(DIFFERENCE * size)]
    slopes = np.moveaxis(np.array(moved) - coefficients(law), 0, -1) / DIFFERENCE
    covariance = solver.covariance(misfit.groups) / np.outer(size, size)
    variances, directions = np.linalg.eigh(covariance)
    return rollout, slopes @ (directions * np.sqrt(variances.clip(0)))
