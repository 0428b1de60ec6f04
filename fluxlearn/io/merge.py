"""The one path from the labelled runs of all files to the trajectories that an estimator takes."""

from collections.abc import Sequence
from statistics import mode
from typing import Any

import numpy as np
import xarray as xr

from fluxlearn.io.grid import SAME_SPACING, Grid, intervals_of, same_intervals, shared_grid


def as_trajectories(
    parts: Sequence[xr.DataArray], dx: Any, dt: Any, notes: list[str]
) -> dict[str, Any]:
    """The result of `read_trajectories`, with the caller's spacings in place of the files'."""
    if dx is None or len(dx) == 1:
        parts = [_as_line(part) for part in parts]
    names = parts[0]["field"].values.tolist()
    parts = [_in_order(part, names) for part in parts]
    grid = shared_grid(parts, notes)
    if _are_frames(parts):
        parts = [_joined(sorted(parts, key=lambda part: part["t"].item()), "t")]
    if len(parts) > 1 and all(part.sizes["t"] == 1 for part in parts):
        notes.append(
            "Every run has one frame. Files of one frame each are joined only if they have the "
            "same cells, and each states a time of its own; coordinates={'t': ...} names it."
        )
    if len(parts) > 1 and any(part.shape[2:-1] == (1,) for part in parts):
        notes.append("Some runs have one cell. If they are stations, save them in one table.")

    blocks = [part.values[..., 0] if len(names) == 1 else part.values for part in parts]
    intervals = [intervals_of(part, notes) for part in parts]
    data: Any
    if not _on_one_clock(parts, intervals):
        if dt is not None or any(own is None for own in intervals):
            raise ValueError(
                "The trajectories have different intervals dt between frames. Give every file its "
                "times, and leave dt out."
            )
        notes.append("The runs have different intervals dt, so each is an xarray with its times.")
        pairs = zip(parts, intervals, strict=True)
        data = [run for part, own in pairs for run in _with_times(part, own)]
        intervals = [None]
    elif len({block.shape[1:] for block in blocks}) > 1:
        data = [np.require(run, requirements=["C", "W"]) for block in blocks for run in block]
    else:
        data = np.require(np.concatenate(blocks) if blocks[1:] else blocks[0], None, ["C", "W"])
    pairs = zip(parts, intervals, strict=False)
    by_length = {part.sizes["t"]: own for part, own in reversed([*pairs]) if own is not None}
    n_intervals = max(part.sizes["t"] for part in parts) - 1
    return {
        "data": data,
        "dx": _chosen_dx(dx, grid),
        "positions": grid.positions,
        "dt": _chosen_dt(dt, by_length.get(max(by_length, default=0)), n_intervals),
        "boundary": grid.boundary,
        "field_names": names,
    }


def as_fields(fields: Sequence[Sequence[xr.DataArray]]) -> list[xr.DataArray]:
    """The runs of several files or sheets, which must share their grids, side by side."""
    if len(set(map(len, fields))) > 1:
        raise ValueError(f"The fields have different numbers of runs: {list(map(len, fields))}.")
    runs = []
    for parts in zip(*fields, strict=True):
        names = [name for part in parts for name in part["field"].values.tolist()]
        shapes = [part.shape[:-1] for part in parts]
        if len(set(shapes)) > 1:
            raise ValueError(
                f"The fields {names} lie on different grids, of shapes {shapes}. Bring them to "
                "the same times and cells."
            )
        shared_grid(parts, [])
        if not _on_one_clock(parts, [intervals_of(part, []) for part in parts]):
            raise ValueError(f"The fields {names} have different intervals dt between frames.")
        runs.append(_joined(parts, "field"))
    return runs


