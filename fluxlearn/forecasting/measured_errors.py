"""Measures a trained model's errors, by forecasting examples as ``predict`` would."""

from dataclasses import replace
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.optimize import nnls

from fluxlearn.forecasting.error_bars import (
    LAGS,
    N_LEVELS,
    N_SIGNS,
    PROBABILITIES,
    ErrorBars,
    levels_of,
    signs_of_error,
)
from fluxlearn.forecasting.estimation import Estimation
from fluxlearn.forecasting.feeds import feeds
from fluxlearn.forecasting.lasting_errors import fit_memory
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.edges import observed_widths, rim
from fluxlearn.readings.noise import root_mean_squares
from fluxlearn.readings.sample import Window, crop_width, thinned
from fluxlearn.trajectories import fill_gaps

# The frames of a forecast, and the cells of all forecasts: from one frame, and from a history.
AHEAD, MOST_CELLS, WITH_HISTORY = 24, 8192, 2048
# The frames that are routed to learn how long errors last, and the most cells that waves cross.
MOST_ROUTED, MOST_CROSSED = 3000, 15_000
# More forecasts than this cost more than they tell.
MOST_FORECASTS = 64
# The last frame of each group of leads that shares its weights, and so the longest forecast.
GROUPS = (0, 1, 2, 4, 8, 16, AHEAD, 48, 96)
# Errors that a regression reads, its refits, and the least scale as a share of the mean one.
MOST_ERRORS, ROUNDS, LEAST_SCALE = 6000, 3, 0.1
# A level that holds less than this share of the errors says little of them.
RARE = 0.05


