"""What the one fit asks of its data, whether that is a grid or a line of sensors."""

from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from fluxlearn.sampling.reading import Window
from fluxlearn.sampling.screening import LeftOut
from fluxlearn.training.choice import Candidate, Choice
from fluxlearn.training.refinement.gauss_newton import GaussNewton
from fluxlearn.trajectories import Trajectories


class Findings(NamedTuple):
    """What a study tells of its readings, and of a poor fit. See ``Report`` for each part."""

    noise: NDArray
    errors: tuple[str, ...]
    left_out: tuple[LeftOut, ...]
    cells_per_frame: float
    cause: str | None
    advice: str | None
    faults: tuple[str, ...] = ()


class Remedy(Protocol):
    """Fits again with other parameters, or on other data, and says whether that clearly helps."""

    def __call__(self, params: dict[str, Any], data: Trajectories | None = None) -> bool: ...


class Study(Protocol):
    """Screened readings, of which some are held out.

    Attributes
    ----------
    examples : a few long stretches as the user would pass them, without bad readings
    """

    examples: tuple[Window, ...]

    def start(self) -> Choice:
        """The best law that a regression leads to."""

    def solver(self, choice: Choice) -> GaussNewton:
        """What refines the law. It is ``settled`` from the start if it has nothing to gain."""

    def refined(self, solver: GaussNewton) -> Candidate:
        """The model for the solver's present law."""

    def examine(self, choice: Choice, names: list[str], helps: Remedy) -> Findings:
        """What is wrong with the readings, and with the best law."""
