"""The states that best agree with the readings and the law: weak-constraint 4D-Var.

The unknowns are the first frame, and the law's own error in every step. The cost has three parts:
what the readings differ by, the size of those model errors, and how rough the first frame is. Each
Gauss-Newton step solves one sparse linear problem for all frames at once.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.linalg import cg, splu

from fluxlearn.forecasting.dynamics import Dynamics
from fluxlearn.forecasting.error_sizes import RIDGE, ErrorSizes, lower_bands, most_likely

# No reading is trusted beyond this, in model units.
LEAST_NOISE = 0.005
# The first guess of the model error: for an exact law, and more for each share that it leaves
# unexplained. It is correlated over this share of the sensors' spacing.
EXACT, INEXACT, LENGTH = 0.01, 0.25, 0.15
# The first steps allow larger errors, so that a shock in the wrong place can find the right one.
LOOSER = (3, 1.5)
# The most steps, and the share of the cost that a step has to save if the law is exact.
MOST_STEPS, PROGRESS = 12, 0.02
# A law that leaves more than this unexplained strays far from the readings. Straight lines between
# them are then the better start, and the Jacobian there serves for all steps.
POOR_LAW = 0.5
# Huber's threshold: errors beyond this many deviations count linearly, so that shocks can be sharp.
HUBER = 1.5
# The errors' sizes are learned from frames of up to this many values, and from as many of those as
# this many operations can factorise.
MOST_VALUES, OPERATIONS = 300, 2e8
# Fewer readings than this tell less of those sizes than their first guess does.
LEAST_READINGS = 300
# Their matrices are banded, and are solved as such up to this many entries.
BANDED = 2e7
# Other problems of more unknowns than this are solved by so many conjugate gradients.
DIRECT, GRADIENTS = 20_000, 300

# A field that the readings show to be flat is still allowed this much, in model units.
LEAST_ROUGHNESS = 1e-4


@dataclass
class Readings:
    """What was read, in model units.

    Attributes
    ----------
    values : ndarray of shape (n_frames, n_places, n_fields), NaN in gaps
    operator : sparse array of shape (n_places, n_cells), from a field to what is read of it
    noise : ndarray of shape (n_fields,) or (n_places, n_fields)
    guess : ndarray of shape (n_frames, *cells, n_fields)
        States on straight lines between the readings.
    """

    values: NDArray
    operator: sparse.csr_array
    noise: NDArray
    guess: NDArray

    def apart(self) -> float:
        """The typical number of cells from one reading of a frame to the next, at least two."""
        counts = (~np.isnan(self.values)).any(2).sum(1)
        cells = self.guess.shape[1:-1]
        return max((prod(cells) / counts[counts > 0].mean()) ** (1 / len(cells)), 2)


class Cost:
    """The rows of the cost, by the kinds in ``ErrorSizes.weights``.

    The first two kinds act on the states of all frames, and the other two on the model errors.
    """

    def __init__(self, readings: Readings, dynamics: Dynamics) -> None:
        guess = readings.guess
        apart = readings.apart()
        *cells, n = readings.guess.shape[1:]
        frames = sparse.identity(len(guess))
        seen = ~np.isnan(readings.values.ravel())
        trust = np.broadcast_to(1 / readings.noise.clip(LEAST_NOISE), readings.values.shape).ravel()
        read = sparse.diags(trust) @ kron(frames, readings.operator, sparse.identity(n))
        self.wanted = (readings.values.ravel() * trust)[seen]

        slopes, bends = (differences(tuple(cells), dynamics.periodic, k) for k in (1, 2))
        slope, bend = (roughness(guess, apart, k) for k in (1, 2))
        if np.isfinite(readings.values).any((0, 2)).sum() < 3:
            # Two sensors show no bend, which does not mean that there is none.
            bend = slope / apart
        per_slope, per_bend = sparse.diags(1 / slope), sparse.diags(1 / bend)
        first = kron(sparse.eye(1, len(guess)), bends, per_bend)
        # No wave comes back from an end that it leaves by, so that end is tied to its neighbour.
        ends = kron(frames, slopes[slopes @ dynamics.given.ravel() != 0], per_slope)

        self.free = dynamics.free.ravel()
        self.slopes = kron(slopes, sparse.identity(n))
        steps = sparse.diags(np.diff(dynamics.times) ** -0.5)
        errors = [
            kron(steps, kron(part, per_slope) @ sparse.diags(self.free * 1.0))
            for part in (slopes, sparse.identity(prod(cells)))
        ]
        self.rows = [sparse.csr_array(read)[seen], sparse.vstack([first, ends], "csr"), *errors]

    def residuals(self, states: NDArray, errors: NDArray) -> list[NDArray]:
        """For each kind of row, before it is weighted."""
        unknowns = (states, states, errors, errors)
        parts = [rows @ x.ravel() for rows, x in zip(self.rows, unknowns, strict=True)]
        parts[0] -= self.wanted
        return [np.nan_to_num(part, nan=1e30) for part in parts]

    def likely_sizes(self, guess: ErrorSizes, rows: list, residuals: list[NDArray]) -> ErrorSizes:
        """From the linearised ``rows`` of the middle frames, or of all if that is cheap."""
        size = len(self.free)
        n_frames = rows[0].shape[1] // len(self.free)
        count = min(int(OPERATIONS / size**3), n_frames)
        first = (n_frames - count) // 2 * size
        inside = np.zeros(n_frames * size, dtype=bool)
        inside[first : first + count * size] = True
        kept = [abs(part) @ ~inside == 0 for part in rows]
        rows = [part[some][:, inside] for part, some in zip(rows, kept, strict=True)]
        residuals = [part[some] for part, some in zip(residuals, kept, strict=True)]
        slopes = self.slopes[:, self.free].toarray()
        spectrum = np.tile(np.linalg.eigvalsh(slopes.T @ slopes).clip(0), count - 1)
        return most_likely(guess, rows, residuals, spectrum)


def smooth(dynamics: Dynamics, readings: Readings, unexplained: float, learns: bool) -> NDArray:
    """The best estimate of every frame, shaped as ``readings.guess``.

    The sizes of the errors follow from the share ``unexplained``. If it ``learns``, that is only
    their first guess.
    """
    guess = readings.guess
    axes = tuple(range(readings.guess.ndim - 1))
    cost = Cost(readings, dynamics)
    small = guess[0].size <= MOST_VALUES
    banded = small and guess.size * guess[0].size <= BANDED
    later = sparse.eye(guess[1:].size, guess.size, guess[0].size)
    low, high = dynamics.blueprint.units.box(0.1)[..., 0].numpy()
    low, high = np.minimum(low, guess.min(axes)), np.maximum(high, guess.max(axes))

    def weighted(parts: list) -> list:
        return [weight * part for weight, part in zip(sizes.weights(), parts, strict=True)]

    first_sizes = [
        ErrorSizes(EXACT * looser + INEXACT * unexplained, max(LENGTH * readings.apart(), 1))
        for looser in (*LOOSER, 1)
    ]
    if poor := learns and unexplained > POOR_LAW:
        u = guess
        errors = np.nan_to_num(dynamics.errors(guess))
        first_sizes = first_sizes[-1:]
    else:
        u = dynamics.run(guess, errors := np.zeros_like(guess[1:]))
        u = np.where(np.isfinite(u), u, guess)
    sizes = first_sizes[0]
    for number in range(MOST_STEPS):
        if number == 0 or not poor:
            linear = later - dynamics.jacobian(u)
            rows = [*cost.rows[:2], *(sparse.csr_array(part @ linear) for part in cost.rows[2:])]
        residuals = cost.residuals(u, errors)
        settled = number + 1 - len(first_sizes)
        sizes = first_sizes[number] if settled <= 0 else sizes
        if settled == 0 and learns and small and len(cost.wanted) >= LEAST_READINGS:
            sizes = cost.likely_sizes(sizes, rows, residuals)
        step = _least_squares(sparse.vstack(weighted(rows), "csr"), weighted(residuals), banded)
        change = (linear @ step).reshape(errors.shape)
        step = step.reshape(u.shape)
        for share in (1, 0.5, 0.25, 0.1):
            tried = errors - share * change
            trial = dynamics.run((u - share * step).clip(low, high), tried)
            saved = 1 - _huber(weighted(cost.residuals(trial, tried))) / _huber(weighted(residuals))
            if saved > 0:
                u = trial
                errors = tried
                break
        if settled >= 0 and saved < PROGRESS + unexplained / 4:
            break
    return u.clip(low, high)


def _huber(residuals: list[NDArray]) -> float:
    return float((np.hypot(1, np.concatenate(residuals) / HUBER) - 1).sum()) + 1e-30


def _least_squares(rows: sparse.csr_array, residuals: list[NDArray], banded: bool) -> NDArray:
    """The step that best cancels the residuals, with each row weighted as ``_huber`` would."""
    residual = np.concatenate(residuals)
    weighted = (rows.T @ sparse.diags(1 / np.hypot(1, residual / HUBER))).tocsr()
    normal = weighted @ rows + RIDGE * sparse.identity(rows.shape[1])
    gradient = weighted @ residual
    if banded:
        with suppress(linalg.LinAlgError):
            return linalg.solveh_banded(lower_bands([normal])[0].T, gradient, True, lower=True)
    if rows.shape[1] <= DIRECT:
        factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return factors.solve(gradient)
    return cg(normal, gradient, maxiter=GRADIENTS, M=sparse.diags(1 / normal.diagonal()))[0]


def kron(*factors: sparse.sparray) -> sparse.csr_array:
    """The map that applies one factor along each axis of a flattened array."""
    return reduce(lambda a, b: sparse.kron(a, b, "csr"), factors)


def differences(cells: tuple[int, ...], periodic: list[bool], order: int) -> sparse.csr_array:
    """First or second differences of a flattened grid, along each axis in turn."""
    maps = []
    for axis, (n, wraps) in enumerate(zip(cells, periodic, strict=True)):
        line = sparse.csr_array(sparse.identity(n))
        for _ in range(order):
            size = line.shape[0]
            rows = np.arange(size - (not wraps))
            line = line[(rows + 1) % size] - line[rows]
        maps.append(kron(*(line if k == axis else sparse.identity(m) for k, m in enumerate(cells))))
    return sparse.vstack(maps, "csr")


def roughness(guess: NDArray, apart: float, order: int) -> NDArray:
    """For each field, the size of differences of this order, if those are white noise.

    It comes from ``guess``, ``(n_frames, *cells, n_fields)``, over the cells that readings are
    ``apart``.
    """
    variance = []
    for axis, n in enumerate(guess.shape[1:-1]):
        lag = max(min(round(apart), (n - 1) // 2), 1)
        steps = np.diff(np.moveaxis(guess, 1 + axis, 0)[::lag], order, axis=0)
        growth = lag if order == 1 else 2 / 3 * lag**3
        variance.append((steps**2).reshape(-1, guess.shape[-1]).mean(0) / growth)
    return np.sqrt(np.mean(variance, 0)).clip(LEAST_ROUGHNESS)
