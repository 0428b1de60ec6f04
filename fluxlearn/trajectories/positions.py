"""Where the columns of the data were measured, if they are not even cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories.coordinates import as_decimals, even_step
from fluxlearn.trajectories.samples import Samples

# The fewest sensors: one to tell what arrives from the other.
LEAST_SENSORS = 2
# A model's own grid has about this many cells, but between these many from sensor to sensor.
CELLS, LEAST_BETWEEN, MOST_BETWEEN = 128, 3, 16


def check_positions(positions: Any) -> NDArray[np.float64]:
    """At least ``LEAST_SENSORS`` finite numbers that rise or fall strictly."""
    array = np.asarray(positions)
    if array.dtype.kind not in "fiu" or array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError(
            "positions must be a flat sequence of finite numbers, one for each column of X in one "
            f"dimension; got {positions!r}."
        )
    array = as_decimals(array)
    if len(array) < LEAST_SENSORS:
        raise ValueError(
            f"Too few sensors: positions has {len(array)}, and at least {LEAST_SENSORS} are needed."
        )
    values, counts = np.unique(array, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"positions has {values[counts.argmax()]:g} repeated. Each must be distinct: average "
            "the sensors that stand at one place."
        )
    if len(np.unique(np.sign(np.diff(array)))) > 1:
        raise ValueError(
            "positions must be strictly monotonic. Sort them, and the columns of X alike: "
            "order = np.argsort(positions); X[:, :, order]."
        )
    return array


def grid_spacing(positions: NDArray) -> float:
    """The width of a model's own cells, which divides the mean spacing of the sensors."""
    between = np.clip(round(CELLS / len(positions)), LEAST_BETWEEN, MOST_BETWEEN)
    return float(np.ptp(positions) / (len(positions) - 1) / between)


def coordinate_positions(samples: Samples) -> NDArray | None:
    """The one space coordinate that all items have, if they are xarrays of one dimension."""
    lines = [label for label in samples.labels if label.values.ndim == 4]
    found = [label.coordinates["x"][1] for label in lines if "x" in label.coordinates]
    if not found or any(x.dtype.kind not in "fiu" for x in found):
        return None
    return found[0] if all(np.array_equal(x, found[0]) for x in found) else None


def uneven_positions(samples: Samples) -> NDArray | None:
    """``coordinate_positions``, if they are not even cells."""
    found = coordinate_positions(samples)
    return None if found is None or even_step(found * 1.0) is not None else found


def check_columns(positions: Any, shapes: list[tuple[int, ...]]) -> None:
    """Refuse data whose cells, ``shapes``, are not one for each position."""
    if wrong := [cells for cells in shapes if cells != (len(positions),)]:
        raise ValueError(
            f"positions has {len(positions)} entries, but X has {' x '.join(map(str, wrong[0]))} "
            "columns. It needs one for each sensor, with NaN where that did not read. With a "
            "flux_field, each cell of the first training run is a sensor."
        )
