"""What a fit found of each sensor."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.rollout import Rollout


@dataclass(frozen=True)
class SensorRow:
    """One field of one column. ``Report.sensors`` explains each entry; None does not apply."""

    column: int
    field: str
    position: float
    role: str
    rmse: float | None
    skill: float | None
    noise: float | None
    gain: float | None
    offset: float | None
    weight: float | None
    delay: float | None


@torch.no_grad()
def flux_direction(rollout: Rollout) -> str:
    """Whether a positive reading of the flux field runs to "rising" positions, or to "falling"."""
    units = rollout.blueprint.units
    sensors = rollout.blueprint.sensors
    assert sensors is not None
    field = sensors.state
    states = np.tile(units.shift, (len(sensors.rating[0]), 1))
    states[:, field] = sensors.rating[0]
    at = units.to_model(states).to(rollout.parity.device)
    own = rollout.flux_and_jacobian(at, 0)[0][field].cpu().numpy()
    return "rising" if np.diff(own) @ np.diff(sensors.flux(states)) >= 0 else "falling"


def sensor_rows(
    blueprint: Blueprint,
    positions: tuple[float, ...],
    names: list[str],
    errors: NDArray,
    noise: NDArray,
) -> tuple[SensorRow, ...]:
    """A row for each column and field.

    Parameters
    ----------
    errors : ndarray of shape (2, n_columns, n_fields), the held-out RMSE and that of persistence
    noise : ndarray of shape (n_fields,), for sensors that have none of their own
    """
    sensors = blueprint.sensors
    assert sensors is not None
    shape = errors.shape[1:]
    inflows = list(sensors.inflows)
    given = list(blueprint.read_given)
    roles = np.full(shape, "predicted")
    roles[sensors.given(blueprint.sides[0])] = "given"
    roles[:, given] = "given"
    roles[inflows] = "inflow"

    rmse, held = np.where(roles == "predicted", errors, np.nan)
    skill = 1 - rmse / np.where(held > 0, held, np.nan)
    tables = (sensors.noise or noise, sensors.gains or np.nan, sensors.offsets or np.nan)
    levels = np.array([np.broadcast_to(table, shape) for table in tables], dtype=float)
    levels[:, inflows] = levels[:, :, given] = np.nan
    if sensors.flux_field is not None:
        # A flux has a gain and no offset.
        levels[2, :, sensors.flux_field] = np.nan
    joining = np.full((2, *shape), np.nan)
    joining[:, inflows, sensors.flow_field] = sensors.weights, sensors.delays

    numbers = np.array([rmse, skill, *levels, *joining])
    rows = []
    for column, field in np.ndindex(shape):
        values = (float(x) if np.isfinite(x) else None for x in numbers[:, column, field])
        role = str(roles[column, field])
        rows.append(SensorRow(column, names[field], float(positions[column]), role, *values))
    return tuple(rows)
