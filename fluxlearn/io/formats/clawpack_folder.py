"""What else a Clawpack folder shows: frames of an earlier run, and GeoClaw's extra field."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

# Copying a folder stamps its files in any order, but within about this many seconds.
COPY_SECONDS = 60
# With fewer frames, a copy often shows the order of two runs by chance.
FEWEST_TO_SUSPECT = 5


def first_left_over(t_files: Sequence[Path]) -> tuple[int | None, bool]:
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


def first_of_another_clock(times: np.ndarray) -> int | None:
    """The frame from which the times are other multiples of the frames' numbers, if any."""
    steps = (times[1:] - times[0]) / np.arange(1, len(times))
    changes = np.flatnonzero(~np.isclose(steps[1:], steps[:-1], rtol=1e-5, atol=0)) + 2
    return int(changes[0]) if len(changes) == 1 and 2 < changes[0] < len(times) - 1 else None


def setting(folder: Path, file_name: str, name: str) -> int | None:
    """A whole number from one of the ``.data`` files that the Fortran codes keep beside a run."""
    if not (folder / file_name).is_file():
        return None
    text = (folder / file_name).read_text("latin-1")
    match = re.search(rf"^\s*(\d+)\s+=:\s*{name}\b", text, re.MULTILINE)
    return int(match[1]) if match else None


def surface_fields(folder: Path, values: np.ndarray, n_aux: int) -> list[int]:
    """Where GeoClaw has added the surface elevation to ``(n_times, *cells, n_fields)`` values."""
    n_fields, n_of_water = values.shape[-1], values.ndim - 1
    if (folder / "geoclaw.data").is_file():
        n_solved = setting(folder, "claw.data", "num_eqn") or n_of_water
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
