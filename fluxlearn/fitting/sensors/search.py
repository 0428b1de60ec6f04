"""Finds the law on coarse grids, in rounds that give the flux more and more freedom."""

from dataclasses import replace

import numpy as np

from fluxlearn.fitting.gauss_newton import GaussNewton
from fluxlearn.fitting.sensors.faults import without_worst_fault
from fluxlearn.fitting.sensors.first_guess import first_guesses
from fluxlearn.fitting.sensors.misfit import Misfit
from fluxlearn.fitting.sensors.objective import SensorObjective
from fluxlearn.fitting.sensors.record import Record
from fluxlearn.fitting.sensors.shapes import Spline
from fluxlearn.fitting.sensors.simulation import (
    Course,
    Simulation,
    count_cells,
    fewest_cells,
    plan_course,
    sensor_blueprint,
)
from fluxlearn.fitting.sensors.unknowns import Unknowns
from fluxlearn.settings import Settings

# The most steps of each round. Between rounds the knots move to where the flux bends.
ROUNDS = (4, 3, 3)
# First guesses are tried on this share of the work.
TRIAL = 0.2
# A flux is taken to run towards falling positions only if that has this share of the squared error.
# On a road whose jams start between its detectors, the wrong way can have half.
BACKWARDS = 0.25


def fitted_sides(record: Record, speed: float) -> tuple[str, str]:
    """The user's sides; but an open line that is given no end is fitted from its ends."""
    if record.period or "observed" in record.sides:
        return record.sides
    entering = (True, True) if len(record.sensors) > 2 else (speed > 0, speed <= 0)
    low, high = (
        "observed" if enters and side != "reflect" else side
        for side, enters in zip(record.sides, entering, strict=True)
    )
    return low, high


def simulation(
    record: Record, settings: Settings, law: Unknowns, course: Course, draft: bool
) -> Simulation:
    """On the model's grid; or as a draft, on one half as fine and with cheaper steps."""
    speed = law.typical_speed(record)
    n_cells = count_cells(record, speed, law.numbers["diffusion"].max()) // (1 + draft)
    blueprint = sensor_blueprint(record, settings, law, record.length / n_cells)
    blueprint = replace(blueprint, integrator="tvd_rk2", step=None) if draft else blueprint
    return Simulation(record, course, blueprint)


def solver_of(
    record: Record, settings: Settings, law: Unknowns, draft: bool = False
) -> GaussNewton[SensorObjective]:
    """Ready to improve ``law``, in a draft or on the model's own grid."""
    sides = fitted_sides(record, law.speeds(record).mean())
    speed = law.typical_speed(record)
    chosen = (settings.rollout_steps, settings.batch_size)
    course = plan_course(record, sides, speed, 1, *chosen)
    coarse = simulation(record, settings, law, course, True)
    own = coarse if draft else simulation(record, settings, law, course, False)
    misfit = Misfit(record, course, settings.source or settings.heterogeneous)
    return GaussNewton(SensorObjective(law, misfit, own, coarse))


def law_of(solver: GaussNewton[SensorObjective]) -> Unknowns:
    """The law that the solver has come to."""
    return solver.objective.law.at(solver.unknowns)


def best_guess(record: Record, settings: Settings) -> Unknowns:
    """The first guess that brings the readings closest, on the coarsest grid."""
    laws = [Unknowns.first(*guess, record, settings) for guess in first_guesses(record, settings)]
    speed = float(np.median([law.typical_speed(record) for law in laws]))
    course = plan_course(record, fitted_sides(record, laws[0].speeds(record).mean()), speed, TRIAL)
    misfit = Misfit(record, course, False)
    missed = []
    for law in laws:
        blueprint = sensor_blueprint(
            record, settings, law, record.length / (fewest_cells(record) // 2)
        )
        trial = Simulation(record, course, replace(blueprint, integrator="tvd_rk2", step=None))
        errors = misfit.residuals(misfit.compared(trial, law))[..., record.field]
        missed.append(np.nansum(errors**2) / (BACKWARDS if law.shape.orientation < 0 else 1))
    return laws[int(np.argmin(missed))]


def search(record: Record, settings: Settings) -> tuple[Record, Unknowns]:
    """The law as far as drafts tell it, and the record with what they tell of its sensors."""
    law = best_guess(record, settings)
    for number, steps in enumerate(ROUNDS):
        if number and isinstance(law.shape, Spline):
            law = law.with_flux(*law.shape.refined(law.numbers["flux"]))
        solver = solver_of(record, settings, law, draft=True)
        solver.settle(steps)
        while number == 0 and settings.screening and (mended := without_worst_fault(solver)):
            record = mended
            solver = solver_of(record, settings, best_guess(record, settings), draft=True)
            solver.settle(steps)
        law = law_of(solver)
    return record, law
