"""Measured flows that join a line, as sources in the cells where they do."""

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.models.edges import Edges
from fluxlearn.models.units import Units
from fluxlearn.observation.sensors import Observation


def inflow_rates(sensors: Observation, units: Units, readings: NDArray, times: NDArray) -> Edges:
    """What the inflows add to cells per unit time, in model units.

    Parameters
    ----------
    readings : ndarray of shape (batch, n_frames, n_columns, n_fields)
    times : ndarray of shape (batch, n_frames), in the user's units
    """
    # What joined an end cell would be lost if that cell is given.
    margin = 0 if sensors.periodic else 1
    places = np.array(sensors.places)[list(sensors.inflows)].clip(
        margin, sensors.n_cells - 1 - margin
    )
    shares = sensors.sample(np.eye(sensors.n_cells), places)
    cells = np.flatnonzero(shares.any(0))
    flows = np.array([sensors.joining(*pair) for pair in zip(readings, times, strict=True)])
    rates = flows @ shares[:, cells] / (units.scale[0] * units.speed(0))
    return Edges(*map(torch.from_numpy, (cells, rates[None], times / units.time)))
