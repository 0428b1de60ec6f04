"""`read_trajectories`: tell a file's format, read it, and join the results."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fluxlearn.io import merge
from fluxlearn.io.formats.clawpack import FRAME_FILE, read_clawpack
from fluxlearn.io.formats.hdf5 import read_hdf5
from fluxlearn.io.formats.matlab import read_matlab
from fluxlearn.io.formats.netcdf import read_netcdf
from fluxlearn.io.formats.tensors import read_npy, read_npz, read_torch
from fluxlearn.io.gridded import GriddedRuns, TooManyNames
from fluxlearn.io.request import Request
from fluxlearn.io.text.table import read_text
from fluxlearn.io.text.workbook import read_workbook
from fluxlearn.trajectories.limits import READ_IN_PLACE, check_size
from fluxlearn.trajectories.names import plain_name

if TYPE_CHECKING:
    from sklearn.utils import Bunch

PathLike = str | os.PathLike[str]
Reader = Callable[[Path, Request], list[GriddedRuns]]

_BY_SIGNATURE: dict[bytes, Reader] = {
    b"\x93NUMPY": read_npy,
    b"MATLAB 5": read_matlab,
    b"MATLAB 7": read_matlab,
    b"CDF\x01": read_netcdf,
    b"CDF\x02": read_netcdf,
    b"CDF\x05": read_netcdf,
}
_BY_SUFFIX: dict[str, Reader] = {
    ".npy": read_npy,
    ".npz": read_npz,
    ".pt": read_torch,
    ".pth": read_torch,
    ".mat": read_matlab,
    ".nc": read_netcdf,
    ".nc4": read_netcdf,
    ".h5": read_hdf5,
    ".hdf5": read_hdf5,
    ".xlsx": read_workbook,
    ".xlsm": read_workbook,
}
_OUT_OF_MEMORY = re.compile(r"memory ?alloc|allocate memory|out of memory", re.IGNORECASE)
_DENSITIES = {"density", "rho", "depth", "h"}
_VELOCITIES = {"u", "v", "speed", "vx", "vy", "velocity", "velocityx", "velocityy"}


def read_trajectories(
    path_or_paths: PathLike | Iterable[PathLike],
    *,
    variables: str | Sequence[str] | None = None,
    axes: str | Sequence[str] | None = None,
    dx: ArrayLike | None = None,
    dt: ArrayLike | timedelta | None = None,
    positions: Mapping[Any, float] | None = None,
    coordinates: Mapping[str, str] | None = None,
    labels: str = "auto",
    decimal: str | None = None,
    encoding: str | None = None,
    date_format: str | None = None,
) -> "Bunch":
    """Read trajectories from text, Excel, NumPy, PyTorch, MATLAB, NetCDF, HDF5 or Clawpack files.

    Axes are found from their names or from the lengths of their coordinates. Where a file can
    be read in two ways, the error names the keyword that settles it. No code in a file is run.

    Parameters
    ----------
    path_or_paths : path or iterable of paths
        A file or a Clawpack output folder. Several give their trajectories in turn.
    variables : str or sequence of str, optional
        The columns, arrays or sheets to read as fields, in this order. For a file that has no
        names, the names to give its fields. Bare matrices with one name for each are fields of
        one trajectory.
    axes : str or sequence of str, optional
        The axes of the stored array in order, from ``"run"``, ``"t"``, ``"x"``, ``"y"`` and
        ``"field"``, or as letters from ``n t x y f``. A matrix whose rows are cells is
        ``("x", "t")`` or ``"xt"``. Needed when the file has neither names nor coordinates.
    dx : float or pair of floats, optional
        The cell width, in place of the file's.
    dt : float, timedelta or array-like of shape (n_times - 1,), optional
        The time between frames, in place of the file's. A duration becomes seconds.
    positions : dict, optional
        Where each station, gauge or detector is, by its identifier in the file, as
        ``{100000: 0.01, 200000: 9.16}``. The cells come out in the order of their positions.
    coordinates : dict, optional
        The file's names for axes that are not recognised, as ``{"t": "Zeit", "run": "day"}``.
    labels : {"auto", "none", "top", "left", "both"}, default="auto"
        Whether the top row and the left column of a text matrix hold coordinates.
    decimal : {".", ","}, optional
        The decimal mark of a text file, if its numbers do not show it.
    encoding : str, optional
        The encoding of a text file that is neither UTF-8, UTF-16 nor UTF-32.
    date_format : str, optional
        The `strptime` format of timestamps, if they do not show it.

    Returns
    -------
    Bunch
        data : ndarray of shape (n_trajectories, n_times, *cells[, n_fields])
            With a field axis only for several fields. A list of ``(n_times, ...)`` arrays if
            their shapes differ. Times and positions rise, and NaN means "not observed".
        dx : float, pair of floats in 2-D, or None
            None if the cells are uneven, or if neither the file nor the caller gives it.
        positions : ndarray of shape (n_cells,) or None
            Where the cells are, if they are uneven. Only in one dimension.
        dt : float, ndarray of shape (n_times - 1,) for uneven frames, or None
            In seconds if the file has timestamps, else in the file's own unit.
        boundary : str or tuple
            ``"auto"`` unless the file states it; then, in 2-D, one entry for each axis.
        field_names : list of str
            ``u0``, ``u1``, ... if the file has none.

    Raises
    ------
    ValueError
        If a file is ambiguous or damaged, holds tracks or a non-uniform 2-D grid, or would take
        more than half of the memory.
    ImportError
        If the format needs a library that is not installed. The message names it.

    Warns
    -----
    UserWarning
        If the fields are primitive variables, or part of a file is left out.

    Examples
    --------
    >>> road = read_trajectories("density.txt", axes="xt", dx=20.0, dt=5.0)  # doctest: +SKIP
    >>> road.data.shape  # doctest: +SKIP
    (1, 540, 104)
    """
    # scikit-learn takes longer to import than all the readers together.
    from sklearn.utils import Bunch

    request = Request.from_keywords(
        variables,
        axes,
        coordinates,
        labels,
        decimal,
        encoding,
        date_format,
        positions,
        dx is not None,
    )
    given_dx = None if dx is None else merge.positive(dx, "dx")
    given_dt = None if dt is None else merge.positive(dt, "dt")
    if isinstance(path_or_paths, str | os.PathLike):
        path_or_paths = [path_or_paths]
    paths = [Path(path).expanduser() for path in path_or_paths]
    if not paths:
        raise ValueError("path_or_paths is empty: if it came from a glob, nothing matched.")

    try:
        parts = _read_paths(paths, [request] * len(paths))
    except TooManyNames as error:
        if len(paths) != len(request.variables):
            raise ValueError(str(error)) from None
        each = [replace(request, variables=(name,)) for name in request.variables]
        parts = [merge.as_fields(_read_paths(paths, each))]
    merge.check_units(parts)
    result = Bunch(
        data=merge.merged_data(parts),
        dx=merge.merged_dx(parts, given_dx),
        positions=merge.merged_positions(parts),
        dt=merge.merged_dt(parts, given_dt),
        boundary=merge.merged_boundary(parts),
        field_names=parts[0].field_names,
    )
    notes = [note for gridded in parts for note in gridded.notes]
    if _are_primitive(result.field_names):
        notes.append(
            f"The fields {result.field_names} are primitive variables, which are not conserved. "
            "Convert them before fitting with fluxlearn.preprocessing.PrimitiveToConserved, which "
            "takes a gas as density, velocity (one per axis), pressure."
        )
    for note in dict.fromkeys(notes):
        warnings.warn(note, UserWarning, stacklevel=2)
    return result


def _are_primitive(field_names: Sequence[str]) -> bool:
    # A velocity is conserved on its own (Burgers) and beside a pressure (acoustics).
    names = {plain_name(name) for name in field_names}
    return bool(names & _DENSITIES and names & _VELOCITIES)


def _read_paths(paths: Sequence[Path], requests: Sequence[Request]) -> list[GriddedRuns]:
    parts: list[GriddedRuns] = []
    for path, request in zip(paths, requests, strict=True):
        parts += _read_path(path, request)
        if request.positions and not parts[-1].located:
            raise ValueError(
                f"positions= places stations by their identifiers, and {path} shows none. Name "
                "the column or array that holds them with coordinates={'x': ...}."
            )
        if len(parts) > 1:
            check_size([sum(part.values.nbytes for part in parts)], 1, "The data of all the files")
    return parts


def _read_path(path: Path, request: Request) -> list[GriddedRuns]:
    try:
        return _reader_for(path)(path, request)
    except (ImportError, FileNotFoundError, PermissionError):
        raise
    except ValueError as error:
        kind = TooManyNames if isinstance(error, TooManyNames) else ValueError
        raise kind(f"Cannot read {path}: {error}") from error
    except Exception as error:
        if isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error)):
            raise ValueError(
                f"Cannot read {path}: it is too large for the memory at hand. {READ_IN_PLACE}"
            ) from error
        # Each library has exceptions of its own for a file that is cut short or foreign.
        raise ValueError(
            f"Cannot read {path}: it seems damaged, cut short or of another format "
            f"({type(error).__name__}: {error})."
        ) from error


def _reader_for(path: Path) -> Reader:
    if path.is_dir():
        return read_clawpack
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise ValueError("the file is empty.")
    if FRAME_FILE.fullmatch(path.name):
        raise ValueError("this is one frame of Clawpack's output. Pass the folder that holds it.")
    for signature, reader in _BY_SIGNATURE.items():
        if start.startswith(signature):
            return reader
    if start.startswith(b"\x89HDF"):
        return read_hdf5
    if path.suffix.lower() in _BY_SUFFIX:
        return _BY_SUFFIX[path.suffix.lower()]
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(
            "this is an archive, or a workbook other than .xlsx. Unpack it, or save it as .xlsx "
            "or CSV."
        )
    return read_text
