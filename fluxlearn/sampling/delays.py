"""How long waves take from one sensor to the next, in recordings that many waves pass through."""

import numpy as np
from numpy.typing import NDArray

from fluxlearn.sampling.reading import Window

# Delays are sought up to this share of the shortest stretch, and at most this many frames.
LONGEST_SHARE, LONGEST = 0.1, 100
# A delay counts if neighbours then correlate this well, it is this many frames, and both halves of
# the data give it the same part of the whole, within this share.
ALIKE, LEAST_DELAY, REPEATS = 0.7, 2.0, 0.1


def travel_positions(examples: tuple[Window, ...], positions: NDArray) -> NDArray:
    """Rising ``positions``, moved so that waves cross all reaches at one speed; or as they are.

    A river is slower in one reach than in the next. On a grid that is even in travel time, and so
    has shorter cells where waves are slow, one law serves them all.
    """
    longest = max(len(window.times) for window in examples)
    runs = [
        w
        for w in examples
        if 2 * len(w.times) > longest and np.ptp(np.diff(w.times)) < 1e-6 * w.times[1]
    ]
    most = min(int(LONGEST_SHARE * longest / 2), LONGEST)
    if not runs or most < 2 * LEAST_DELAY:
        return positions
    halves = zip(*(np.array_split(window.targets[..., 0], 2) for window in runs), strict=True)
    first, second = (_delays(half, most) for half in halves)
    delays = (first + second) / 2
    clear = np.isclose(first / first.sum(), second / second.sum(), REPEATS) & (
        abs(delays) >= LEAST_DELAY
    )
    if not clear.all() or len(set(np.sign(delays))) > 1:
        return positions
    reaches = delays / delays.sum() * np.ptp(positions)
    if np.allclose(reaches, np.diff(positions), rtol=REPEATS, atol=0):
        return positions
    return positions[0] + np.cumsum(np.append(0, reaches))


def _delays(series: tuple[NDArray, ...], most: int) -> NDArray:
    """For each pair of neighbours, the lag in frames at which they are most alike, or NaN."""
    lags, likeness = np.arange(-most, most + 1), 0.0
    for values in series:
        u = np.ma.masked_invalid(values)
        u = (u.anom(0) / u.std(0)).filled(0)
        inner = u[most : len(u) - most, :-1]
        shifted = (u[most + lag : len(u) - most + lag, 1:] for lag in lags)
        likeness += np.array([(inner * later).mean(0) for later in shifted]) / len(series)
    table = np.asarray(likeness)
    peak, pairs = table[1:-1].argmax(0) + 1, np.arange(table.shape[1])
    before, top, after = (table[peak + k, pairs] for k in (-1, 0, 1))
    between = (after - before) / (2 * (2 * top - before - after) + 1e-300)
    return np.where((top > ALIKE) & (abs(between) <= 1), lags[peak] + between, np.nan)
