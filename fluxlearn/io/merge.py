"""Join the runs of all files into the one set of trajectories that an estimator takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fluxlearn.io.gridded import GriddedRuns
from fluxlearn.io.units import metres_in, seconds_in

# Spacings taken from rounded coordinates differ by about this much from file to file.
SAME_SPACING = 1e-3


def as_runs(parts: Sequence[GriddedRuns], dx: Any, dt: Any) -> dict[str, Any]:
    """The result of `read_trajectories`, with the caller's spacings in place of the files'."""
    grid, names = _shared_grid(parts), parts[0].field_names
    blocks = [_in_order(part, names)[..., 0 if len(names) == 1 else slice(None)] for part in parts]
    data: np.ndarray | list[np.ndarray]
    if len({block.shape[1:] for block in blocks}) > 1:
        data = [np.require(run, requirements=["C", "W"]) for block in blocks for run in block]
    else:
        data = np.require(np.concatenate(blocks) if blocks[1:] else blocks[0], None, ["C", "W"])
    if dx is not None and grid.positions is not None:
        raise ValueError("dx is one width, but the grid in the file is non-uniform. Leave dx out.")
    if dx is not None and len(dx) > len(grid.dx):
        raise ValueError(f"dx has {len(dx)} entries, but the data is {len(grid.dx)}-D in space.")
    dx = grid.dx if dx is None else (2 * dx)[: len(grid.dx)]
    if None in dx and any(dx):
        raise ValueError("The file gives the spacing of only one of two axes: pass dx=(dx, dy).")
    n_intervals = max(part.values.shape[1] for part in parts) - 1
    if np.size(dt) not in (1, n_intervals):
        raise ValueError(f"dt must be one interval or {n_intervals}; got {len(dt)}.")
    if dt is not None and np.size(dt) == 1 and isinstance(grid.dt, np.ndarray):
        raise ValueError("The frames in the file are uneven. Leave dt out, or give all intervals.")
    return {
        "data": data,
        "dx": dx if dx[1:] and dx[0] else dx[0],
        "positions": grid.positions,
        "dt": grid.dt if dt is None else dt if np.size(dt) > 1 else np.ravel(dt).item(),
        "boundary": grid.boundary,
        "field_names": names,
    }


def as_fields(fields: Sequence[Sequence[GriddedRuns]]) -> list[GriddedRuns]:
    """The runs of several files or sheets, which must share their grids, side by side."""
    if len(set(map(len, fields))) > 1:
        raise ValueError(f"The fields have different numbers of runs: {list(map(len, fields))}.")
    runs = []
    for parts in zip(*fields, strict=True):
        names = [name for part in parts for name in part.field_names]
        shapes = [part.values.shape[:-1] for part in parts]
        origins = [part.origin for part in parts if part.origin is not None]
        if len(set(shapes)) > 1 or not np.allclose(origins, origins[:1], rtol=1e-6, atol=0):
            raise ValueError(
                f"The fields {names} lie on different grids, of shapes {shapes} and with the "
                f"first cells at {origins}. Bring them to the same times and cells."
            )
        values = np.concatenate([part.values for part in parts], axis=-1)
        runs.append(replace(_shared_grid(parts), values=values, field_names=names))
    return runs


def same_intervals(intervals: Sequence[Any]) -> bool:
    """Whether the shorter series of intervals are all the start of the longest."""
    longest = np.atleast_1d(max(intervals, key=np.size, default=0))
    return all(np.allclose(dt, longest[: np.size(dt)], SAME_SPACING, 0) for dt in intervals)


def _in_order(part: GriddedRuns, names: list[str]) -> np.ndarray:
    if part.field_names == names:
        return part.values
    own, wanted = ([name.casefold() for name in n] for n in (part.field_names, names))
    if sorted(own) != sorted(wanted) or len(set(own)) < len(own):
        raise ValueError(
            f"The files hold different fields: {names} and {part.field_names}. Choose common "
            "ones with variables=, or read the files separately."
        )
    return part.values[..., [own.index(name) for name in wanted]]


def _shared_grid(parts: Sequence[GriddedRuns]) -> GriddedRuns:
    """The first part, with all that any part states of the grid. They must agree."""

    def agree(same: Any, what: str) -> None:
        if not same:
            raise ValueError(f"The trajectories have different {what}. Read them separately.")

    agree(len({len(part.dx) for part in parts}) == 1, "dimensions, 1-D and 2-D")
    for role, size in (("t", seconds_in), ("x", metres_in)):
        units = {part.units[role] for part in parts if size(part.units[role])}
        agree(len(set(map(size, units))) < 2, f"units of {role}, {sorted(units)}")
    widths = [[w for w in axis if w] for axis in zip(*(part.dx for part in parts), strict=True)]
    for known in widths:
        agree(same_intervals(known), f"dx, {sorted(set(known))[:5]}")
    timed = [(p.dt, max(p.values.shape[1] - 1, 1)) for p in parts if p.dt is not None]
    agree(same_intervals([np.broadcast_to(*pair) for pair in timed]), "intervals dt between frames")
    boundaries = {part.boundary for part in parts} - {"auto"}
    agree(len(boundaries) < 2, f"boundaries, {sorted(map(str, boundaries))}")
    positions: Any = next((part.positions for part in parts if part.positions is not None), None)
    for part in parts if positions is not None else ():
        own, tolerance = part.positions, SAME_SPACING * np.diff(positions).min()
        fits = part.values.shape[2] == np.size(positions) and part.dx == (None,)
        agree(fits and (own is None or abs(own - positions).max() <= tolerance), "positions")
    return replace(
        parts[0],
        dx=tuple(known[0] if known else None for known in widths),
        dt=max(timed, key=lambda pair: pair[1])[0] if timed else None,
        boundary=boundaries.pop() if boundaries else "auto",
        positions=positions,
    )
