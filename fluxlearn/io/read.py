"""`read_trajectories`: tell a file's format, read it, and join the results."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fluxlearn.io import merge
from fluxlearn.io.axes import parse_axes, role_or_raise
from fluxlearn.io.formats.clawpack import FRAME_FILE, read_clawpack
from fluxlearn.io.formats.hdf5 import read_hdf5
from fluxlearn.io.formats.matlab import read_matlab
from fluxlearn.io.formats.netcdf import read_netcdf
from fluxlearn.io.formats.tensors import read_npy, read_npz, read_torch
from fluxlearn.io.gridded import TooManyNames
from fluxlearn.io.request import Request
from fluxlearn.io.stations import NoneNamed, Stations
from fluxlearn.io.tables.frames import read_frame, read_parquet
from fluxlearn.io.tables.table import Part, on_grids, read_text
from fluxlearn.io.tables.workbook import read_workbook
from fluxlearn.trajectories.limits import READ_IN_PLACE, check_size
from fluxlearn.trajectories.names import plain_name
from fluxlearn.trajectories.spacing import check_dt, check_dx

if TYPE_CHECKING:
    from sklearn.utils import Bunch

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Reader = Callable[[Path, Request], Sequence[Part]]

# How a file of each format starts, and, for one that starts otherwise, how its name ends.
_FORMATS: dict[Reader, tuple[bytes | None, tuple[str, ...]]] = {
    read_npy: (rb"\x93NUMPY", (".npy",)),
    read_matlab: (rb"MATLAB [57]", (".mat",)),
    read_netcdf: (rb"CDF[\x01\x02\x05]", (".nc", ".nc4")),
    read_hdf5: (rb"\x89HDF", (".h5", ".hdf5")),
    read_parquet: (rb"PAR1\x15", (".parquet", ".pq")),
    read_npz: (None, (".npz",)),
    read_torch: (None, (".pt", ".pth")),
    read_workbook: (None, (".xlsx", ".xlsm")),
}
_OUT_OF_MEMORY = re.compile(r"memory ?alloc|allocate memory|out of memory", re.IGNORECASE)
_DENSITIES = {"density", "rho", "depth", "h"}
_VELOCITIES = {"u", "v", "speed", "vx", "vy", "velocity", "velocityx", "velocityy"}


def read_trajectories(
    path_or_paths: Source | Iterable[Source],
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
    """Read trajectories from tables, arrays and the output of solvers.

    It reads text, Excel, Parquet, NumPy, PyTorch, MATLAB, NetCDF, HDF5 and Clawpack files.
    Axes are found from their names or from the lengths of their coordinates. Where a file can
    be read in two ways, the error names the keyword that settles it. No code in a file is run.

    Parameters
    ----------
    path_or_paths : path, DataFrame, or iterable of them
        A file, a Clawpack output folder or a pandas DataFrame. Several give their trajectories
        in turn. Tables of different stations, and files of one frame each, are joined into one.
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
        ``{100000: 0.01, 200000: 9.16}``. Only the stations or columns that it names are read, and
        they come out in the order of their positions.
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
            their shapes differ, and of xarrays with their times if their intervals do; ``dt`` is
            then None. Times and positions rise, and NaN means "not observed".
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
        If part of a file is left out, late readings are moved, or the fields are not conserved.

    Examples
    --------
    >>> road = read_trajectories("density.txt", axes="xt", dx=20.0, dt=5.0)  # doctest: +SKIP
    >>> road.data.shape  # doctest: +SKIP
    (1, 540, 104)
    """
    # scikit-learn takes longer to import than all the readers together.
    from sklearn.utils import Bunch

    names = () if variables is None else [variables] if isinstance(variables, str) else variables
    roles = {role_or_raise(axis): str(name) for axis, name in (coordinates or {}).items()}
    order = None if axes is None else parse_axes(axes)
    spacings = None if dx is None else check_dx(dx), None if dt is None else check_dt(dt)
    paths = _as_paths(path_or_paths)
    request = Request(
        tuple(names),
        order,
        roles,
        labels,
        decimal,
        encoding,
        date_format,
        Stations(positions),
        has_dx=dx is not None,
        has_dt=dt is not None,
        among_others=len(paths) > 1,
    )
    try:
        parts = _read_all(paths, request)
    except TooManyNames as error:
        if len(paths) != len(request.variables):
            raise ValueError(str(error)) from None
        each = zip(paths, request.variables, strict=True)
        fields = [_read_all([path], replace(request, variables=(name,))) for path, name in each]
        parts = merge.as_fields(fields)
    with _explained(_listed(paths), request):
        result = Bunch(**merge.as_trajectories(parts, *spacings, request.notes))
    notes = request.notes + request.stations.doubts()
    # A velocity is conserved on its own (Burgers) and beside a pressure (acoustics).
    plain = {plain_name(name) for name in result.field_names}
    if plain & _DENSITIES and plain & _VELOCITIES:
        notes.append(
            f"The fields {result.field_names} are primitive variables, which are not conserved. "
            "Convert them before fitting with fluxlearn.preprocessing.PrimitiveToConserved, which "
            "takes a gas as density, velocity (one per axis), pressure."
        )
    for note in dict.fromkeys(notes):
        warnings.warn(note, UserWarning, stacklevel=2)
    return result


def _as_paths(given: Any) -> list[Path | pd.DataFrame]:
    kinds = str | os.PathLike | pd.DataFrame
    sources = [given] if isinstance(given, kinds | xr.Dataset) else list(given)
    if not sources:
        raise ValueError("path_or_paths is empty: if it came from a glob, nothing matched.")
    if not all(isinstance(source, kinds) for source in sources):
        raise TypeError(
            f"read_trajectories takes paths and DataFrames; got this {type(given).__name__}. "
            "Pass arrays and xarrays straight to fit, and a Series as series.to_frame()."
        )
    return [s if isinstance(s, pd.DataFrame) else Path(s).expanduser() for s in sources]


def _read_all(paths: Sequence[Path | pd.DataFrame], request: Request) -> list[xr.DataArray]:
    parts: list[Part] = []
    for path in paths:
        name = _listed([path])
        n_lookups = request.stations.n_lookups
        try:
            with _explained(name, request):
                read = _reader_for(path) if isinstance(path, Path) else read_frame
                parts += read(path, request)
        except NoneNamed:
            if not parts and path is paths[-1]:
                raise
        if request.stations and request.stations.n_lookups == n_lookups:
            raise ValueError(
                f"positions= places stations by their identifiers, and {name} shows none. Name "
                "the column or array that holds them with coordinates={'x': ...}."
            )
        if len(parts) > 1:
            size = sum(part.nbytes for part in parts if isinstance(part, xr.DataArray))
            check_size([size], 1, "The data of all the files")
    with _explained(_listed(paths), request):
        return on_grids(parts, request)


def _listed(paths: Sequence[Path | pd.DataFrame]) -> str:
    names = [str(path) if isinstance(path, Path) else "the DataFrame" for path in paths]
    return ", ".join(names if len(names) <= 3 else [*names[:3], "..."])


@contextmanager
def _explained(name: str, request: Request) -> Iterator[None]:
    """Name the file in any error, with the notes so far, which may hold its cause."""
    try:
        yield
    except (ImportError, FileNotFoundError, PermissionError):
        raise
    except ValueError as error:
        kind = type(error) if isinstance(error, TooManyNames | NoneNamed) else ValueError
        raise kind(" ".join([f"Cannot read {name}: {error}", *request.notes[:3]])) from error
    except Exception as error:
        if isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error)):
            raise ValueError(
                f"Cannot read {name}: it is too large for the memory at hand. {READ_IN_PLACE}"
            ) from error
        # Each library has exceptions of its own for a file that is cut short or foreign.
        raise ValueError(
            f"Cannot read {name}: it seems damaged, cut short or of another format "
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
    known = [read for read, (mark, _) in _FORMATS.items() if mark and re.match(mark, start)]
    known += [read for read, (_, suffixes) in _FORMATS.items() if path.suffix.lower() in suffixes]
    if known:
        return known[0]
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(
            "this is an archive, or a workbook other than .xlsx. Unpack it, or save it as .xlsx "
            "or CSV."
        )
    return read_text
