"""What every reader needs: the caller's keywords, checked once, and its optional library."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fluxlearn.io.stations import Stations
from fluxlearn.trajectories.names import plain_name, role_of

LABELS = ("auto", "none", "top", "left", "both")


@dataclass(frozen=True)
class Request:
    """The keywords of `read_trajectories` that say how to read a file."""

    variables: tuple[str, ...]
    axes: tuple[str, ...] | None
    coordinates: Mapping[str, str]
    labels: str
    decimal: str | None
    encoding: str | None
    date_format: str | None
    stations: Stations
    has_dx: bool
    has_dt: bool
    # Whether other files come with this one, so that it may be one frame of their run.
    among_others: bool
    # What the file itself says that a name stands for; a reader fills it in.
    stated: Mapping[str, str | None] = field(default_factory=dict)
    # Every reader adds to this one list, which the caller gets as warnings.
    notes: list[str] = field(default_factory=list)
    # The first unit that any table gave for each of its columns.
    units: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = self.variables
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise ValueError(f"variables must be a name or distinct names; got {names!r}.")
        if self.labels not in LABELS:
            raise ValueError(f"labels must be one of {LABELS}; got {self.labels!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ','; got {self.decimal!r}.")
        if self.stations and self.has_dx:
            raise ValueError("positions and dx both say where the cells are. Pass only one.")

    def role(self, name: str) -> str | None:
        """The axis that a column, dimension or array of this name stands for, if any."""
        if name in self.variables:
            return None
        for role, given in self.coordinates.items():
            if plain_name(name) == plain_name(given):
                return role
        usual = self.stated.get(name, role_of(name))
        return None if usual in self.coordinates else usual

    def pick(self, names: Sequence[str]) -> list[int]:
        """Where each requested variable stands among the names that a file holds."""
        return [find_name(wanted, names) for wanted in self.variables]


def find_name(wanted: str, names: Sequence[str]) -> int:
    """The position of a name: as written, or else in any case, without its units or group."""
    matches = [i for i, name in enumerate(names) if name.strip() == wanted.strip()]
    matches = matches or [i for i, n in enumerate(names) if plain_name(n) == plain_name(wanted)]
    if len(matches) != 1:
        problem = "several variables match" if matches else "there is no variable"
        raise ValueError(f"{problem} {wanted!r}; the file has {list(names)[:40]}.")
    return matches[0]


def require(module: str, purpose: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"Reading {purpose} needs {library}: pip install {library}, or, for every format, "
            'pip install ".[io]" in a clone of fluxlearn.'
        ) from error
