"""The paper's remainder C: how far a total strays from what crossed the boundary."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories import for_training
from fluxlearn.trajectories.arrays import as_values, is_ragged
from fluxlearn.trajectories.labelled import is_labelled
from fluxlearn.trajectories.spacing import frame_times


def conservation_remainder(
    trajectories: Any, *, dx: Any = None, dt: Any = None, boundary_flux: Callable | None = None
) -> Any:
    """``C = |total - first total - inflow so far|`` for each frame and field.

    Parameters
    ----------
    trajectories : array-like of shape (n, n_times, *state), or a list of (n_times, *state)
        The first frame included. ``predict`` returns it too if ``times`` starts at 0.
    dx, dt
        As in the estimators. ``dt`` matters only with ``boundary_flux``.
    boundary_flux : callable, optional
        The true flux, from states ``(n, n_fields)`` to ``(n, n_fields)``, or to
        ``(2, n, n_fields)`` in two dimensions. The inflow is its value in the outermost cells,
        integrated by the trapezoidal rule. Leave it out for a periodic domain: nothing flows in.

    Returns
    -------
    ndarray of shape (n, n_times[, n_fields]); a list for a list
        NaN for a frame with gaps or one that has blown up, whose total is unknown.
    """
    if isinstance(trajectories, list | tuple) or is_ragged(trajectories):
        trajectories = [_without_infinities(item) for item in trajectories]
    else:
        trajectories = _without_infinities(trajectories)
    data, layout = for_training(trajectories, None, dx, dt, None)
    remainders = []
    for trajectory, intervals in zip(data.starts, data.intervals, strict=True):
        frames = trajectory.read(0, trajectory.n_frames)
        excess = gains(frames, data.dx)
        if boundary_flux is not None:
            times = frame_times(intervals, 0, len(frames))
            excess -= inflow(frames, times, data.dx, boundary_flux, range(len(data.dx)))
        remainders.append(abs(excess if layout.field_axis else excess[:, 0]))
    return remainders if data.is_list else np.array(remainders)


def _without_infinities(values: Any) -> Any:
    if is_labelled(values):
        return values
    values = as_values(values, "trajectories")
    return np.where(np.isinf(values), np.nan, values)


def gains(frames: NDArray, dx: tuple[float, ...]) -> NDArray:
    """What the totals of ``(n_times, *cells, n_fields)`` have gained: ``(n_times, n_fields)``."""
    with np.errstate(over="ignore", invalid="ignore"):
        return (frames - frames[0]).sum(tuple(range(1, 1 + len(dx)))) * np.prod(dx)


def inflow(
    frames: NDArray, times: NDArray, dx: tuple[float, ...], flux: Callable, axes: Sequence[int]
) -> NDArray:
    """What has entered through both sides of ``axes`` by each frame: ``(n_times, n_fields)``."""
    n_times = len(frames)
    n_fields = frames.shape[-1]
    rate = np.zeros((n_times, n_fields))
    for axis in axes:
        ends = np.moveaxis(frames.take([0, -1], 1 + axis), 1 + axis, 0)
        values = evaluate_flux(flux, ends.reshape(-1, n_fields), len(dx), "boundary_flux")[axis]
        low, high = values.reshape(2, n_times, -1, n_fields).sum(2)
        rate += (low - high) * np.prod(dx) / dx[axis]
    total = np.full_like(rate, np.nan)
    # The rule steps over frames whose outermost cells were not observed.
    known = np.isfinite(rate.sum(1))
    if known[0]:
        steps = (rate[known][1:] + rate[known][:-1]) / 2 * np.diff(times[known])[:, None]
        total[known] = np.concatenate([np.zeros((1, n_fields)), steps.cumsum(0)])
    return total


def evaluate_flux(flux: Callable, states: NDArray, n_axes: int, name: str) -> NDArray:
    """A user's flux at ``(n, n_fields)`` as ``(n_axes, n, n_fields)``; NaN where a state is."""
    if not callable(flux):
        raise ValueError(f"{name} must be a function of states (n, n_fields); got {flux!r}.")
    result = np.full((n_axes, *states.shape), np.nan)
    finite = np.isfinite(states).all(1)
    if finite.any():
        states = states[finite]
        values = np.asarray(flux(states), dtype=np.float64)
        shape = states.shape if n_axes == 1 else (n_axes, *states.shape)
        if values.shape not in (shape, shape[:-1] if shape[-1] == 1 else shape):
            raise ValueError(
                f"{name} must map states of shape {states.shape} to fluxes of shape {shape}; got "
                f"shape {values.shape}."
            )
        result[:, finite] = values.reshape(n_axes, *states.shape)
    return result
