"""One calibration, from checked trajectories to a model with its report and error bars."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.assimilation.estimation import Estimation
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.rollout import Rollout
from fluxlearn.training.calibration import calibrate
from fluxlearn.training.fit import Fitted, kept_net
from fluxlearn.training.sensors.epochs import run_epochs
from fluxlearn.training.sensors.faults import with_common_units
from fluxlearn.training.sensors.formula import as_formula
from fluxlearn.training.sensors.gauss_newton import DIFFERENCE, GaussNewton
from fluxlearn.training.sensors.misfit import Levels, Misfit, white_noise
from fluxlearn.training.sensors.record import is_fed_and_sparse, read_record
from fluxlearn.training.sensors.search import calibration, search
from fluxlearn.training.sensors.simulation import Simulation, as_table, describe, plan_course
from fluxlearn.training.sensors.unknowns import Unknowns
from fluxlearn.training.sensors.verdict import Score, advise, hides_speeds, score, write_report
from fluxlearn.training.settings import Settings
from fluxlearn.trajectories import Layout, Trajectories
from fluxlearn.trajectories.positions import check_columns
from fluxlearn.warn import PoorFitWarning, warn


def is_calibrated(data: Trajectories, settings: Settings) -> bool:
    """Whether this is the recipe: for one field in one of the package's own fluxes, at sensors."""
    if settings.flux_field is not None:
        return True
    scalar = (
        data.starts[0].n_fields == 1 and settings.conserved != () and not settings.hidden_fields
    )
    ours = settings.model in ("structured", "symbolic")
    return scalar and ours and (bool(data.positions) or is_fed_and_sparse(data, settings))


@torch.no_grad()
def fit_sensors(data: Trajectories, settings: Settings, layout: Layout) -> tuple[Fitted, Layout]:
    """Calibrate a scalar law on the readings of sensors. Nothing in it is random."""
    if settings.flux_field is not None and not data.positions:
        # Each cell is a sensor of the flux.
        centres = (np.arange(data.targets[0].cells[0]) + 0.5) * data.dx[0]
        check_columns(centres, [run.cells for run in data.targets])
        data = replace(data, positions=tuple(centres.tolist()))
    names = layout.names
    record, law = search(with_common_units(read_record(data, settings)), settings)
    if record.left_out:
        kinds = "; ".join(kind.describe(names) for kind in record.left_out)
        warn(
            f"Left out of the fit: {kinds}. To fit in silence, mark bad readings with NaN. If "
            "these readings are real, set screening=False."
        )
    if record.faults:
        warn(f"Some sensors disagree with the others: {'; '.join(record.faults)}.")
    if settings.known or settings.model == "symbolic":
        law = as_formula(calibration(record, settings, law, draft=True), settings)
    solver = calibration(record, settings, law, draft=False)
    trained, law = run_epochs(solver, settings), solver.law

    levels, noise = _errors(solver)
    judge = partial(_score, solver, levels, noise)
    found = judge(record.sides)
    sensors = replace(
        solver.simulation.adopt(law),
        gains=as_table(levels.gains),
        offsets=as_table(levels.offsets),
        noise=as_table(noise),
    )
    blueprint, origin = replace(solver.simulation.blueprint, sensors=sensors), 0.0
    examples = record.runs
    if not data.positions:
        # The user's own grid takes the place of the one that was laid between the sensors.
        cells, origin = data.targets[0].cells, float(record.columns[0])
        blueprint = replace(describe(record, settings, law, data.dx[0]), sensors=None, cells=cells)
        examples = tuple(
            run.mapped(lambda u: _spread_out(u, record.columns, *cells)) for run in examples
        )
    rollout, spread = _build(blueprint, solver, origin, hides_speeds(record, law, found))

    usual = np.median((noise / levels.gains)[record.sensors], axis=0)
    report = write_report(record, law, found, levels, usual, names, blueprint)
    cause, advice = advise(record, law, found, usual, judge)
    report = replace(report, cause=cause, advice=advice)
    if advice:
        warn(advice, PoorFitWarning)
    estimation = Estimation(rollout, usual, report.unexplained)
    error_bars = calibrate(estimation, examples, settings.history, spread)
    net, curve = kept_net(rollout, trained, settings.device)
    layout = replace(layout, dx=blueprint.units.length, positions=data.positions)
    return Fitted(net, curve, usual, report, error_bars), layout


def _errors(solver: GaussNewton) -> tuple[Levels, NDArray]:
    """Each sensor's gain and offset, and its white noise."""
    misfit, record = solver.misfit, solver.misfit.record
    made = solver.simulation(solver.law)[0]
    (gains, offsets), missed = misfit.levels(made, True), misfit.residuals(made, True)
    if "observed" not in solver.simulation.course.sides:
        # No given end fixes the scale, so it is that of most sensors.
        mean = np.nanmean(record.corrected(record.readings)[:, record.sensors], axis=(0, 1))
        above = offsets + (gains - misfit.usual) * mean
        gains = gains / np.median((gains / misfit.usual)[record.sensors], axis=0)
        above -= np.median(above[record.sensors], axis=0)
        offsets = (above - (gains - misfit.usual) * mean) * ~misfit.flux
    # Fast waves look like noise in the readings, and a rough law does in what it misses.
    noise = np.fmin(white_noise(record.readings), white_noise(missed))
    noise = np.where(
        np.isnan(noise), np.ma.median(np.ma.masked_invalid(noise), axis=0).filled(0), noise
    )
    return Levels(gains, offsets), noise


def _score(solver: GaussNewton, levels: Levels, noise: NDArray, sides: tuple[str, str]) -> Score:
    """Of forecasts with this boundary."""
    simulation, misfit, record = solver.simulation, solver.misfit, solver.misfit.record
    if simulation.course.sides != sides:
        course = plan_course(record, sides, solver.law.typical_speed(record))
        simulation = Simulation(record, course, simulation.blueprint)
        misfit = Misfit(record, course, misfit.placed)
    predicted = levels.gains * simulation(solver.law)[0] + levels.offsets
    return score(misfit, simulation, predicted, noise)


def _build(
    blueprint: Blueprint, solver: GaussNewton, origin: float, hidden_speeds: bool
) -> tuple[Rollout, NDArray]:
    """The model, and a root of the covariance of its coefficients."""
    law, record, size = solver.law, solver.misfit.record, solver.prior.size
    rollout = Rollout(blueprint, torch.Generator().manual_seed(0))

    def coefficients(law: Unknowns) -> NDArray:
        law.assign(rollout, record, origin)
        return rollout.coefficients()[0].numpy()

    moved = [coefficients(law.at(law.vector + step)) for step in np.diag(DIFFERENCE * size)]
    slopes = (np.array(moved) - coefficients(law)).T / DIFFERENCE
    variances, directions = np.linalg.eigh(solver.covariance() / np.outer(size, size))
    root = slopes @ (directions * np.sqrt(variances.clip(0)))
    if hidden_speeds:
        # For all that the frames show, every wave may pass the whole line within one of them.
        faster = record.length / record.step / blueprint.units.speed(0)
        shift = np.zeros(len(root))
        shift[: blueprint.n_knots] = faster
        root = np.column_stack([root, shift])
    return rollout, root[None]


def _spread_out(readings: NDArray, columns: NDArray, n_cells: int) -> NDArray:
    whole = np.full((len(readings), n_cells, 1), np.nan)
    whole[:, columns] = readings
    return whole