def _joined(parts: Sequence[xr.DataArray], dim: str) -> xr.DataArray:
    """Parts whose other axes agree, with whatever any of them states."""
    for axis in parts[0].dims[2:-1]:
        lines = [part[axis].values for part in parts if axis in part.coords]
        origins = [line[0].item() for line in lines]
        width = max((np.ptp(line[:2]) for line in lines), default=0)
        if not np.allclose(origins, origins[:1], rtol=1e-6, atol=SAME_SPACING * width):
            raise ValueError(
                f"The files lie on different grids, whose first cells are at {axis} = "
                f"{origins[:5]}. Bring them to the same cells."
            )
    joined = xr.concat(parts, dim, join="override")
    for name, value in joined.attrs.items():
        stated = (part.attrs[name] for part in parts)
        joined.attrs[name] = next((own for own in stated if np.any(own)), value)
    return joined


def _as_line(runs: xr.DataArray) -> xr.DataArray:
    """A solver for planes keeps both axes when it solves on a line."""
    flat = [axis for axis in ("y", "x") if "y" in runs.dims and runs.sizes[axis] == 1]
    return runs.squeeze(flat[0], drop=True) if flat else runs


def _are_frames(parts: Sequence[xr.DataArray]) -> bool:
    """Whether each part is one frame, at a time of its own. At one time, they are states."""
    times = [part["t"].item() for part in parts if "t" in part.coords and part.sizes["t"] == 1]
    if len(times) < len(parts) or len(set(times)) < 2 or len({part.shape for part in parts}) > 1:
        return False
    if len(set(times)) < len(times):
        raise ValueError(
            f"Each file holds one frame, and several have the time {mode(times):g}. Leave out what "
            "is doubled, or read each run's files by themselves."
        )
    return True


def _on_one_clock(parts: Sequence[xr.DataArray], intervals: list[Any]) -> bool:
    pairs = zip(intervals, parts, strict=True)
    return same_intervals(
        [np.broadcast_to(dt, max(part.sizes["t"] - 1, 1)) for dt, part in pairs if dt is not None]
    )


def _with_times(runs: xr.DataArray, dt: Any) -> list[xr.DataArray]:
    """Each run with its times, and without the coordinates that the result gives beside it."""
    times = np.cumsum([0, *np.broadcast_to(dt, runs.sizes["t"] - 1)])
    labels = {"t": times, "field": runs["field"].values}
    timed = xr.DataArray(runs.values, labels, runs.dims)
    return list(timed.squeeze("field", drop=True) if runs.sizes["field"] == 1 else timed)


def _in_order(part: xr.DataArray, names: list[str]) -> xr.DataArray:
    found = part["field"].values.tolist()
    if found == names:
        return part
    own, wanted = ([name.casefold() for name in n] for n in (found, names))
    if sorted(own) != sorted(wanted) or len(set(own)) < len(own):
        raise ValueError(
            f"The files hold different fields: {names} and {found}. Choose common ones with "
            "variables=, or read the files separately."
        )
    return part.assign_coords(field=own).sel(field=wanted).assign_coords(field=names)


def _chosen_dx(dx: tuple[float, ...] | None, grid: Grid) -> Any:
    if dx is not None and grid.positions is not None:
        raise ValueError("dx is one width, but the grid in the file is non-uniform. Leave dx out.")
    if dx is not None and len(dx) > len(grid.dx):
        raise ValueError(f"dx has {len(dx)} entries, but the data is {len(grid.dx)}-D in space.")
    widths = grid.dx if dx is None else (2 * dx)[: len(grid.dx)]
    if None in widths and any(widths):
        raise ValueError("The file gives the spacing of only one of two axes: pass dx=(dx, dy).")
    return widths if widths[1:] and widths[0] else widths[0]


def _chosen_dt(dt: Any, own: Any, n_intervals: int) -> Any:
    if dt is None:
        return own
    if np.size(dt) not in (1, n_intervals):
        raise ValueError(f"dt must be one interval or {n_intervals}; got {len(dt)}.")
    if np.size(dt) > 1:
        return dt
    if isinstance(own, np.ndarray):
        raise ValueError("The frames in the file are uneven. Leave dt out, or give all intervals.")
    return np.ravel(dt).item()
