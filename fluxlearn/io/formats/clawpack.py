"""Clawpack's ASCII output: a folder with a ``fort.t`` and a ``fort.q`` file for each frame."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fluxlearn.io.gridded import GriddedRuns, make_gridded
from fluxlearn.io.limits import check_size
from fluxlearn.io.request import Request
from fluxlearn.io.text.rows import decode

FRAME_FILE = re.compile(r"(.+)\.([qt])(\d{4,})")
# Fortran may write D for E, and drops the letter when the exponent has three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))")


class _Frame(NamedTuple):
    time: float
    grid: tuple[float, ...]  # the lower corner, then the cell widths
    values: np.ndarray  # (*cells, n_fields)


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
    numbers = sorted({match[3] for match in matches}, key=int)
    frames: list[_Frame] = []
    for number in numbers:
        t_file, q_file = (folder / f"{prefixes[0]}.{kind}{number}" for kind in "tq")
        for path in (t_file, q_file):
            if not path.exists():
                raise ValueError(f"{path.name} is missing. Restore it, or remove that frame.")
        frame = _read_frame(t_file, q_file, len(numbers), request.encoding)
        if frames and (frame.grid, frame.values.shape) != (frames[0].grid, frames[0].values.shape):
            raise ValueError(
                f"{q_file.name} has another grid than the first frame. Remove frames left over "
                "from an earlier run."
            )
        frames.append(frame)
    values = np.stack([frame.values for frame in frames])[None]
    times = np.array([frame.time for frame in frames])
    gridded = make_gridded(values, {"t": times}, request.variables)
    gridded.dx = frames[0].grid[len(gridded.dx) :]
    return [gridded]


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
    lines = _lines(t_file, encoding)
    time, *counts = _header(lines, 5, t_file)
    n_fields, n_patches, _, n_dims = map(int, counts)
    binary_file = q_file.with_suffix(q_file.suffix.replace("q", "b"))
    if any(words[0].startswith("binary") for words in lines) or binary_file.exists():
        raise ValueError("the output is binary. Run Clawpack with output_format = 'ascii'.")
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
    if len(words) != math.prod(cells) * n_fields:
        raise ValueError(
            f"{q_file.name} has {len(words)} values where {cells} cells of {n_fields} fields are "
            "declared. It may be cut short."
        )
    # Fields vary fastest, then x, then y.
    values = _floats(words, q_file).reshape(*cells[::-1], n_fields)
    return _Frame(time, grid, values.swapaxes(0, n_dims - 1))
