"""Clawpack's output: ``fort.t``, ``fort.q`` and, if binary, ``fort.b`` files for each frame."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fluxlearn.io.gridded import IN_DEGREES, GriddedRuns, make_gridded
from fluxlearn.io.request import Request
from fluxlearn.io.tables.sheet import decode
from fluxlearn.trajectories.limits import check_size

FRAME_FILE = re.compile(r"(.+)\.([qtb])(\d{4,})")
# Fortran may write D for E, and drops the letter when the exponent has three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))")
# Copying a folder stamps its files in any order, but within about this many seconds.
COPY_SECONDS = 60
# With fewer frames, a copy often shows the order of two runs by chance.
FEWEST_TO_SUSPECT = 5


class _Frame(NamedTuple):
    time: float
    grid: tuple[float, ...]  # the lower corner, then the cell widths
    values: np.ndarray  # (*cells, n_fields)
    n_aux: int


def read_clawpack(folder: Path, request: Request) -> list[GriddedRuns]:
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
    first_old, surely = _first_left_over(t_files)
    if first_old and surely:
        notes.append(
            f"The frames from {q_files[first_old].name} on are older than the first, so they are "
            "left over from an earlier run and are not read. If they belong, touch their files."
        )
        del t_files[first_old:], q_files[first_old:]

    frames = _read_frames(t_files, q_files, request.encoding)
    values = np.stack([frame.values for frame in frames])
    times = np.array([frame.time for frame in frames])
    if not surely and (suspect := first_old or _first_of_another_clock(times)):
        notes.append(
            f"The frames from {q_files[suspect].name} on may be left over from an earlier run: "
            "they are older, or on another clock. If so, remove them."
        )
    surfaces = _surface_fields(folder, values, frames[0].n_aux)
    if surfaces and len(request.variables) != values.shape[-1]:
        values = np.delete(values, surfaces, axis=-1)
        notes.append(
            "GeoClaw's surface elevation is not conserved, and is left out. To keep it, give it a "
            "name too in variables=."
        )
    if _setting(folder, "geoclaw.data", "coordinate_system") == 2:
        notes.append(IN_DEGREES)
    gridded = make_gridded(values[None], {"t": times}, request.variables, notes)
    gridded.dx = frames[0].grid[values.ndim - 2 :]
    return [gridded]


def _read_frames(t_files: list[Path], q_files: list[Path], encoding: str | None) -> list[_Frame]:
    frames: list[_Frame] = []
    for t_file, q_file in zip(t_files, q_files, strict=True):
        frame = _read_frame(t_file, q_file, len(t_files), encoding)
        advice = "Remove frames left over from an earlier run."
        if frames and (frame.grid, frame.values.shape) != (frames[0].grid, frames[0].values.shape):
            raise ValueError(f"{q_file.name} has another grid than the first frame. {advice}")
        if frames and frame.time <= frames[-1].time:
            raise ValueError(f"the time is repeated or turns back in {t_file.name}. {advice}")
        frames.append(frame)
    return frames


def _lines(path: Path, encoding: str | None) -> list[list[str]]:
    """The words of each line that has any."""
    return [words for line in decode(path, encoding)[0].splitlines() if (words := line.split())]


def _floats(words: list[str], path: Path) -> np.ndarray:
    try:
        return np.array(words, dtype=np.float64)
    except ValueError:
        pass
    try:
        return np.array([_FORTRAN_EXPONENT.sub("e", word) for word in words], dtype=np.float64)
    except ValueError as error:
        raise ValueError(f"{path.name} is not as Clawpack writes it: {error}.") from None


def _header(lines: list[list[str]], length: int, path: Path) -> list[float]:
    """The number that opens each of the first lines; a label follows it."""
    if len(lines) < length:
        raise ValueError(f"{path.name} is cut short in its header.")
    numbers = _floats([words[0] for words in lines[:length]], path)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{path.name} has a header value that is not finite.")
    return numbers.tolist()


def _read_frame(t_file: Path, q_file: Path, n_frames: int, encoding: str | None) -> _Frame:
    t_lines = _lines(t_file, encoding)
    time, *counts = _header(t_lines, 5, t_file)
    n_fields, n_patches, n_aux, n_dims = map(int, counts)
    if n_patches != 1:
        raise ValueError(
            f"{q_file.name} has {n_patches} patches, and a refined grid is non-uniform. Write "
            "the output on a single patch."
        )
    if n_dims not in (1, 2):
        raise ValueError(f"the data is {n_dims}-D in space; only 1-D and 2-D are supported.")

    lines, length = _lines(q_file, encoding), 2 + 3 * n_dims
    header = _header(lines, length, q_file)
    cells, grid = [int(n) for n in header[2 : 2 + n_dims]], tuple(header[2 + n_dims :])
    if min(*cells, n_fields, *grid[n_dims:]) <= 0:
        raise ValueError(f"{q_file.name} declares a count or a cell width that is not positive.")
    check_size([n_frames, *cells, n_fields], 8, "the declared grid", "Check the header.")
    words = [word for line in lines[length:] for word in line]
    b_file = q_file.with_suffix(q_file.suffix.replace("q", "b"))
    form = t_lines[6][0].lower() if len(t_lines) > 6 else ""
    if form.startswith("binary") or (not form and not words and b_file.exists()):
        n_ghosts = int(_header(t_lines, 6, t_file)[-1])
        values = _binary(b_file, form, cells, n_fields, n_ghosts)
    elif len(words) == math.prod(cells) * n_fields:
        values = _floats(words, q_file).reshape(*cells[::-1], n_fields)
    else:
        raise ValueError(
            f"{q_file.name} has {len(words)} values where {cells} cells of {n_fields} fields are "
            "declared. It may be cut short."
        )
    # Fields vary fastest, then x, then y.
    return _Frame(time, grid, values.swapaxes(0, n_dims - 1), n_aux)


def _binary(path: Path, form: str, cells: list[int], n_fields: int, n_ghosts: int) -> np.ndarray:
    """The values of a binary frame, which is written with its ghost cells."""
    if not path.exists():
        raise ValueError(f"the output is binary, but {path.name} is missing. Restore it.")
    shape = (*(n + 2 * n_ghosts for n in cells[::-1]), n_fields)
    dtype = np.dtype(np.float32 if form == "binary32" else np.float64)
    if path.stat().st_size != math.prod(shape) * dtype.itemsize:
        raise ValueError(
            f"{path.name} has {path.stat().st_size} bytes where the header declares "
            f"{math.prod(shape) * dtype.itemsize}. It may be cut short."
        )
    inside = tuple(slice(n_ghosts, n_ghosts + n) for n in cells[::-1])
    return np.fromfile(path, dtype).reshape(shape)[inside]


def _first_left_over(t_files: Sequence[Path]) -> tuple[int | None, bool]:
    """The first frame that may be of an earlier run, and whether it surely is.

    A run writes its frames in order over those that it finds, so what is left is older than its
    first frame.
    """
    written = np.array([path.stat().st_mtime for path in t_files])
    falls = np.flatnonzero(np.diff(written) < 0) + 1
    if not len(falls) or falls[0] < 2:
        return None, False
    age = written[0] - written[falls[0] :].max()
    if age > COPY_SECONDS:
        return int(falls[0]), True
    suspect = age > 0 and len(falls) == 1 and len(written) >= FEWEST_TO_SUSPECT
    return int(falls[0]) if suspect else None, False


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
    n_fields, n_of_water = values.shape[-1], values.ndim - 1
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
