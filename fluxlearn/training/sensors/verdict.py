"""The report of a calibration: one score on held-out windows, and what to do if it is poor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.observation.noise import NEGLIGIBLE_NOISE
from fluxlearn.sampling.trials import Trial, skill, unexplained
from fluxlearn.training.reporting.advice import ADVICE, opening
from fluxlearn.training.reporting.causes import CHANCE, CLEAN, NOTABLE, OPEN, most_unexplained
from fluxlearn.training.reporting.report import Report
from fluxlearn.training.sensors.misfit import Levels, Misfit
from fluxlearn.training.sensors.record import Record
from fluxlearn.training.sensors.simulation import Simulation
from fluxlearn.training.sensors.unknowns import Unknowns

# A sound law may leave this share unexplained, since it cannot see what starts between sensors.
BETWEEN = 0.3
# Waves come in through an end if this share of the states send them that way, and if giving that
# end leaves at most this share of what was unexplained.
ENTERING, MENDED = 0.2, 0.7
# Neighbours change at once if they do so this many times as alike as a frame apart, and at least
# this share of one's change shows in the other.
AT_ONCE, ALIKE = 2.0, 0.1
# Offsets and gains are named from this share of a field's spread.
NAMED = 0.02


class Score(NamedTuple):
    """As in the ``Report``; ``unexplained`` is NaN if nothing changes beyond the noise."""

    unexplained: float
    skill: float | None


def score(misfit: Misfit, simulation: Simulation, predicted: NDArray, noise: NDArray) -> Score:
    """Of the readings ``predicted`` on the course, in the held-out windows if there are any.

    The run knows no inner reading after its start, while persistence is renewed for each trial.
    """
    record, frames, blueprint = misfit.record, simulation.course.frames, simulation.blueprint
    assert blueprint.sensors is not None
    (n_cells,), unit = blueprint.cells, misfit.usual * misfit.spread
    cells = np.rint(blueprint.sensors.places).astype(int) % n_cells
    scored = np.isfinite(misfit.readings).any((0, 2))
    draw = noise * np.random.default_rng(0).standard_normal(predicted.shape)

    def on_grid(first: NDArray | float, later: NDArray) -> NDArray:
        values = np.full((1 + len(later), n_cells, later.shape[2]), np.nan)
        values[0, cells[scored]] = (first / unit)[scored]
        values[1:, cells[scored]] = (later / unit)[:, scored]
        return np.moveaxis(values, 2, 0)

    def trial(rows: NDArray) -> Trial:
        start = record.filled[frames[rows[0]] - 1]
        made, noisy = map(np.nan_to_num, (on_grid(start, predicted[rows]), on_grid(0, draw[rows])))
        return Trial(on_grid(np.nan, misfit.readings[rows] + 0 * start), made, noisy)

    seen = np.isfinite(misfit.readings).any((1, 2))
    apart = (misfit.held_out & seen).any()
    rows = np.flatnonzero(misfit.held_out | ~apart)
    windows, stretches = (
        [trial(part) for part in np.split(rows, np.flatnonzero(breaks) + 1)]
        for breaks in (np.diff(misfit.windows[rows]), np.diff(frames[rows]) != 1)
    )
    shares = np.fmin(unexplained(windows), unexplained(stretches))
    worst = np.nan if np.isnan(shares).all() else float(np.nanmax(shares))
    return Score(worst, skill(stretches) if apart else None)


def hides_speeds(record: Record, law: Unknowns, found: Score) -> bool:
    """Whether frames are too far apart to show how fast waves travel, and no flux was read.

    A law that holds shows a delay of a small part of a frame. One that does not can find it in
    whatever else differs from one sensor to the next, so there the readings themselves must lag.
    """
    if record.readings.shape[2] > 1:
        return False
    if law.typical_speed(record) * record.step > record.length:
        return True
    changes = np.nan_to_num(np.diff(record.filled[:, record.sensors, 0], axis=0))
    left, right = (changes * (record.times[1:, None] > 0))[:, :-1], changes[:, 1:]
    stride = max(round(record.step / record.frame), 1)
    early, level, late = (np.sum(np.roll(left, lag * stride, 0) * right) for lag in (-1, 0, 1))
    at_once = level > max(AT_ONCE * early, AT_ONCE * late, ALIKE * np.sum(left**2))
    return bool(at_once and not found.unexplained <= BETWEEN)


def _entered_sides(record: Record, law: Unknowns) -> tuple[str, str]:
    """The user's sides, but observed where the law sends waves in, if a sensor is then left."""
    speeds = law.speeds(record)
    low, high = (
        "observed" if side in OPEN and np.mean(inward) > ENTERING else side
        for side, inward in zip(record.sides, (speeds > 0, speeds < 0), strict=True)
    )
    return (low, high) if len(record.sensors) > 2 or low != high else record.sides


