"""Arrays in a container file, known by name and shape before any of them is loaded."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from fluxlearn.trajectories.limits import check_size
from fluxlearn.trajectories.names import role_of

SETTINGS = ("dx", "dy", "dt", "boundary")


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that has not been loaded. Its name is a path, such as ``"grid/x"``."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    dims: tuple[str, ...] | None = None
    unit: str = ""
    auxiliary: bool = False  # it describes another array, as flags and error bars do
    mesh_axis: int | None = None  # of a coordinate from a mesh, the axis along which that varies

    @classmethod
    def from_array(cls, name: str, array: np.ndarray) -> "Stored":
        return cls(name, array.shape, array.dtype, lambda: array)

    @property
    def rank(self) -> int:
        """The number of axes longer than 1, since MATLAB stores a vector as a matrix."""
        return sum(n != 1 for n in self.shape)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape, dtype=object))

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    def read(self) -> np.ndarray:
        check_fit([self])
        return np.asarray(self.load())

    def strings(self) -> list[str]:
        return [as_text(item) for item in self.read().ravel()]


def check_fit(arrays: Sequence[Stored]) -> None:
    """Raise unless the arrays fit in memory together, as the floats that they will become."""
    needed = sum(
        array.size * max(array.dtype.itemsize, 4 if array.dtype.kind == "f" else 8)
        for array in arrays
    )
    check_size([needed], 1, f"the data of shape {arrays[0].shape}")


def listing(arrays: Sequence[Stored]) -> str:
    """Names and shapes, for messages."""
    return ", ".join(f"{array.name!r} {array.shape}" for array in arrays[:20]) or "none"


def as_text(value: object) -> str:
    """A string from a file, where it may be kept as padded bytes."""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def is_setting(name: str, value: object) -> bool:
    """Whether an attribute states a spacing, the boundary, or the time of a frame."""
    return name in SETTINGS or (role_of(name) == "t" and isinstance(value, Real))


def flatten(tree: Mapping[str, object], prefix: str = "") -> list[Stored]:
    """The arrays, numbers and strings of nested dictionaries."""
    arrays = []
    for key, value in tree.items():
        if isinstance(value, Mapping):
            arrays += flatten(value, f"{prefix}{key}/")
        elif isinstance(value, np.ndarray | np.generic | int | float | str | bytes) or (
            isinstance(value, list | tuple) and all(isinstance(v, int | float | str) for v in value)
        ):
            arrays.append(Stored.from_array(f"{prefix}{key}", np.asarray(value)))
    return arrays
