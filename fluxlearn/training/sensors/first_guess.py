"""Fluxes to begin with, from the delays with which readings pass from one sensor to the next."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fluxlearn.training.sensors.record import Record
from fluxlearn.training.sensors.shapes import EXPONENT, PowerLaw, Shape, Spline
from fluxlearn.training.sensors.unknowns import SHORTEST_PASSAGE

# Knots of the first flux. They leave out this share of the readings at each end.
FIRST_KNOTS, TAIL = 6, 0.002
# Delays that are tried in each direction, up to this many frames; and the most pairs of sensors.
N_DELAYS, LONGEST_DELAY, MOST_PAIRS = 40, 200, 6
# A river's knots begin at no less than this share of its mean discharge, as it may run dry.
TRICKLE = 0.02


def first_guesses(record: Record) -> tuple[float, list[tuple[Shape, NDArray]]]:
    """A typical wave speed, and fluxes that a simulation can choose from."""
    values = record.corrected(record.filled)[:, record.sensors, record.field]
    if record.flux_alone:
        return _rivers(record, values)
    knots = _knots(values)
    speeds, errors = _delay_errors(record, values, knots)
    overall, each = speeds[errors.sum(1).argmin()], speeds[errors.argmin(0)]
    if record.readings.shape[2] > 1:
        return _from_pairs(record, knots)
    typical, ramp = float(np.median(abs(np.r_[overall, each]))), np.linspace(-1, 1, len(knots))
    # A delay shows neither a speed near zero, nor a wave that turns round between two sensors.
    shapes = [each, np.median([each, np.r_[each[0], each[:-1]], np.r_[each[1:], each[-1]]], axis=0)]
    shapes += [overall * factor + 0 * ramp for factor in (1, 0.25, 0.05)]
    shapes += [
        sign * typical * (ramp - turn) for sign in (1, -1) for turn in (-1.5, -0.5, 0, 0.5, 1.5)
    ]
    return typical, [(Spline(knots), shape) for shape in shapes]


def _knots(values: NDArray) -> NDArray:
    """Half way between even knots and those with as many readings between each two."""
    quantiles = np.nanquantile(values, np.linspace(TAIL, 1 - TAIL, FIRST_KNOTS))
    low, high = quantiles[[0, -1]]
    if low == high:
        low, high = np.nanmin(values), np.nanmax(values)
    return (
        quantiles + np.linspace(low, high if high > low else low + (abs(low) or 1), FIRST_KNOTS)
    ) / 2


def _rivers(record: Record, values: NDArray) -> tuple[float, list[tuple[Shape, NDArray]]]:
    sign = float(np.sign(np.nanmean(values)) or 1)
    mean = np.nanmean(abs(values)) or 1.0
    low, high = np.nanquantile(abs(values), [TAIL, 1 - TAIL]).clip(TRICKLE * mean)
    knots = np.geomspace(low, max(high, 2 * low), FIRST_KNOTS - 1)
    speeds, errors = _delay_errors(record, values / np.nanstd(values, 0).clip(1e-300), np.zeros(1))
    # Water comes in at the end that is given, if only one is.
    given = (record.sides[0] == "observed") - (record.sides[1] == "observed")
    best = speeds[np.where(given * speeds < 0, np.inf, errors[:, 0]).argmin()]
    shape, flat = (
        PowerLaw(knots, float(np.sign(best)), sign * float(np.sign(best))),
        np.zeros(len(knots)),
    )
    guesses = [
        np.r_[np.log(abs(best) * factor), EXPONENT, flat] for factor in (0.3, 0.5, 0.7, 1, 1.4)
    ]
    return abs(best), [(shape, guess) for guess in guesses]


def _from_pairs(record: Record, knots: NDArray) -> tuple[float, list[tuple[Shape, NDArray]]]:
    """The measured flux settles the speeds, but it may be counted in either direction."""
    pairs = record.corrected(record.readings)[:, record.sensors].reshape(-1, 2)
    states, fluxes = pairs[~np.isnan(pairs).any(1)].T[[record.field, 1 - record.field]]
    if len(states) < len(knots):
        raise ValueError(
            "flux_field needs readings of the flux and the state at the same sensor and frame, "
            "and X has next to none. Interpolate one of them in time."
        )
    hats = np.array([np.interp(states, knots, row) for row in np.eye(len(knots))]).T
    bends = 1e-3 * np.diff(np.eye(len(knots)), axis=0)
    heights = np.linalg.solve(hats.T @ hats + bends.T @ bends, hats.T @ fluxes)
    speeds = np.gradient(heights, knots)
    typical = (
        float(np.sqrt(np.mean(np.interp(states, knots, speeds) ** 2))) or record.gap / record.frame
    )
    return typical, [(Spline(knots, orientation), orientation * speeds) for orientation in (1, -1)]


def _delay_errors(record: Record, values: NDArray, knots: NDArray) -> tuple[NDArray, NDArray]:
    """Speeds, and near each knot the variance of a reading less its neighbour's delayed one."""
    longest = min(record.times.max() / 3, LONGEST_DELAY * record.frame)
    fastest = record.length / (SHORTEST_PASSAGE * record.frame)
    speeds = np.geomspace(min(record.gap / longest, fastest), fastest, N_DELAYS)
    speeds = np.r_[speeds, -speeds]
    # Runs are far apart on one clock, and nothing is carried from one to the next.
    apart = 2 * record.times.max() + 2 * record.length / abs(speeds).min()
    clock = record.times + apart * np.cumsum(record.times == 0)
    ends = np.concatenate([np.full(len(span), record.times[span[-1]]) for span in record.spans])
    pairs = list(pairwise(range(values.shape[1])))
    sums, counts = np.zeros((2, len(speeds), len(knots)))
    places = np.array(record.instrument.places)[record.sensors]
    for left, right in pairs[:: -(-len(pairs) // MOST_PAIRS)]:
        delays = (places[right] - places[left]) / speeds[:, None]
        missed = np.interp(clock - delays, clock, values[:, left]) - values[:, right]
        known = (record.times >= delays) & (record.times - delays <= ends) & ~np.isnan(missed)
        missed = np.where(known, missed, 0)
        missed = known * (
            missed - missed.sum(1, keepdims=True) / known.sum(1, keepdims=True).clip(1)
        )
        states = np.nan_to_num(values[:, right])
        hats = np.array([np.interp(states, knots, row) for row in np.eye(len(knots))]).T
        sums, counts = sums + missed**2 @ hats, counts + known @ hats
    return speeds, np.where(counts > 0, sums / counts.clip(1e-300), np.nanvar(values))