def advise(
    record: Record,
    law: Unknowns,
    found: Score,
    noise: NDArray,
    judge: Callable[[tuple[str, str]], Score],
) -> tuple[str, str] | tuple[None, None]:
    """The cause of a poor fit and the warning's text.

    ``noise`` has a number for each field, and ``judge`` scores the law between other sides.
    """
    useless = found.skill is not None and found.skill < -CHANCE
    finding = opening(None if useless or np.isnan(found.unexplained) else found.unexplained) + " "
    if hides_speeds(record, law, found):
        flow = ", or pass the measured flow as a second field, with flux_field="
        return "frames too far apart", finding * useless + (
            "The frames are too far apart to show how fast waves travel: they pass from one sensor "
            "to the next within a frame, so the flux and wave_speeds cannot be trusted. Record "
            f"more frames{flow * (not record.flux_alone)}."
        )
    if np.isnan(found.unexplained):
        return "no waves", finding + ADVICE["no waves"]
    sides = _entered_sides(record, law)
    doubtful = found.unexplained > (BETWEEN if "observed" in record.sides else NOTABLE)
    # A poor law may send waves in at a free outlet, so the advice is tried before it is given.
    if doubtful and sides != record.sides and judge(sides).unexplained < MENDED * found.unexplained:
        boundary = sides[0] if sides[0] == sides[1] else sides
        return "inflow", finding + ADVICE["inflow"].format(boundary=boundary)
    spread = np.nanstd(record.corrected(record.readings)[:, record.sensors], (0, 1))
    clean = bool((noise < CLEAN * spread).all())
    if useless or found.unexplained > most_unexplained(clean, sensors=True):
        return "unknown", finding + (
            "No cause was confirmed. Much of what the sensors read may arise between them, as at "
            "a ramp, a tributary or a bottleneck; flows that were measured can be given as "
            "inflows=. Check also the positions, the sensors' clocks and the boundary."
        )
    return None, None


def write_report(
    record: Record,
    law: Unknowns,
    found: Score,
    levels: Levels,
    noise: NDArray,
    names: list[str],
    blueprint: Blueprint,
) -> Report:
    """Still without its advice. ``noise`` has a number for each field."""
    values = record.corrected(record.readings)[:, record.sensors]
    low, high, spread = (measure(values, (0, 1)) for measure in (np.nanmin, np.nanmax, np.nanstd))
    offsets = levels.offsets + (levels.gains - 1) * np.nanmean(values, (0, 1))
    kinds = {
        "white noise": (noise > NEGLIGIBLE_NOISE / 4 * (high - low)).any(),
        "offsets": (abs(offsets) > NAMED * spread).any() and not record.flux_alone,
        "bad readings": record.left_out,
        "sparse sensors": True,
    }
    return Report(
        tuple(names),
        tuple(noise.tolist()),
        tuple(kind for kind, present in kinds.items() if present),
        record.left_out,
        (record.sides,),
        tuple(zip(low.tolist(), high.tolist(), strict=True)),
        float(abs(law.speeds(record)).mean() * record.frame / blueprint.units.length[0]),
        float(np.nan_to_num(found.unexplained, nan=1.0)),
        found.skill,
        f"upwind on {blueprint.cells[0]} cells, {blueprint.runge_kutta}; calibrated by simulation",
        faults=record.faults,
    )
