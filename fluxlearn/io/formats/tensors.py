"""NumPy's and PyTorch's files, read without unpickling anything but tensors."""

import math
import pickle
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from fluxlearn.io.formats.catalog import read_catalog
from fluxlearn.io.formats.stored import Stored, flatten
from fluxlearn.io.request import Request
from fluxlearn.trajectories.limits import check_size


def read_npy(path: Path, request: Request) -> list[xr.DataArray]:
    """Read the one array of a ``.npy`` file."""
    array = _stored_npy("", lambda: path.open("rb"))
    return [read_catalog([array], request)]


def read_npz(path: Path, request: Request) -> list[xr.DataArray]:
    """Read the named arrays of a ``.npz`` file."""
    with zipfile.ZipFile(path) as archive:
        arrays = [
            _stored_npy(member.removesuffix(".npy"), partial(archive.open, member))
            for member in archive.namelist()
            if member.endswith(".npy")
        ]
        return [read_catalog(arrays, request)]


def _stored_npy(name: str, open_file: Callable[[], IO[bytes]]) -> Stored:
    npy = np.lib.format
    with open_file() as file:
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)

    def load() -> np.ndarray:
        if dtype.hasobject:
            raise ValueError(
                "it holds pickled objects, and loading those could run code. Save arrays of "
                "numbers; for trajectories of different lengths, one file each."
            )
        with open_file() as file:
            return npy.read_array(file, allow_pickle=False)

    return Stored(name, shape, dtype, load)


def read_torch(path: Path, request: Request) -> list[xr.DataArray]:
    """Read a tensor, a dictionary of tensors, or a list of either."""
    import torch

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size([sum(member.file_size for member in archive.infolist())], 1, "the file")
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        # torch's own message advises turning the protection off.
        raise ValueError(
            "it is damaged or holds objects other than tensors, and loading those could run "
            "code. Save a tensor or a dictionary of tensors."
        ) from None

    def as_numpy(item: Any) -> Any:
        if isinstance(item, Mapping):
            return {key: as_numpy(value) for key, value in item.items()}
        if not isinstance(item, torch.Tensor):
            return item
        # An expanded or sparse tensor is far larger than its file.
        check_size([math.prod(item.shape)], item.element_size(), "a tensor")
        item = item.detach().to_dense()
        return (item.float() if item.dtype == torch.bfloat16 else item).numpy(force=True)

    items = content if isinstance(content, list | tuple) and content else [content]
    trees = [as_numpy(item if isinstance(item, Mapping) else {"": item}) for item in items]
    return [read_catalog(flatten(tree), request) for tree in trees]
