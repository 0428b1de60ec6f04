"""Finds the law on coarse grids, in rounds that give the flux more and more freedom."""

from dataclasses import replace

import numpy as np

from fluxlearn.training.sensors.faults import without_worst_fault
from fluxlearn.training.sensors.first_guess import first_guesses
from fluxlearn.training.sensors.gauss_newton import GaussNewton
from fluxlearn.training.sensors.misfit import Misfit
from fluxlearn.training.sensors.record import Record
from fluxlearn.training.sensors.shapes import Spline
from fluxlearn.training.sensors.simulation import (
    Course,
    Simulation,
    count_cells,
    describe,
    fewest_cells,
    plan_course,
)
from fluxlearn.training.sensors.unknowns import Unknowns
from fluxlearn.training.settings import Settings

# The most steps of each round. Between rounds the knots move to where the flux bends.
ROUNDS = (4, 3, 3)
# First guesses are tried on this share of the work.
TRIAL = 0.2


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
    blueprint = describe(record, settings, law, record.length / n_cells)
    blueprint = replace(blueprint, integrator="tvd_rk2", step=None) if draft else blueprint
    return Simulation(record, course, blueprint)


def calibration(record: Record, settings: Settings, law: Unknowns, draft: bool) -> GaussNewton:
    """Ready to improve ``law``, in a draft or on the model's own grid."""
    sides = fitted_sides(record, law.speeds(record).mean())
    course = plan_course(record, sides, law.typical_speed(record))
    rough = simulation(record, settings, law, course, True)
    own = rough if draft else simulation(record, settings, law, course, False)
    return GaussNewton(
        law, Misfit(record, course, settings.source or settings.heterogeneous), own, rough
    )


def best_guess(record: Record, settings: Settings) -> Unknowns:
    """The first guess that brings the readings closest, on the coarsest grid."""
    laws = [Unknowns.first(*guess, record, settings) for guess in first_guesses(record)]
    speed = float(np.median([law.typical_speed(record) for law in laws]))
    course = plan_course(record, fitted_sides(record, laws[0].speeds(record).mean()), speed, TRIAL)
    blueprint = describe(record, settings, laws[0], record.length / (fewest_cells(record) // 2))
    trial = Simulation(record, course, replace(blueprint, integrator="tvd_rk2", step=None))
    misfit = Misfit(record, course, False)
    missed = (misfit.residuals(misfit.compared(*trial(law)))[..., record.field] for law in laws)
    return laws[int(np.argmin([np.nansum(part**2) for part in missed]))]


def search(record: Record, settings: Settings) -> tuple[Record, Unknowns]:
    """The law as far as drafts tell it, and the record with what they tell of its sensors."""
    law = best_guess(record, settings)
    for number, steps in enumerate(ROUNDS):
        if number and isinstance(law.shape, Spline):
            law = law.with_flux(*law.shape.refined(law.numbers["flux"]))
        solver = calibration(record, settings, law, draft=True)
        law = solver.settle(steps)
        while number == 0 and (mended := without_worst_fault(solver)):
            record = mended
            solver = calibration(record, settings, best_guess(record, settings), draft=True)
            law = solver.settle(steps)
    return record, law
