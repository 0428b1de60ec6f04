"""Clawpack's output: ``fort.t``, ``fort.q`` and, if binary, ``fort.b`` files for each frame."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from fluxlearn.io.grid import IN_DEGREES
from fluxlearn.io.gridded import as_runs
from fluxlearn.io.request import Request
from fluxlearn.io.tables.sheet import decode
from fluxlearn.trajectories.limits import check_size

FRAME_FILE = re.compile(r"(.+)\.([qtb])(\d{4,})")
_LABEL = re.compile(r"(?!nan|inf)[a-z]", re.IGNORECASE)
# Fortran may write D for E, and drops the letter when the exponent has three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))")
# Copying a folder stamps its files in any order, but within about this many seconds.
COPY_SECONDS = 60
# With fewer frames, a copy often shows the order of two runs by chance.
FEWEST_TO_SUSPECT = 5


def read_clawpack(folder: Path, request: Request) -> list[xr.DataArray]:
    """Read all frames of a run on a single patch. PyClaw's pickle files are never opened."""
    matches = [match for path in folder.iterdir() if (match := FRAME_FILE.fullmatch(path.name))]
    prefixes = sorted({match[1] for match in matches})
    if not prefixes:
        raise ValueError(
            "the folder has no Clawpack frames (fort.q0000, fort.t0000, ...). To read other "
            "files, pass a list of their paths, such as sorted(folder.glob('*.npy'))."
        )
    if len(prefixes) > 1:
        raise ValueError(f"the folder mixes the runs {prefixes}. Give each its own folder.")
    numbers = sorted({match[3] for match in matches if match[2] != "b"}, key=int)
    t_files, q_files = ([folder / f"{prefixes[0]}.{kind}{n}" for n in numbers] for kind in "tq")
    for path in (*t_files, *q_files):
        if not path.exists():
            raise ValueError(f"{path.name} is missing. Restore it, or remove that frame.")
    notes = request.notes
    headers = [_numbers(path, request.encoding, 5) for path in t_files]
    times = np.array([header[0] for header in headers])
    grids = set()
    frames: list[np.ndarray] = []
    for header, path in zip(headers, q_files, strict=True):
        grid, frame = _frame(header, path, len(times), request.encoding)
        grids.add((grid, frame.shape))
        if len(grids) > 1 or (frames and header[0] <= times[len(frames) - 1]):
            raise ValueError(
                f"{path.name} has another grid than the frame before, or its time turns back. "
                "Remove frames left over from an earlier run."
            )
        frames.append(frame)
    values = np.stack(frames)
    if suspect := _first_older(t_files) or _first_of_another_clock(times):
        notes.append(
            f"The frames from {q_files[suspect].name} on may be left over from an earlier run: "
            "they are older, or on another clock. If so, remove them."
        )
    surfaces = _surface_fields(folder, values, headers[0][3])
    if surfaces and len(request.variables) != values.shape[-1]:
        values = np.delete(values, surfaces, axis=-1)
        notes.append(
            "GeoClaw's surface elevation is not conserved, and is left out. To keep it, give it a "
            "name too in variables=."
        )
    if _setting(folder, "geoclaw.data", "coordinate_system") == 2:
        notes.append(IN_DEGREES)
    runs = as_runs(values[None], {"t": times}, request.variables)
    runs.attrs["dx"] = dict(zip("xy", grid[values.ndim - 2 :], strict=False))
    return [runs]


def _numbers(path: Path, encoding: str | None, n_header: int) -> np.ndarray:
    """All the numbers of a file, without the labels that follow those of its header."""
    words = [word for word in decode(path, encoding)[0].split() if not _LABEL.match(word)]
    try:
        numbers = np.array(words, dtype=np.float64)
    except ValueError:
        numbers = np.array([_FORTRAN_EXPONENT.sub("e", word) for word in words], dtype=np.float64)
    if np.isfinite(numbers[:n_header]).sum() < n_header:
        raise ValueError(f"{path.name} is cut short, or not finite, in its header.")
    return numbers


