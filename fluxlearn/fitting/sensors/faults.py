"""Sensors that are wrong throughout: in another unit, under each other's names, or off in time."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from fluxlearn.fitting.gauss_newton import GaussNewton
from fluxlearn.fitting.sensors.misfit import Misfit
from fluxlearn.fitting.sensors.objective import SensorObjective
from fluxlearn.fitting.sensors.record import Record
from fluxlearn.fitting.sensors.simulation import as_table

# A sensor has another unit if its readings are this many times as large or as small as those of
# both its nearest neighbours. A river may gain that much, so there the factor is larger.
OTHER_UNIT, OTHER_UNIT_OF_FLOW = 1.5, 8.0
# A sensor is suspect if the law misses it this many times as far as most, and by this share of
# its spread. A fault explains that if it leaves less than this share of the error.
SUSPECT, NOTABLE, EXPLAINED = 2.0, 0.1, 0.5
# Clocks are tried that are wrong by up to this share of the longest piece, and this many frames.
LONGEST_SHARE, LONGEST_LAG = 0.3, 120


def with_common_units(record: Record) -> Record:
    """Give a gain to each sensor whose mean and spread are both out of line by one factor."""
    if record.instrument.given_fields and not record.flux_alone:
        # Twice the lanes hold twice the traffic.
        return record
    gains = np.ones(record.readings.shape[1:])
    places = np.array(record.instrument.places)
    # An inflow makes the readings on its two sides differ.
    reach = np.searchsorted(np.sort(places[list(record.instrument.inflows)]), places)
    fields = set(range(record.readings.shape[2])) - set(record.instrument.given_fields)
    for field, own in product(sorted(fields), np.unique(reach)):
        read = np.ma.masked_invalid(record.readings[..., field])
        sensors = record.sensors[((read.std(0).filled(0) > 0) & (reach == own))[record.sensors]]
        sizes = np.log([np.sqrt((read[:, sensors] ** 2).mean(0)), read[:, sensors].std(0)])
        least = np.log(OTHER_UNIT_OF_FLOW if record.flux_alone else OTHER_UNIT)
        for k, column in enumerate(sensors if len(sensors) > 2 else ()):
            nearest = np.argsort(abs(np.arange(len(sensors)) - k), kind="stable")[1:3]
            apart = sizes[:, [k]] - sizes[:, nearest]
            factor = apart[0].mean()
            if (apart * np.sign(factor)).min() > least and np.ptp(apart) < abs(factor) / 2:
                gains[column, field] = np.exp(factor)
    for column in np.flatnonzero((gains != 1).any(1)).tolist():
        factor = gains[column, abs(np.log(gains[column])).argmax()]
        record = record.mended(
            f"{record.name(column)} reads {factor:.3g} times what its neighbours do, so it has "
            "another unit or a wrong gain, which was divided out",
            gains=as_table(gains),
            rescaled=(*record.instrument.rescaled, column),
        )
    return record


def without_worst_fault(solver: GaussNewton[SensorObjective]) -> Record | None:
    """The record with one more fault mended, if a fault explains a sensor that the law misses."""
    misfit = solver.objective.misfit
    record = misfit.record
    made, read = (part[..., record.field] for part in (solver.made, misfit.readings / misfit.usual))
    scored = np.flatnonzero(np.isfinite(read).sum(0) > 2)
    errors = {int(k): _error(read[:, k], made[:, k]) for k in scored}
    if len(errors) < 2:
        return None
    usual = np.quantile(list(errors.values()), 0.5, method="lower")
    for column in sorted(errors, key=errors.__getitem__, reverse=True):
        if errors[column] < max(SUSPECT * usual, NOTABLE * misfit.spread[record.field]):
            break
        enough = EXPLAINED * errors[column]
        for other in errors:
            swapped = np.hypot(
                _error(read[:, column], made[:, other]), _error(read[:, other], made[:, column])
            )
            if swapped < EXPLAINED * np.hypot(errors[column], errors[other]):
                return _exchanged(record, column, other)
        lag, error = _best_lag(misfit, column, made[:, column])
        if error < enough:
            return record.mended(
                f"{record.name(column)} sees waves {abs(lag)} frame(s) too "
                f"{'late' if lag > 0 else 'early'}, so its clock or its position is wrong, or "
                "waves have another speed on the way to it; it was not used",
                ignored=(*record.instrument.ignored, column),
            )
    return None


def _exchanged(record: Record, one: int, other: int) -> Record | None:
    places = list(record.instrument.places)
    if places[one] != record.positions[one] - record.positions.min():
        # It was moved before, and the two would be sent back and forth for ever.
        return None
    places[one], places[other] = places[other], places[one]
    first, second = map(record.name, sorted([one, other]))
    fault = f"{first} and {second} are exchanged, and each was taken to be at the other's position"
    return record.mended(fault, places=tuple(places))


def _best_lag(misfit: Misfit, column: int, made: NDArray) -> tuple[int, float]:
    """By how many frames the column's readings follow the simulation best, and the error then."""
    record = misfit.record
    course = misfit.course
    read = (record.readings / misfit.usual)[:, column, record.field]
    most = min(int(LONGEST_SHARE * max(map(len, record.spans))), LONGEST_LAG)
    run = np.cumsum(record.times == 0)
    errors = []
    for lag in range(-most, most + 1):
        later = (course.frames + lag).clip(0, len(read) - 1)
        errors.append(_error(np.where(run[later] == run[course.frames], read[later], np.nan), made))
    return int(np.argmin(errors)) - most, min(errors)


def _error(read: NDArray, made: NDArray) -> float:
    """The spread of what is missed, once a sensor has a gain of its own."""
    read, made = read[np.isfinite(read)], made[np.isfinite(read)]
    if len(read) < 3:
        return np.inf
    return float(np.std(read - made * read.std() / (made.std() or 1)))
