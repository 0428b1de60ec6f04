"""Results on disk, so that an interrupted run goes on where it stopped."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch


def read(path: Path) -> Bunch:
    """The arrays of one file."""
    with np.load(path) as file:
        return Bunch(**file)


def cached(path: Path, compute: Callable[[], Mapping[str, Any]]) -> Bunch:
    """The arrays in ``path``, computed first if the file is not there."""
    if not path.exists():
        arrays = compute()
        path.parent.mkdir(parents=True, exist_ok=True)
        # Renamed once whole, so Ctrl-C cannot leave half a result.
        partial = path.with_suffix(f".{os.getpid()}.partial.npz")
        np.savez(partial, **arrays)
        partial.replace(path)
    return read(path)
