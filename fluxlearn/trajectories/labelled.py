"""xarrays and DataFrames, whose names say which axis and which column is which."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluxlearn.trajectories.coordinates import as_points
from fluxlearn.trajectories.names import is_counter, role_of
from fluxlearn.trajectories.spacing import dt_from_coordinate, dx_from_coordinate, same_spacing
from fluxlearn.warn import warn

ROLES = ("run", "t", "x", "y", "field")


@dataclass
class Labelled:
    """An xarray's values as ``(run, t, *cells, field)``, and what its coordinates said."""

    values: Any
    has_time: bool
    has_fields: bool
    coordinates: dict[str, tuple[str, NDArray]]
    field_names: list[str] | None

    def dx(self) -> tuple[float, ...] | None:
        """The grid's spacing, if it has coordinates."""
        axes = "xy"[: self.values.ndim - 3]
        known = [axis for axis in axes if axis in self.coordinates]
        if known and len(known) < len(axes):
            raise ValueError("Only one of the space dimensions has coordinates: pass dx=(dx, dy).")
        return tuple(dx_from_coordinate(*self.coordinates[axis][::-1]) for axis in known) or None

    def dt(self) -> float | NDArray | None:
        """The interval between frames, if they have coordinates."""
        name, times = self.coordinates.get("t", ("", np.empty(0)))
        return dt_from_coordinate(times, name) if len(times) > 1 else None

    def after(self, start: "Labelled") -> "Labelled":
        """These frames' coordinates, behind the time of the state ``start`` that they follow."""
        if "t" not in self.coordinates:
            return self
        name, times = self.coordinates["t"]
        if "t" in start.coordinates:
            times = np.concatenate([start.coordinates["t"][1], times])
        elif not isinstance(self.dt(), float):
            raise ValueError("The times of y do not say when the states in X were: pass dt=.")
        return replace(self, coordinates={"t": (name, times)})


def is_labelled(data: Any) -> bool:
    """Whether ``data`` is an xarray ``DataArray`` or ``Dataset``."""
    return hasattr(data, "dims") and hasattr(data, "coords")


def column_labels(data: Any) -> tuple[str, ...]:
    """The distinct labels of a DataFrame's columns, a Series' entries or an xarray's stations."""
    labels = []
    if isinstance(data, pd.DataFrame) and not isinstance(data.columns, pd.RangeIndex):
        labels = data.columns
    elif isinstance(data, pd.Series) and not isinstance(data.index, pd.RangeIndex):
        labels = data.index
    elif is_labelled(data) and (dim := _line(data)) and data[dim].dtype.kind in "USO":
        labels = data[dim].values
    names = tuple(map(str, labels))
    return names if len(set(names)) == len(names) else ()


def _line(data: Any) -> Any:
    return next((dim for dim in data.dims if role_of(str(dim)) == "x"), None)


def with_columns(data: Any, wanted: tuple[str, ...]) -> Any:
    """The data with its columns in this order, if it has the same ones in another."""
    own = column_labels(data) if wanted else ()
    shared = set(own) & set(wanted)
    if [name for name in own if name in shared] == [name for name in wanted if name in shared]:
        return data
    if set(own) != set(wanted):
        raise ValueError(
            f"The columns are in another order than those of training or of the first item, and "
            f"{sorted(set(own) ^ set(wanted))[:6]} are not in both. Give all the same names."
        )
    order = pd.Index(own).get_indexer(wanted)
    if is_labelled(data):
        return data.isel({_line(data): order})
    return data.take(order, axis=data.ndim - 1)


def read_labelled(data: Any) -> Labelled:
    """Order an xarray's dimensions by their names."""
    names = None if getattr(data, "name", None) is None else [str(data.name)]
    if hasattr(data, "data_vars"):
        if len({frozenset(variable.dims) for variable in data.data_vars.values()}) != 1:
            raise ValueError(
                "The variables of the Dataset have different dimensions. Select the conserved "
                f"fields from {list(data.data_vars)}, as in data[['h', 'hv']]."
            )
        names = [str(name) for name in data.data_vars]
        data = data.to_dataarray("field") if len(names) > 1 else data[next(iter(data.data_vars))]
    dims = _roles(data.dims)
    if "field" in dims:
        labels = data.coords[dims["field"]].values if dims["field"] in data.coords else np.array([])
        names = labels.astype(str).tolist() if labels.dtype.kind in "USO" else None
    data = _with_shared_times(data, dims)
    # A state selected from a recording keeps its time as a scalar coordinate.
    coordinates = {}
    if (name := _coordinate(data, (), "t")) is not None:
        coordinates["t"] = (str(name), data.coords[name].values[None])
    for role in ("t", "x", "y"):
        dim = _coordinate(data, (dims.get(role),), role)
        if dim is not None and (role == "t" or data.coords[dim].size > 1):
            # With a time zone, .values may be bare integers of an unstated unit.
            index = data.coords[dim].to_index()
            values = (index.tz_convert(None) if getattr(index, "tz", None) else data[dim]).values
            if isinstance(index, pd.PeriodIndex):
                values = index.to_timestamp().values
            if role != "t" and values.dtype.kind in "fiu" and values[0] > values[-1]:
                raise ValueError(
                    f"The coordinate {dim!r} is falling, which would mirror every wave: pass "
                    f"data.sortby({dim!r})."
                )
            coordinates[role] = (str(dim), values)
    # Unlike .values, .data leaves a dask array lazy.
    values = data.transpose(*(dims[role] for role in ROLES if role in dims)).data
    index = tuple(
        slice(None) if role in dims else None for role in ROLES if role != "y" or role in dims
    )
    return Labelled(values[index], "t" in dims, "field" in dims, coordinates, names)


def _with_shared_times(data: Any, dims: dict[str, Any]) -> Any:
    """Times that are stored for each run become one coordinate, if the runs keep one pace."""
    both = dims.get("run"), dims.get("t")
    name = _coordinate(data, both, "t") or _coordinate(data, both[::-1], "t")
    if name is None:
        return data
    times = data[name].transpose(*both).values
    intervals = np.diff([as_points(row) for row in times])
    if not same_spacing(intervals, np.broadcast_to(intervals[0], intervals.shape)):
        warn(
            f"The runs have their own times in {name!r}, which are ignored. To use them, pass a "
            f"list of the runs: list(data.transpose({both[0]!r}, ...))."
        )
        return data
    return data.assign_coords({name: (both[1], times[0])})


def _coordinate(data: Any, dims: tuple[Any, ...], role: str) -> Any:
    """The name of the coordinate along ``dims``; true times or positions before counters."""
    along = [name for name, coordinate in data.coords.items() if coordinate.dims == dims]
    named = [name for name in along if name in dims or role_of(str(name)) == role]
    return min(named, key=lambda name: (is_counter(str(name)), name not in dims), default=None)


def _roles(dims: tuple[Any, ...]) -> dict[str, Any]:
    roles = {role: dim for dim in dims if (role := role_of(str(dim)))}
    if "y" in roles and "x" not in roles:
        roles["x"] = roles.pop("y")
    if len(roles) < len(dims) or "x" not in roles:
        raise ValueError(
            f"Cannot tell what the dimensions {tuple(dims)} are. Rename them, with data.rename, to "
            "'run', 'time', 'x', 'y' and 'field'; only 'x' is always needed."
        )
    return roles
