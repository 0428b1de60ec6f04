"""What is wrong with the readings of sensors, and what to do about a poor fit to them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.fitting.gauss_newton import GaussNewton
from fluxlearn.fitting.sensors.first_guess import speed_of_delays
from fluxlearn.fitting.sensors.misfit import Levels
from fluxlearn.fitting.sensors.record import Record
from fluxlearn.fitting.sensors.unknowns import Unknowns
from fluxlearn.judging.judge import Judgement
from fluxlearn.readings.noise import NEGLIGIBLE_NOISE
from fluxlearn.report.causes import CLEAN, OPEN, Remedy, most_unexplained
from fluxlearn.report.verdict import ADVICE, HOLDS, opening, verdict_of

# A sound law may leave this share unexplained, since it cannot see what starts between sensors.
BETWEEN = 0.3
# Waves come in through an end if this share of the states send them that way.
ENTERING = 0.2
# Neighbours change at once if they do so this many times as alike as a frame apart, and at least
# this share of one's change shows in the other.
AT_ONCE, ALIKE = 2.0, 0.1
# Offsets and gains are named from this share of a field's spread.
NAMED = 0.02


class Calibration(NamedTuple):
    """What a model was made from. ``noise`` has a number for each field."""

    solver: GaussNewton
    law: Unknowns
    levels: Levels
    noise: NDArray


def hides_speeds(record: Record, law: Unknowns, found: Judgement) -> bool:
    """Whether frames are too far apart to show how fast waves travel, and no flux was read.

    A law that holds shows a delay of a small part of a frame. One that does not can find it in
    whatever else differs from one sensor to the next, so there the readings themselves must lag.
    """
    if record.has_pairs:
        return False
    if law.typical_speed(record) * record.step > record.length:
        return True
    changes = np.nan_to_num(np.diff(record.filled[:, record.sensors, record.field], axis=0))
    left = (changes * (record.times[1:, None] > 0))[:, :-1]
    right = changes[:, 1:]
    stride = max(round(record.step / record.frame), 1)
    early, level, late = (np.sum(np.roll(left, lag * stride, 0) * right) for lag in (-1, 0, 1))
    at_once = level > max(AT_ONCE * early, AT_ONCE * late, ALIKE * np.sum(left**2))
    return bool(at_once and (found.unexplained > BETWEEN or not found.is_measured))


def _entered_sides(record: Record, law: Unknowns) -> tuple[str, str]:
    """The user's sides, but observed where the law sends waves in, if a sensor is then left."""
    # A law is made to run away from the one end that is given, even if that is the outlet.
    if record.entering * speed_of_delays(record) < 0:
        return record.sides[1], record.sides[0]
    speeds = law.speeds(record)
    low, high = (
        "observed" if side in OPEN and np.mean(inward) > ENTERING else side
        for side, inward in zip(record.sides, (speeds > 0, speeds < 0), strict=True)
    )
    return (low, high) if len(record.sensors) > 2 or low != high else record.sides


def advise(
    record: Record,
    origin: Calibration,
    found: Judgement,
    helps: Remedy,
) -> tuple[str, str] | tuple[None, None]:
    """The cause of a poor fit and the warning's text."""
    law = origin.law
    noise = origin.noise
    finding = opening(found.reported) + " "
    useless = verdict_of(found.reported + found.elliptic) == "fails"
    doubtful = found.unexplained > (BETWEEN if "observed" in record.sides else HOLDS)
    # A poor law may send waves in at a free outlet, so the advice is tried before it is given.
    sides = _entered_sides(record, law) if doubtful else record.sides
    if sides != record.sides and helps({"boundary": sides}):
        boundary = sides[0] if sides[0] == sides[1] else sides
        return "inflow", finding + ADVICE["inflow"].format(boundary=boundary)
    if hides_speeds(record, law, found):
        flow = ", or pass the measured flow as a second field, with flux_field="
        return "frames too far apart", (finding if useless else "") + (
            "The frames are too far apart to show how fast waves travel: they pass from one sensor "
            "to the next within a frame, so the flux and wave_speeds cannot be trusted. Record "
            f"more frames{'' if record.flux_alone else flow}."
        )
    if not found.is_measured:
        return "no waves", finding + ADVICE["no waves"]
    spread = np.nanstd(record.corrected(record.readings)[:, record.sensors], (0, 1))
    clean = bool((noise <= CLEAN * spread).all())
    if useless or found.unexplained > most_unexplained(clean, sensors=True):
        return "unknown", finding + (
            "No cause was confirmed. Much of what the sensors read may arise between them, as at "
            "a ramp, a tributary or a bottleneck; flows that were measured can be given as "
            "inflows=. Check also the positions, the sensors' clocks and the boundary."
        )
    return None, None


def kinds_of_error(record: Record, origin: Calibration) -> tuple[str, ...]:
    """As the report names them."""
    levels = origin.levels
    noise = origin.noise
    values = record.corrected(record.readings)[:, record.sensors]
    low, high, spread = (measure(values, (0, 1)) for measure in (np.nanmin, np.nanmax, np.nanstd))
    offsets = levels.offsets + (levels.gains - 1) * np.nanmean(values, (0, 1))
    kinds = {
        "white noise": (noise > NEGLIGIBLE_NOISE / 4 * (high - low)).any(),
        "offsets": (abs(offsets) > NAMED * spread).any() and not record.flux_alone,
        "bad readings": record.left_out,
        "sparse sensors": True,
    }
    return tuple(kind for kind, present in kinds.items() if present)
