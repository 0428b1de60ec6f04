"""Fluxes to begin with. A simulation has many local minima, and these regressions have none."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from fluxlearn.fitting.sensors.formula import MOST_TERMS, FormulaShape, few_terms, library
from fluxlearn.fitting.sensors.record import Record
from fluxlearn.fitting.sensors.shapes import EXPONENT, PowerLaw, Shape, Spline, unit_fluxes
from fluxlearn.fitting.sensors.unknowns import SHORTEST_PASSAGE
from fluxlearn.formulas.terms import evaluate_terms
from fluxlearn.readings.sample import thinned
from fluxlearn.settings import Settings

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
# The equations of a regression.
MOST_ROWS = 30_000
# What the closest formula misses is worth this many independent errors, as it repeats; but their
# size is at least this share of the whole.
EVIDENCE, FINEST = 500.0, 3e-4

# From states ``(..., n_fields)`` to several fluxes of each, ``(..., n_fluxes)``.
Fluxes = Callable[[NDArray], NDArray]


def first_guesses(record: Record, settings: Settings) -> list[tuple[Shape, NDArray]]:
    """Fluxes that a simulation can choose from."""
    states = record.corrected(record.filled)[:, record.sensors][..., record.instrument.law_fields]
    values = states[..., record.instrument.state]
    if settings.known:
        ((_, (text,)),) = settings.known
        shape, numbers = FormulaShape.known(text, record)
        if record.has_pairs:
            # A flow towards falling positions may be read as positive.
            known, read = _pairs(record, partial(evaluate_terms, shape.terms)).T
            shape = replace(shape, orientation=float(np.sign(known @ read)) or 1.0)
        return [(shape, numbers)]
    if record.flux_alone:
        return _rivers(values, speed_of_delays(record, record.entering))
    if record.instrument.given_fields:
        return _formulas(record, states, library(record, settings))
    knots = _knots(values)

    def fluxes(states: NDArray) -> NDArray:
        return unit_fluxes(states[..., 0], knots)

    if record.has_pairs:
        speeds = _smooth(_pairs(record, fluxes))
        # The flux may be counted in either direction.
        return [(Spline(knots, sign), sign * speeds) for sign in (1, -1)]
    shapes = [_smooth(_balances(record, states, fluxes, width)) for width in WIDTHS]
    shapes += [np.full(KNOTS, speed_of_delays(record, record.entering))]
    fastest = record.length / (SHORTEST_PASSAGE * record.frame)
    return [(Spline(knots), shape.clip(-fastest, fastest)) for shape in shapes]


def _formulas(
    record: Record, states: NDArray, terms: tuple[str, ...]
) -> list[tuple[Shape, NDArray]]:
    """A spline knows one field, so a flux that reads given ones is a formula."""
    fluxes = partial(evaluate_terms, terms)
    if record.has_pairs:
        tables = [_pairs(record, fluxes)]
        signs = [1, -1]
    else:
        tables = [_balances(record, states, fluxes, width) for width in WIDTHS]
        signs = [1]
    guesses: list[tuple[Shape, NDArray]] = []
    for table in tables:
        table = table / (np.linalg.norm(table[:, -1]) or 1)
        closest = few_terms(table[:, :-1] / FINEST, table[:, -1] / FINEST, 2 * MOST_TERMS)
        missed = np.linalg.norm(table[:, -1] - table[:, closest[0]] @ closest[1])
        table /= max(missed / EVIDENCE**0.5, FINEST)
        chosen, weights = few_terms(table[:, :-1], table[:, -1], 2 * MOST_TERMS)
        own = tuple(terms[k] for k in chosen)
        guesses += [FormulaShape.of(own, sign * weights, record, sign) for sign in signs]
    return guesses


def _knots(values: NDArray) -> NDArray:
    """Half way between even knots and those with as many readings between each two."""
    quantiles = np.nanquantile(values, np.linspace(TAIL, 1 - TAIL, KNOTS))
    low, high = quantiles[[0, -1]]
    if low == high:
        low, high = np.nanmin(values), np.nanmax(values)
    return (quantiles + np.linspace(low, high if high > low else low + (abs(low) or 1), KNOTS)) / 2


def _rivers(values: NDArray, speed: float) -> list[tuple[Shape, NDArray]]:
    sign = float(np.sign(np.nanmean(values)) or 1)
    mean = np.nanmean(abs(values)) or 1.0
    low, high = np.nanquantile(abs(values), [TAIL, 1 - TAIL]).clip(TRICKLE * mean)
    knots = np.geomspace(low, max(high, 2 * low), RIVER_KNOTS)
    flat = np.zeros(RIVER_KNOTS)
    shape = PowerLaw(knots, float(np.sign(speed)), sign * float(np.sign(speed)))
    return [(shape, np.r_[np.log(abs(speed) * share), EXPONENT, flat]) for share in SLOWER]


def speed_of_delays(record: Record, direction: int = 0) -> float:
    """The one speed at which each sensor's readings, carried to the next, are most like its own.

    It has the sign of the ``direction``, unless that is zero.
    """
    values = record.corrected(record.filled)[:, record.sensors, record.field]
    slowest = record.gap / min(record.times.max() / 3, LONGEST_DELAY * record.frame)
    speeds = np.geomspace(slowest, record.length / (SHORTEST_PASSAGE * record.frame), N_SPEEDS)
    speeds = direction * speeds if direction else np.r_[speeds, -speeds]
    places = np.array(record.instrument.places)[record.sensors]
    errors = np.zeros(len(speeds))
    for span in record.spans:
        read = np.ptp(values[span], axis=0) > 0
        times = record.times[span]
        u = values[span][:, read]
        u = (u - u.mean(0)) / u.std(0)
        for left, right, gap in zip(u.T, u.T[1:], np.diff(places[read]), strict=False):
            errors += ((np.interp(times - gap / speeds[:, None], times, left) - right) ** 2).sum(1)
    return float(speeds[errors.argmin()])


def _balances(record: Record, states: NDArray, fluxes: Fluxes, width: int) -> NDArray:
    """Rows of how each of the ``fluxes`` differs between two sensors, and last of what is stored.

    What lies between them is taken as their mean, which holds for changes slower than a passage.
    """
    instrument = record.instrument
    rows = []
    places = np.array(instrument.places)
    # The same share of each run, so that a long record does not take long.
    share = MOST_ROWS / states[..., 0].size
    for span in record.spans:
        span = span[: max(int(share * len(span)), 2 * max(WIDTHS))]
        read = ~np.isnan(states[span]).any((0, 2))
        u = states[span][:, read]
        times = record.times[span]
        x = places[record.sensors][read]
        own = u[..., instrument.state]
        change = (
            np.diff((own[:, 1:] + own[:, :-1]) / 2 * np.diff(x), axis=0) / np.diff(times)[:, None]
        )
        for column in instrument.inflows:
            flow = np.nan_to_num(record.filled[span, column, instrument.flow_field])
            between = (x[:-1] < places[column]) & (places[column] < x[1:])
            change[:, between] -= (flow[1:, None] + flow[:-1, None]) / 2
        through = -np.diff(fluxes(u), axis=1)
        balance = np.dstack([(through[1:] + through[:-1]) / 2, change])
        balance = gaussian_filter1d(balance, width * record.step / record.frame, axis=0)
        # A lasting difference between two sensors may be their offsets.
        rows.append((balance - balance.mean(0)).reshape(-1, balance.shape[2]))
    return np.concatenate(rows)


def _pairs(record: Record, fluxes: Fluxes) -> NDArray:
    """Rows of each of the ``fluxes`` at a state, and last of the flux that was read beside it."""
    instrument = record.instrument
    values = record.readings.copy()
    values[..., instrument.given_fields] = record.filled[..., instrument.given_fields]
    pairs = record.corrected(values)[:, record.sensors].reshape(-1, values.shape[2])
    pairs = pairs[~np.isnan(pairs).any(1)]
    if len(pairs) < KNOTS:
        raise ValueError(
            "flux_field needs readings of the flux and the state at the same sensor and frame, "
            "and X has next to none. Interpolate one of them in time."
        )
    pairs = pairs[thinned(len(pairs), MOST_ROWS)]
    rows = np.column_stack(
        [fluxes(pairs[:, instrument.law_fields]), pairs[:, instrument.flow_field]]
    )
    return rows - rows.mean(0)


def _smooth(rows: NDArray) -> NDArray:
    """The wave speeds at the knots of a spline, by regression of the last column on the others."""
    columns = rows[:, :-1]
    target = rows[:, -1]
    gram = columns.T @ columns
    steps = np.diff(np.eye(KNOTS), axis=0)
    gram += SMOOTHING * np.trace(gram) / KNOTS * steps.T @ steps
    return np.linalg.lstsq(gram, columns.T @ target, rcond=None)[0]
