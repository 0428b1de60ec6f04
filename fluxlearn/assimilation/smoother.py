"""The states that best agree with the readings and the law: weak-constraint 4D-Var.

The unknowns are the first frame, and a push after every step that stands for the law's own error.
The cost has three parts: what the readings differ by, the size of the pushes, and how rough the
first frame is. Each Gauss-Newton step solves one sparse linear problem for all frames at once.
"""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from fluxlearn.assimilation.dynamics import Dynamics
from fluxlearn.assimilation.prior import differences, kron, whitening
from fluxlearn.models.rollout import Rollout

# No reading is trusted beyond this, in model units.
LEAST_NOISE = 0.005
# The pushes in unit time, as a share of the state's roughness: for an exact law, and more for each
# share that it leaves unexplained. They are correlated over this share of the sensors' spacing.
EXACT, INEXACT, LENGTH = 0.01, 0.25, 0.15
# The first steps allow larger pushes, so that a shock in the wrong place can find the right one.
LOOSER = (3, 1.5)
# The most steps, and the share of the cost that a step has to save if the law is exact.
MOST_STEPS, PROGRESS = 12, 0.02
# Errors beyond this many deviations count linearly, so that shocks can be sharp.
KNEE = 1.5
# Problems of more unknowns than this are solved by so many conjugate gradients.
DIRECT, GRADIENTS = 20_000, 300


@dataclass
class Readings:
    """What was read, in model units.

    Attributes
    ----------
    values : ndarray of shape (n_frames, n_places, n_fields), NaN in gaps
    operator : sparse array of shape (n_places, n_cells), from a field to what is read of it
    times : ndarray of shape (n_frames,)
    noise : ndarray of shape (n_fields,)
    guess : ndarray of shape (n_frames, *cells, n_fields)
        States on straight lines between the readings.
    """

    values: NDArray
    operator: sparse.csr_array
    times: NDArray
    noise: NDArray
    guess: NDArray

    def apart(self) -> float:
        """The typical number of cells from one reading of a frame to the next, at least two."""
        counts, cells = (~np.isnan(self.values)).any(2).sum(1), self.guess.shape[1:-1]
        return max((prod(cells) / counts[counts > 0].mean()) ** (1 / len(cells)), 2)


def smooth(
    rollout: Rollout, readings: Readings, unexplained: float, spacing: tuple[float, ...]
) -> NDArray:
    """The best estimate of every frame, shaped as ``readings.guess``."""
    guess, axes = readings.guess, tuple(range(readings.guess.ndim - 1))
    dynamics = Dynamics(rollout, guess, readings.times, spacing)
    fixed, wanted, per_push = _cost_terms(readings, dynamics)
    later = sparse.eye(guess[1:].size, guess.size, guess[0].size)
    low, high = rollout.blueprint.units.box(0.1)[..., 0].numpy()
    low, high = np.minimum(low, guess.min(axes)), np.maximum(high, guess.max(axes))

    def misfit(states: NDArray, pushes: NDArray) -> NDArray:
        parts = np.concatenate([fixed @ states.ravel() - wanted, law @ pushes.ravel()])
        return np.nan_to_num(parts, nan=1e30)

    pushes = np.zeros_like(guess[1:])
    u = dynamics.run(guess, pushes)
    u = np.where(np.isfinite(u), u, guess)
    for number in range(MOST_STEPS):
        law = per_push / (
            EXACT * np.append(LOOSER, 1)[min(number, len(LOOSER))] + INEXACT * unexplained
        )
        linear, residual = later - dynamics.jacobian(u), misfit(u, pushes)
        step = _least_squares(sparse.vstack([fixed, law @ linear], "csr"), residual)
        change, step = (linear @ step).reshape(pushes.shape), step.reshape(u.shape)
        for share in (1, 0.5, 0.25, 0.1):
            pushed = pushes - share * change
            trial = dynamics.run((u - share * step).clip(low, high), pushed)
            saved = 1 - _cost(misfit(trial, pushed)) / _cost(residual)
            if saved > 0:
                u, pushes = trial, pushed
                break
        if number >= len(LOOSER) and saved < PROGRESS + unexplained / 4:
            break
    return u.clip(low, high)


def _cost_terms(
    readings: Readings, dynamics: Dynamics
) -> tuple[sparse.csr_array, NDArray, sparse.csr_array]:
    """The cost is the size of ``fixed @ states - wanted``, and of ``per_push @ pushes``."""
    guess, apart, periodic = readings.guess, readings.apart(), dynamics.periodic
    frames, seen = sparse.identity(len(guess)), ~np.isnan(readings.values.ravel())
    trust = 1 / readings.noise.clip(LEAST_NOISE)
    read = kron(frames, readings.operator, sparse.diags(trust))[seen]
    first = kron(sparse.eye(1, len(guess)), whitening(guess, periodic, apart, 2))
    # No wave comes back from an end that it leaves by, so that end has to be tied to its neighbour.
    given = dynamics.given.ravel()
    at_ends = np.repeat(differences(dynamics.cells, periodic, 1) @ given != 0, guess.shape[-1])
    ends = kron(frames, whitening(guess, periodic, apart, 1)[at_ends])
    fixed = sparse.vstack([read, first, ends], "csr")
    wanted = (readings.values * trust).ravel()[seen]
    free = sparse.diags(dynamics.free.ravel().astype(float))
    rough = whitening(guess, periodic, apart, 1, max(LENGTH * apart, 1)) @ free
    per_push = kron(sparse.diags(np.diff(readings.times) ** -0.5), rough)
    return fixed, np.pad(wanted, (0, fixed.shape[0] - len(wanted))), per_push


def _cost(residual: NDArray) -> float:
    return float((np.hypot(1, residual / KNEE) - 1).sum()) + 1e-30


def _least_squares(rows: sparse.csr_array, residual: NDArray) -> NDArray:
    """The step that best cancels ``residual``, with each row weighted as ``_cost`` would."""
    weighted = (rows.T @ sparse.diags(1 / np.hypot(1, residual / KNEE))).tocsr()
    normal = weighted @ rows + 1e-3 * sparse.identity(rows.shape[1])
    if rows.shape[1] <= DIRECT:
        factor = linalg.splu(normal.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return factor.solve(weighted @ residual)
    scaling = sparse.diags(1 / normal.diagonal())
    return linalg.cg(normal, weighted @ residual, maxiter=GRADIENTS, M=scaling)[0]
