"""Fluxes to begin with. A simulation has many local minima, and these regressions have none."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from fluxlearn.training.sensors.record import Record
from fluxlearn.training.sensors.shapes import EXPONENT, PowerLaw, Shape, Spline, unit_fluxes
from fluxlearn.training.sensors.unknowns import SHORTEST_PASSAGE

# Knots of a spline, and of a river's power law. They leave out this share of readings at each end.
KNOTS, RIVER_KNOTS, TAIL = 10, 5, 0.002
# Balances are averaged over about these many frames. The best is the time between two sensors.
WIDTHS = (1, 3, 9, 27)
# The penalty on a step of the wave speed, as a share of the mean curvature of a regression.
SMOOTHING = 1e-3
# Speeds that are tried on the delays, down to one that needs this many frames between sensors.
N_SPEEDS, LONGEST_DELAY = 60, 200
# A river's delays are those of its floods. At a middling discharge, waves have about these shares
# of that speed.
SLOWER = (0.3, 0.5, 0.7, 1.0, 1.4)
# A river's knots begin at no less than this share of its mean discharge, as it may run dry.
TRICKLE = 0.02


def first_guesses(record: Record) -> list[tuple[Shape, NDArray]]:
    """Fluxes that a simulation can choose from."""
    values = record.corrected(record.filled)[:, record.sensors, record.field]
    if record.flux_alone:
        return _rivers(values, _from_delays(record, values))
    knots = _knots(values)
    if record.readings.shape[2] > 1:
        speeds = _from_pairs(record, knots)
        # The flux may be counted in either direction.
        return [(Spline(knots, sign), sign * speeds) for sign in (1, -1)]
    shapes = [_from_balances(record, values, knots, width) for width in WIDTHS]
    shapes += [np.full(KNOTS, _from_delays(record, values))]
    fastest = record.length / (SHORTEST_PASSAGE * record.frame)
    return [(Spline(knots), shape.clip(-fastest, fastest)) for shape in shapes]


def _knots(values: NDArray) -> NDArray:
    """Half way between even knots and those with as many readings between each two."""
    quantiles = np.nanquantile(values, np.linspace(TAIL, 1 - TAIL, KNOTS))
    low, high = quantiles[[0, -1]]
    if low == high:
        low, high = np.nanmin(values), np.nanmax(values)
    return (quantiles + np.linspace(low, high if high > low else low + (abs(low) or 1), KNOTS)) / 2


def _rivers(values: NDArray, speed: float) -> list[tuple[Shape, NDArray]]:
    sign, mean = float(np.sign(np.nanmean(values)) or 1), np.nanmean(abs(values)) or 1.0
    low, high = np.nanquantile(abs(values), [TAIL, 1 - TAIL]).clip(TRICKLE * mean)
    knots, flat = np.geomspace(low, max(high, 2 * low), RIVER_KNOTS), np.zeros(RIVER_KNOTS)
    shape = PowerLaw(knots, float(np.sign(speed)), sign * float(np.sign(speed)))
    return [(shape, np.r_[np.log(abs(speed) * share), EXPONENT, flat]) for share in SLOWER]


def _from_delays(record: Record, values: NDArray) -> float:
    """The one speed at which each sensor's readings, carried to the next, are most like its own."""
    slowest = record.gap / min(record.times.max() / 3, LONGEST_DELAY * record.frame)
    speeds = np.geomspace(slowest, record.length / (SHORTEST_PASSAGE * record.frame), N_SPEEDS)
    # Waves come in at the end that is given, if only one is.
    given = (record.sides[0] == "observed") - (record.sides[1] == "observed")
    speeds = given * speeds if given else np.r_[speeds, -speeds]
    places, errors = np.array(record.instrument.places)[record.sensors], np.zeros(len(speeds))
    for span in record.spans:
        read, times = np.ptp(values[span], axis=0) > 0, record.times[span]
        u = values[span][:, read]
        u = (u - u.mean(0)) / u.std(0)
        for left, right, gap in zip(u.T, u.T[1:], np.diff(places[read]), strict=False):
            errors += ((np.interp(times - gap / speeds[:, None], times, left) - right) ** 2).sum(1)
    return float(speeds[errors.argmin()])


def _from_balances(record: Record, values: NDArray, knots: NDArray, width: int) -> NDArray:
    """The speeds by which what lies between two sensors changes as their fluxes differ.

    What lies between them is taken as their mean, which holds for changes slower than a passage.
    """
    places, rows = np.array(record.instrument.places)[record.sensors], []
    for span in record.spans:
        read = ~np.isnan(values[span]).any(0)
        u, times = values[span][:, read], record.times[span]
        stored = (u[:, 1:] + u[:, :-1]) / 2 * np.diff(places[read])
        through = -np.diff(unit_fluxes(u, knots), axis=1)
        change = np.diff(stored, axis=0) / np.diff(times)[:, None]
        balance = np.dstack([(through[1:] + through[:-1]) / 2, change])
        balance = gaussian_filter1d(balance, width * record.step / record.frame, axis=0)
        # A lasting difference between two sensors may be their offsets.
        rows.append((balance - balance.mean(0)).reshape(-1, KNOTS + 1))
    table = np.concatenate(rows)
    return _regression(table[:, :-1], table[:, -1])


def _from_pairs(record: Record, knots: NDArray) -> NDArray:
    """The speeds of the flux that was read beside the state."""
    pairs = record.corrected(record.readings)[:, record.sensors].reshape(-1, 2)
    states, fluxes = pairs[~np.isnan(pairs).any(1)].T[[record.field, 1 - record.field]]
    if len(states) < KNOTS:
        raise ValueError(
            "flux_field needs readings of the flux and the state at the same sensor and frame, "
            "and X has next to none. Interpolate one of them in time."
        )
    columns = unit_fluxes(states, knots)
    return _regression(columns - columns.mean(0), fluxes)


def _regression(columns: NDArray, target: NDArray) -> NDArray:
    gram, steps = columns.T @ columns, np.diff(np.eye(KNOTS), axis=0)
    gram += SMOOTHING * np.trace(gram) / KNOTS * steps.T @ steps
    return np.linalg.lstsq(gram, columns.T @ target, rcond=None)[0]
