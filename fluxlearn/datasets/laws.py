"""True fluxes, as functions of states ``(n_fields, ...)``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

GRAVITY = 1.0
GAMMA = 1.4


@dataclass(frozen=True)
class Law:
    """The flux along one axis. The solver works out whichever closed form is left out.

    Attributes
    ----------
    flux : callable
    speeds : callable, optional
        For a system, its slowest and its fastest wave speed.
    variation : callable, optional
        For a convex scalar law, the integral of ``|f'|``, and ``|f'|`` itself.
    """

    flux: Callable[[Tensor], Tensor]
    speeds: Callable[[Tensor], tuple[Tensor, Tensor]] | None = None
    variation: Callable[[Tensor], tuple[Tensor, Tensor]] | None = None


def _burgers_flux(u: Tensor) -> Tensor:
    return 0.5 * u * u


def _burgers_variation(u: Tensor) -> tuple[Tensor, Tensor]:
    speed = u.abs()
    return 0.5 * u * speed, speed


def _water_flux(u: Tensor, axis: int) -> Tensor:
    flux = u * (u[1 + axis] / u[0])
    flux[1 + axis].addcmul_(u[0], u[0], value=0.5 * GRAVITY)
    return flux


def _water_speeds(u: Tensor, axis: int) -> tuple[Tensor, Tensor]:
    velocity = u[1 + axis] / u[0]
    celerity = (GRAVITY * u[0]).sqrt()
    return velocity - celerity, velocity + celerity


def _velocity_and_pressure(u: Tensor) -> tuple[Tensor, Tensor]:
    velocity = u[1] / u[0]
    return velocity, (GAMMA - 1) * torch.addcmul(u[2], u[1], velocity, value=-0.5)


def _gas_flux(u: Tensor) -> Tensor:
    velocity, pressure = _velocity_and_pressure(u)
    flux = u * velocity
    flux[1].add_(pressure)
    flux[2].addcmul_(pressure, velocity)
    return flux


def _gas_speeds(u: Tensor) -> tuple[Tensor, Tensor]:
    velocity, pressure = _velocity_and_pressure(u)
    sound = (GAMMA * pressure / u[0]).sqrt()
    return velocity - sound, velocity + sound


BURGERS = Law(_burgers_flux, variation=_burgers_variation)
WATER_X, WATER_Y = (
    Law(partial(_water_flux, axis=axis), partial(_water_speeds, axis=axis)) for axis in (0, 1)
)
GAS = Law(_gas_flux, _gas_speeds)