def measure_error_bars(
    estimation: Estimation, examples: tuple[Window, ...], history: int, spread: NDArray
) -> ErrorBars | None:
    """The error bars of forecasts from ``history`` frames; None if no example is that long."""
    blueprint = estimation.rollout.blueprint
    if blueprint.obstacles:
        examples = tuple(w for w in examples if w.targets.shape[1:-1] == blueprint.obstacles.shape)
    units = blueprint.read_units
    n = len(blueprint.read_units.scale)
    ahead = AHEAD
    if blueprint.n_axes == 1 and "observed" in blueprint.sides[0]:
        # Errors grow until the waves that were given have crossed the line.
        ahead = int(np.clip(2 * blueprint.cells[0] / blueprint.frame, AHEAD, GROUPS[-1]))
    fed = tuple(_with_inputs(blueprint, example) for example in examples)
    memory = _memory(estimation, fed)
    estimation = replace(estimation, memory=memory)
    smoothed = history > 1 and not memory.size
    n_cells = WITH_HISTORY if smoothed else MOST_CELLS * AHEAD // ahead
    cuts = _cuts(fed, history, ahead, n_cells // prod(blueprint.cells))
    if not cuts:
        return None
    times = [t[history - 1 :] for _, t in cuts]
    errors = []
    signs = []
    leads = []
    steps = []
    for number, (start, states, readings) in enumerate(estimation.forecast_cuts(cuts, history)):
        values = cuts[number][0][history - 1 :]
        lead = times[number] - times[number][0]
        lead = lead / units.time
        error = values - readings
        error[:, _unscored(blueprint, values.shape[1:-1])] = np.nan
        found = signs_of_error(blueprint, start, states, lead)
        errors.append((error / units.scale).reshape(-1, n))
        signs.append(found.reshape(N_SIGNS, -1, n))
        leads.append(np.repeat(lead, error[0, ..., 0].size))
        steps.append(np.repeat(np.arange(len(lead)), error[0, ..., 0].size))
    error = np.concatenate(errors)
    sign = np.concatenate(signs, 1)
    lead = np.concatenate(leads)
    group = np.searchsorted(GROUPS, np.concatenate(steps))
    # Without a history, the first frame is given and has no error.
    members = [np.flatnonzero(group == k) for k in np.unique(group)[int(history == 1) :]]
    members.sort(key=lambda rows: lead[rows].mean())
    columns = len(blueprint.sensors.places) if blueprint.sensors else 1
    levels = list(enumerate(levels_of(blueprint).T))
    fits = [
        [_by_sensor(error[m, f], sign[:, m, f], at, columns) for f, at in levels] for m in members
    ]
    weights, quantiles, factors = (
        np.array([[fit[k] for fit in row] for row in fits]) for k in range(3)
    )
    return ErrorBars(
        np.array([lead[rows].mean() for rows in members]),
        weights,
        quantiles,
        spread,
        factors.swapaxes(1, 2).copy() if blueprint.sensors else np.zeros(0),
        1.0 - np.any([(w.targets < 0).reshape(-1, n).any(0) for w in examples], axis=0),
        *_feed_changes(blueprint, examples),
        memory=memory,
    )


def _with_inputs(blueprint: Blueprint, example: Window) -> Window:
    """With the gaps in its given fields and inflows bridged, since a cut may lie in one."""
    if not (blueprint.given or blueprint.inflows):
        return example
    values = example.targets.copy()
    values[blueprint.inputs] = fill_gaps(values[blueprint.inputs], (0,), example.times)[0]
    return replace(example, targets=values)


def _memory(estimation: Estimation, examples: tuple[Window, ...]) -> NDArray:
    """How the errors at sensors last, if a scalar law is fed through their line's end."""
    blueprint = estimation.rollout.blueprint
    if not (blueprint.sensors and len(blueprint.moving) == 1 and "observed" in blueprint.sides[0]):
        return np.zeros(0)
    n_frames = int(np.clip(MOST_CROSSED / blueprint.frame, AHEAD, MOST_ROUTED))
    length = min(max((len(w.times) for w in examples), default=1), n_frames)
    cuts = _cuts(examples, 1, length - 1, n_frames // length, fewest=1)
    if not cuts:
        return np.zeros(0)
    pairs = zip(cuts, estimation.forecast_cuts(cuts, 1), strict=True)
    return fit_memory([values - made.readings for (values, _), made in pairs])


def _feed_changes(blueprint: Blueprint, examples: tuple[Window, ...]) -> tuple[NDArray, NDArray]:
    """``changes`` and ``levels`` of the ``ErrorBars``. A grid's observed cells count as one."""
    if not feeds(blueprint, examples[0].targets.shape[1:-1]).any():
        return np.zeros(0), np.zeros(0)
    runs = [w.targets for w in examples]
    if not blueprint.sensors:
        runs = [u[:, feeds(blueprint, u.shape[1:-1]).any(-1), None] for u in runs]

    def size(parts: list[NDArray]) -> NDArray:
        rows = [part.reshape(-1, *part.shape[-2:]) for part in parts]
        return root_mean_squares(np.concatenate(rows)[None])[0]

    levels = size(runs)
    mean = np.ma.masked_invalid(np.concatenate([u.reshape(-1, *levels.shape) for u in runs])).mean(
        0
    )
    changes = np.array([size([u[lag:] - u[:-lag] for u in runs]) for lag in LAGS])
    # Readings that are further apart than any run is long have nothing in common.
    changes = np.where(
        np.isnan(changes), 2**0.5 * size([u - mean.filled(0) for u in runs]), changes
    )
    return np.maximum.accumulate(np.nan_to_num(changes)), np.nan_to_num(levels)


def _cuts(
    examples: tuple[Window, ...], history: int, ahead: int, count: int, fewest: int = 2
) -> list[tuple[NDArray, NDArray]]:
    """Readings and times of forecasts that begin evenly all over the examples."""
    length = min(max((len(w.times) for w in examples), default=0), history + ahead)
    places = [(w, k) for w in examples for k in range(max(len(w.times) - length, 0) + 1)]
    places = [(w, k) for w, k in places if len(w.times) > history]
    count = min(max(count, fewest), MOST_FORECASTS)
    chosen = np.unique(np.linspace(0, len(places) - 1, min(count, len(places))).astype(int))
    cuts = [
        (w.targets[k : k + length], w.times[k : k + length]) for w, k in (places[i] for i in chosen)
    ]
    return [
        (u, t - t[0])
        for u, t in cuts
        if not np.isnan(u[:history].reshape(-1, u.shape[-1])).all(0).any()
    ]


def _unscored(blueprint: Blueprint, cells: tuple[int, ...]) -> NDArray:
    """Observed ends, and the cells near the cut where a large grid was cropped."""
    widths = observed_widths(blueprint.sides)
    if blueprint.sensors:
        return blueprint.sensors.given(blueprint.sides[0])
    cropped = [
        n < whole and n == crop_width(len(cells))
        for n, whole in zip(cells, blueprint.cells, strict=True)
    ]
    return rim(
        cells, [(AHEAD, AHEAD) if cut else pair for cut, pair in zip(cropped, widths, strict=True)]
    ).numpy()


def _by_sensor(
    errors: NDArray, signs: NDArray, levels: NDArray, n_sensors: int
) -> tuple[NDArray, NDArray, NDArray]:
    """``_fit``, and each sensor's factor. The sensors take turns along the last axis."""
    factors = np.ones(n_sensors)
    errors = errors.reshape(-1, n_sensors)
    weights, quantiles = _fit(errors.ravel(), signs, levels)
    if n_sensors > 1:
        sizes = np.ma.masked_invalid(abs(errors) / (weights @ signs).reshape(errors.shape))
        # One reading of the usual size stands in where a sensor has few or none.
        factors = (sizes.sum(0).filled(0) + 1) / (sizes.count(0) + 1)
        # A sensor may have looked good only because few fronts passed it.
        usual = np.median(factors[sizes.count(0) > 0]) if sizes.count() else 1
        factors = np.maximum(factors, np.sqrt(factors * usual))
        weights, quantiles = _fit((errors / factors).ravel(), signs, levels)
    return weights, quantiles, factors


def _fit(errors: NDArray, signs: NDArray, levels: NDArray) -> tuple[NDArray, NDArray]:
    """Weights that make ``weights @ signs`` the mean size of the errors, and their quantiles."""
    known = np.flatnonzero(np.isfinite(errors) & np.isfinite(signs).all(0))
    if not len(known):
        # Nothing is known, so the bars span the field's own spread.
        return 1.0 * (np.arange(N_SIGNS) < N_LEVELS), stats.norm.ppf(PROBABILITIES)
    known = known[thinned(len(known), MOST_ERRORS)]
    errors = errors[known]
    signs = signs[:, known].T
    # The hat functions sum to one, so this much of each is a floor under the scale.
    floor = (LEAST_SCALE * np.median(abs(errors)) + 1e-9) * (np.arange(N_SIGNS) < N_LEVELS)
    scale = np.ones(len(errors))
    for _ in range(ROUNDS):
        weights = (
            floor
            + nnls(signs / scale[:, None], (abs(errors) - signs @ floor) / scale, maxiter=1000)[0]
        )
        scale = signs @ weights
    # One flood may have gone well by luck. At a rare level, errors are the usual share of it.
    shares = signs[:, :N_LEVELS].mean(0)
    heights = (abs(levels) / (shares @ abs(levels) + 1e-300)).clip(1)
    usual = np.median(abs(errors)) * heights * RARE / (RARE + shares)
    weights[:N_LEVELS] = np.maximum(weights[:N_LEVELS], usual)
    # A skew in training is partly that of its season, so half of it is kept.
    scaled = errors / (signs @ weights)
    both_ways = np.r_[scaled, -scaled]
    return weights, (np.quantile(scaled, PROBABILITIES) + np.quantile(both_ways, PROBABILITIES)) / 2
