"""NetCDF files, with the CF conventions for axes, time, fill values and packing."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fluxlearn.io.formats.catalog import read_catalog
from fluxlearn.io.formats.stored import Stored, flatten, is_setting
from fluxlearn.io.grid import rounded_interval
from fluxlearn.io.gridded import as_real
from fluxlearn.io.request import Request, require
from fluxlearn.io.units import DAY, seconds_in
from fluxlearn.trajectories.coordinates import as_decimals, as_points, frame_intervals
from fluxlearn.trajectories.names import is_counter, is_station, role_of

_SINCE = re.compile(
    r"\s*([\d.]+(?:e[+-]?\d+)?)?[\s*]*(\S+?)(?:\s+(?:since|after|from|ref)\s|\s*@)", re.IGNORECASE
)
_DEGREES = {"x": re.compile(r"degrees?_?e(ast)?"), "y": re.compile(r"degrees?_?n(orth)?")}
_STANDARD_NAMES = {
    "time": "t",
    "realization": "run",
    **dict.fromkeys(["projection_x_coordinate", "longitude", "grid_longitude"], "x"),
    **dict.fromkeys(["projection_y_coordinate", "latitude", "grid_latitude"], "y"),
}
_DAYS_IN_YEAR = {"360_day": 360, "365_day": 365, "noleap": 365, "366_day": 366, "all_leap": 366}
# These attributes list other variables, which describe the one that has them.
_REFERENCES = ("ancillary_variables", "bounds", "climatology", "coordinates", "cell_measures")
_ABOUT_DATA = re.compile(r".*(standard_error|_flag|number_of_observations|detection_minimum)")


def read_netcdf(path: Path, request: Request) -> list[xr.DataArray]:
    """Read the variables that have both a time and a space dimension."""
    # xarray would load the coordinates before their size is checked, and would take entries
    # that were never written for the number 9.97e36.
    with require("netCDF4", "NetCDF files").Dataset(path.resolve()) as file:
        groups = _groups(file)
        arrays = [array for group in groups for array in _variables(group, request.notes)]
        if file.data_model.startswith("NETCDF3") and _is_cut_short(path, file, arrays):
            raise ValueError("the file is cut short: it ends before its variables do.")
        settings = {name: value for name, value in vars(file).items() if is_setting(name, value)}
        stated = {name: role for group in groups for name, role in _stated_roles(group).items()}
        # The caller's order of axes overrules the file's attributes.
        if request.axes is None:
            request = replace(request, stated=stated)
        return [read_catalog(flatten(settings) + arrays, request)]


def _is_cut_short(path: Path, file: Any, arrays: list[Stored]) -> bool:
    """netCDF4 reads zeros past the end of a classic file."""
    from scipy.io import netcdf_file

    # SciPy sees even one missing byte. But it knows no CDF-5, and takes these names for its own.
    if file.data_model.endswith("DATA") or {"mode", "variables", "dimensions"} & vars(file).keys():
        return sum(array.size * array.dtype.itemsize for array in arrays) > path.stat().st_size
    try:
        with path.open("rb") as opened:
            netcdf_file(opened, mmap=True).close()
    except (ValueError, TypeError):
        return True
    return False


def _groups(group: Any) -> list[Any]:
    return [group, *(inner for child in group.groups.values() for inner in _groups(child))]


def _variables(group: Any, notes: list[str]) -> list[Stored]:
    arrays = []
    auxiliary = _auxiliary_names(group.variables)
    for name, variable in group.variables.items():
        dtype = np.dtype(object if variable.dtype is str else variable.dtype)
        shape = variable.shape
        dims = variable.dimensions
        if dtype == "S1":
            shape = shape[:-1]
            dims = dims[:-1]
        unit = "s" if _is_time(variable) else _attribute(variable, "units")
        path = f"{group.path}/{name}".lstrip("/")
        load = partial(_load, variable, notes)
        arrays.append(Stored(path, shape, dtype, load, dims, unit, name in auxiliary))
    return arrays


def _load(variable: Any, notes: list[str]) -> np.ndarray:
    variable.set_auto_chartostring(False)
    values = np.ma.asarray(variable[...])
    if values.dtype == "S1":
        letters = np.ascontiguousarray(values.filled(b""))
        return letters.view(f"S{letters.shape[-1]}")[..., 0]
    if values.dtype.kind not in "fiu":
        return values.data
    if np.ma.is_masked(values):
        return np.where(values.mask, np.nan, as_real(values.data))
    return _to_seconds(values.data, variable, notes) if _is_time(variable) else values.data


def _attribute(variable: Any, name: str) -> str:
    """An attribute as text; empty if the variable does not have it."""
    return str(variable.__dict__.get(name, "")).strip()


def _auxiliary_names(variables: Mapping[str, Any]) -> set[str]:
    """The variables that describe others: flags, errors, bounds and coordinates."""
    names = set()
    for name, variable in variables.items():
        for reference in _REFERENCES:
            names |= {word.rpartition("/")[2] for word in _attribute(variable, reference).split()}
        is_flag = {"flag_values", "flag_masks", "flag_meanings"} & variable.__dict__.keys()
        if is_flag or _ABOUT_DATA.fullmatch(_attribute(variable, "standard_name")):
            names.add(name)
    return names


def _stated_roles(group: Any) -> dict[str, str | None]:
    """The axis that each dimension of a group stands for, and each variable that marks it out."""
    roles: dict[str, str | None] = {}
    for dim in group.dimensions:
        own = group.variables.get(dim)
        along = {
            name: role
            for name, variable in group.variables.items()
            if variable.dimensions == (dim,) and (role := _role(variable) or role_of(name))
        }
        if role := (own is not None and _role(own)) or role_of(dim):
            roles[dim] = role
            if is_counter(dim):
                roles |= {name: role for name, found in along.items() if found == role}
            continue
        # A dimension such as "record" or "station" takes the role of a coordinate along it.
        kinds = set(along.values())
        if len(kinds) == 1 and not (is_station(dim) and kinds == {"t"}):
            roles |= {**along, dim: kinds.pop()}
        elif is_station(dim):
            roles |= {**dict.fromkeys(along), dim: "x"}
    # Data along one line has that line for its x, whichever way it points.
    lines = [
        d for d, n in group.dimensions.items() if roles.get(d) in ("x", "y", "z") and len(n) > 1
    ]
    if len(lines) == 1 and (direction := roles[lines[0]]) != "x":
        roles = {n: "x" if r == direction else None if r == "x" else r for n, r in roles.items()}
    return {name: None if role == "z" else role for name, role in roles.items()}


def _role(variable: Any) -> str | None:
    axis, units = _attribute(variable, "axis").lower(), _attribute(variable, "units").lower()
    if axis in ("t", "x", "y", "z"):
        return axis
    if role := _STANDARD_NAMES.get(_attribute(variable, "standard_name")):
        return role
    if _is_time(variable):
        return "t"
    return next((role for role, pattern in _DEGREES.items() if pattern.fullmatch(units)), None)


def _is_time(variable: Any) -> bool:
    """Whether a variable holds dates or durations, which are read in seconds."""
    units = _attribute(variable, "units")
    # xarray picks the unit of a duration to suit it, so that unit cannot be kept.
    dated = _SINCE.match(units) or " as %" in units or "timedelta" in _attribute(variable, "dtype")
    return variable.ndim <= 1 and bool(dated)


def _to_seconds(values: np.ndarray, variable: Any, notes: list[str]) -> np.ndarray:
    """A variable's times in seconds."""
    values = np.atleast_1d(values)
    units = _attribute(variable, "units")
    calendar = _attribute(variable, "calendar").lower() or "standard"
    if units.startswith("day as %Y%m%d"):
        return _absolute_days(values.astype(np.float64), calendar)
    since = _SINCE.match(units)
    count, unit = since.groups("1") if since else ("1", units)
    scale = _seconds_in(unit.lower(), calendar)
    if scale is None:
        raise ValueError(
            f"the time is in {units!r}, which has no fixed length in seconds in the {calendar} "
            "calendar. Save it in days."
        )
    scale *= float(count)
    if len(values) == 1:
        # Other files may hold the other frames, and count from other dates.
        origin = units[since.end() :] if since else ""
        return as_decimals(values) * scale + _seconds_since_1970(origin, calendar)
    values = as_real(as_points(values))
    if values.dtype == np.float32 and len(values) > 1 and (np.diff(values) > 0).all():
        step = rounded_interval(values, scale, notes)
        if step is None and isinstance(even := frame_intervals(values), float):
            step = even * scale
        if step is not None:
            return step * np.arange(len(values))
    return as_decimals(values) * scale


def _seconds_since_1970(date: str, calendar: str) -> float:
    # A solver may count from a word, as in "seconds since start".
    if not re.search(r"\d", date):
        return 0.0
    cftime = require("cftime", "calendars")
    origin = cftime.num2date(0, f"seconds since {date}", calendar)
    return float(cftime.date2num(origin, "seconds since 1970-01-01", calendar))


def _seconds_in(unit: str, calendar: str) -> float | None:
    if unit.removesuffix("s") in ("year", "yr") and calendar in _DAYS_IN_YEAR:
        return _DAYS_IN_YEAR[calendar] * DAY
    if unit.removesuffix("s") == "month" and calendar == "360_day":
        return 30 * DAY
    return seconds_in(unit)


def _absolute_days(values: np.ndarray, calendar: str) -> np.ndarray:
    """CDO's absolute time, in which 20240131.25 is six in the morning of 31 January 2024."""
    cftime = require("cftime", "calendars")
    dates = [
        cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=calendar)
        for day in np.floor(values).astype(np.int64).tolist()
    ]
    days = np.array([date.toordinal() for date in dates])
    # CDO keeps whole seconds.
    return days * DAY + np.rint(values % 1 * DAY)
