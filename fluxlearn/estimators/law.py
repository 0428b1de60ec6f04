"""A fitted law in the user's units: its flux, wave speeds, source and diffusion."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.estimators.torch_state import torch_defaults
from fluxlearn.forecasting.error_bars import ErrorBars
from fluxlearn.formulas.terms import evaluate_terms
from fluxlearn.judging.judge import REAL
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.flux import NO_FLUX
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.source import Source
from fluxlearn.numerics.speeds import eigenvalues
from fluxlearn.warn import warn

# Laws that are drawn for a standard deviation, which is then good to a tenth.
N_DRAWS = 64
# The grid's own error is the same in all the data, so the fit cannot see it. It is about this share
# of a typical wave's speed.
GRID_ERROR = 0.003


class Points(NamedTuple):
    """States ``(n, n_fields)``, and where in a medium they are, in training cells."""

    states: NDArray
    x: NDArray | None = None


def completed(blueprint: Blueprint, states: NDArray) -> NDArray:
    """Measured states, with a hidden field at its usual value."""
    hidden = blueprint.hidden
    return np.append(states, hidden.usual(states)[..., None], -1) if hidden else states


def flux(rollout: Rollout, at: Points) -> NDArray:
    """``(n, n_measured)``, behind an axis of length two in two dimensions."""
    blueprint = rollout.blueprint
    scale = np.array(rollout.blueprint.units.scale)
    found = _along_axes(rollout, at, lambda values, _: values.T.numpy() * scale)
    # The model leaves out a formula's value in the middle of the range. A known flux has it.
    middle = np.mean([blueprint.units.low, blueprint.units.high], axis=0)
    for field, texts in blueprint.known:
        values = [0 if text == NO_FLUX else evaluate_terms([text], middle)[0] for text in texts]
        found[..., field] += np.squeeze(values)[..., None]
    found[..., list(blueprint.unconserved)] = np.nan
    return found[..., : blueprint.n_measured]


def read_flux(rollout: Rollout, at: Points) -> NDArray:
    """``flux``; or with a flux field the one that is read, with its own constant and sign."""
    sensors = rollout.blueprint.sensors
    if sensors is None or sensors.flux_field is None:
        return flux(rollout, at)
    found = np.zeros_like(at.states)
    found[:, sensors.state] = sensors.flux(at.states, None if at.x is None else at.x[:, 0] - 0.5)
    return found


def speeds(rollout: Rollout, at: Points) -> NDArray:
    """``(n, n_waves)``, and in two dimensions as ``flux``."""
    return np.sort(_complex_speeds(rollout, at).real)


def warn_if_complex(rollout: Rollout, at: Points) -> None:
    """Say so if ``speeds`` drops an imaginary part that the report would count."""
    found = _complex_speeds(rollout, at)
    imaginary = found.imag.max(-1, initial=0)
    if (dropped := imaginary > REAL * abs(found).max(-1, initial=0)).any():
        warn(
            f"The law is not hyperbolic at {dropped.mean():.1%} of these states. wave_speeds gives "
            f"real parts, and drops imaginary ones of up to {imaginary[dropped].max():.3g}.",
            RuntimeWarning,
        )


def _complex_speeds(rollout: Rollout, at: Points) -> NDArray:
    moving = list(rollout.blueprint.predicted)
    return _along_axes(
        rollout, at, lambda _, matrix: eigenvalues(matrix[moving][:, moving]).numpy()
    )


def source(rollout: Rollout, states: NDArray, places: NDArray) -> NDArray:
    """Shaped as ``states``, at ``places`` of shape ``(n, n_axes)`` in training cells."""
    term = rollout.terms.get("source")
    if not isinstance(term, Source):
        return np.zeros_like(states)
    blueprint = rollout.blueprint
    units = rollout.blueprint.units
    device = rollout.parity.device
    with torch_defaults():
        at_places = term.at(torch.from_numpy(places.T).to(device))
        whole = units.to_model(completed(blueprint, states))
        rates = at_places(whole.flatten(1).to(device)).T.cpu().numpy()
    return (rates * units.scale / units.time)[:, : blueprint.n_measured].reshape(states.shape)


def diffusion(coefficients: Tensor, blueprint: Blueprint) -> NDArray:
    """``(n_measured,)``, from a rollout's own ``coefficients``."""
    measured = coefficients.detach().clamp(min=0).cpu().numpy()[: blueprint.n_measured]
    return measured * blueprint.units.length[0] * blueprint.units.speed(0)


def flux_std(rollout: Rollout, bars: ErrorBars, at: Points) -> NDArray:
    """The standard deviation of ``flux`` less that of the mean state."""
    mean = at._replace(
        states=np.tile(rollout.blueprint.units.shift, (1 if at.x is None else len(at.x), 1))
    )

    def relative(other: Rollout) -> NDArray:
        return flux(other, at) - flux(other, mean)

    std = np.hypot(_std(rollout, bars, relative), GRID_ERROR * relative(rollout))
    std[..., [field for field, _ in rollout.blueprint.known]] = 0
    return std


def speed_std(rollout: Rollout, bars: ErrorBars, at: Points) -> NDArray:
    """The standard deviation of ``speeds``."""
    typical = _along_axes(rollout, at, lambda values, _: np.ones((values.shape[1], 1)))
    size = np.hypot(typical, speeds(rollout, at))
    return np.hypot(_std(rollout, bars, lambda other: speeds(other, at)), GRID_ERROR * size)


def _std(rollout: Rollout, bars: ErrorBars, value: Callable[[Rollout], NDArray]) -> NDArray:
    centre = value(rollout)
    with torch_defaults():
        squares = sum((value(other) - centre) ** 2 for other in bars.draws(rollout, N_DRAWS))
    return np.sqrt(squares / N_DRAWS)


def _along_axes(
    rollout: Rollout, at: Points, value: Callable[[Tensor, Tensor], NDArray]
) -> NDArray:
    """What ``value`` makes of the flux and its Jacobian in model units, times the unit of speed."""
    units = rollout.blueprint.units
    results = []
    with torch_defaults():
        u = units.to_model(at.states).to(rollout.parity.device)
        x = None if at.x is None else torch.from_numpy(at.x.reshape(len(at.x), -1).T)
        for axis in range(rollout.blueprint.n_axes):
            values, jacobian = rollout.flux_and_jacobian(u, axis, x)
            results.append(value(values.cpu(), jacobian.cpu()) * units.speed(axis))
    return results[0] if len(results) == 1 else np.array(results)