def _frame(
    header: np.ndarray, path: Path, n_frames: int, encoding: str | None
) -> tuple[tuple[float, ...], np.ndarray]:
    """The lower corner and the cell widths, and the values ``(*cells, n_fields)``."""
    n_fields, n_patches, _, n_dims, n_ghosts, *_ = map(int, [*header[1:], 0])
    if n_patches != 1:
        raise ValueError(f"{path.name} has {n_patches} patches. Write the output on a single one.")
    if n_dims not in (1, 2):
        raise ValueError(f"the data is {n_dims}-D in space; only 1-D and 2-D are supported.")
    numbers = _numbers(path, encoding, 2 + 3 * n_dims)
    _, cells, grid, values = np.split(numbers, [2, 2 + n_dims, 2 + 3 * n_dims])
    if min(*cells, n_fields, *grid[n_dims:]) <= 0:
        raise ValueError(f"{path.name} declares a count or a cell width that is not positive.")
    check_size([n_frames, *cells, n_fields], 8, "the declared grid", "Check the header.")
    t_file, b_file = (path.with_suffix(path.suffix.replace("q", kind)) for kind in "tb")
    form = decode(t_file, encoding)[0].lower()
    if "binary" in form or (not len(values) and b_file.exists()):
        if not b_file.exists():
            raise ValueError(f"the output is binary, but {b_file.name} is missing. Restore it.")
        path = b_file
        values = np.fromfile(b_file, "f4" if "binary32" in form else "f8")
    else:
        # Only binary frames are written with their ghost cells.
        n_ghosts = 0
    # Fields vary fastest, then x, then y.
    shape = (*(int(n) + 2 * n_ghosts for n in cells[::-1]), n_fields)
    if len(values) != math.prod(shape):
        raise ValueError(f"{path.name} has {len(values)} values for {shape}. It may be cut short.")
    inside = tuple(slice(n_ghosts, n - n_ghosts) for n in shape[:-1])
    return tuple(grid.tolist()), values.reshape(shape)[inside].swapaxes(0, n_dims - 1)


def _first_older(t_files: Sequence[Path]) -> int | None:
    """The frame from which the files are older than the first, as those of an earlier run are.

    Copying and unpacking change these times, so they never decide what is read.
    """
    written = np.array([path.stat().st_mtime for path in t_files])
    falls = np.flatnonzero(np.diff(written) < 0) + 1
    if not len(falls) or falls[0] < 2:
        return None
    age = written[0] - written[falls[0] :].max()
    in_two_runs = age > 0 and len(falls) == 1 and len(written) >= FEWEST_TO_SUSPECT
    return int(falls[0]) if age > COPY_SECONDS or in_two_runs else None


def _first_of_another_clock(times: np.ndarray) -> int | None:
    """The frame from which the times are other multiples of the frames' numbers, if any."""
    steps = (times[1:] - times[0]) / np.arange(1, len(times))
    changes = np.flatnonzero(~np.isclose(steps[1:], steps[:-1], rtol=1e-5, atol=0)) + 2
    return int(changes[0]) if len(changes) == 1 and 2 < changes[0] < len(times) - 1 else None


def _setting(folder: Path, file_name: str, name: str) -> int | None:
    """A whole number from one of the ``.data`` files that the Fortran codes keep beside a run."""
    if not (folder / file_name).is_file():
        return None
    text = (folder / file_name).read_text("latin-1")
    match = re.search(rf"^\s*(\d+)\s+=:\s*{name}\b", text, re.MULTILINE)
    return int(match[1]) if match else None


def _surface_fields(folder: Path, values: np.ndarray, n_aux: int) -> list[int]:
    """Where GeoClaw has added the surface elevation to ``(n_times, *cells, n_fields)`` values."""
    n_fields = values.shape[-1]
    n_of_water = values.ndim - 1
    if (folder / "geoclaw.data").is_file():
        n_solved = _setting(folder, "claw.data", "num_eqn") or n_of_water
        # Each layer of water is followed by its own surface.
        n_layers = n_fields - n_solved
        if n_layers > 0 and n_fields % n_layers == 0:
            return list(range(n_fields // n_layers - 1, n_fields, n_fields // n_layers))
    elif n_aux and n_fields == n_of_water + 1:
        # Without its settings, it shows as the depth plus a bed that does not move.
        depth = values[..., 0]
        if np.ptp(values[..., -1] - depth, axis=0).max() < 1e-3 * np.ptp(depth, axis=0).max():
            return [n_fields - 1]
    return []
