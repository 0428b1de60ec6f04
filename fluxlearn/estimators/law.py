"""A fitted flux and its wave speeds in the user's units, at states ``(n, n_fields)``."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.estimators.torch_state import torch_defaults
from fluxlearn.forecasting.error_bars import ErrorBars
from fluxlearn.models.rollout import Rollout
from fluxlearn.numerics.speeds import eigenvalues

# Laws that are drawn for a standard deviation, which is then good to a tenth.
N_DRAWS = 64
# The grid's own error is the same in all the data, so the fit cannot see it. It is about this share
# of a typical wave's speed.
GRID_ERROR = 0.003


def flux(rollout: Rollout, states: NDArray) -> NDArray:
    """``(n, n_fields)``, behind an axis of length two in two dimensions."""
    scale = np.array(rollout.blueprint.units.scale)
    return _along_axes(rollout, states, lambda values, _: values.T.numpy() * scale)


def speeds(rollout: Rollout, states: NDArray) -> NDArray:
    """Shaped as ``flux``."""
    return _along_axes(
        rollout, states, lambda _, jacobian: np.sort(eigenvalues(jacobian).real.numpy())
    )


def flux_std(rollout: Rollout, bars: ErrorBars, states: NDArray) -> NDArray:
    """The standard deviation of ``flux`` less that of the mean state."""
    units = rollout.blueprint.units
    both = np.vstack([states, units.shift])

    def relative(other: Rollout) -> NDArray:
        values = flux(other, both)
        return values[..., :-1, :] - values[..., -1:, :]

    return np.hypot(_std(rollout, bars, relative), GRID_ERROR * relative(rollout))


def speed_std(rollout: Rollout, bars: ErrorBars, states: NDArray) -> NDArray:
    """The standard deviation of ``speeds``."""
    typical = _along_axes(rollout, states, lambda values, _: np.ones(values.T.shape))
    size = np.hypot(typical, speeds(rollout, states))
    return np.hypot(_std(rollout, bars, lambda other: speeds(other, states)), GRID_ERROR * size)


def _std(rollout: Rollout, bars: ErrorBars, value: Callable[[Rollout], NDArray]) -> NDArray:
    centre = value(rollout)
    with torch_defaults():
        squares = sum((value(other) - centre) ** 2 for other in bars.draws(rollout, N_DRAWS))
    return np.sqrt(squares / N_DRAWS)


def _along_axes(
    rollout: Rollout, states: NDArray, value: Callable[[Tensor, Tensor], NDArray]
) -> NDArray:
    """What ``value`` makes of the flux and its Jacobian in model units, times the unit of speed."""
    units, results = rollout.blueprint.units, []
    with torch_defaults():
        u = units.to_model(states).to(rollout.parity.device)
        for axis in range(rollout.blueprint.n_axes):
            values, jacobian = rollout.model.flux_and_jacobian(u, axis)
            results.append(value(values.cpu(), jacobian.cpu()) * units.speed(axis))
    return results[0] if len(results) == 1 else np.array(results)
