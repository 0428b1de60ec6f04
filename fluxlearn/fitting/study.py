"""What the one fit asks of its data, whether that is a grid or a line of sensors."""

from typing import Protocol

from fluxlearn.fitting.gauss_newton import GaussNewton
from fluxlearn.fitting.grid.study import GridStudy
from fluxlearn.fitting.sensors.record import is_record
from fluxlearn.fitting.sensors.study import SensorStudy
from fluxlearn.judging.judge import Candidate, Choice
from fluxlearn.readings.sample import Window
from fluxlearn.report.causes import Remedy
from fluxlearn.report.examination import Findings
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories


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


def study_of(data: Trajectories, settings: Settings, seed: int) -> Study:
    """A record if one field moves past sensors, and otherwise windows of a grid."""
    if is_record(data, settings):
        return SensorStudy(data, settings)
    return GridStudy(data, settings, seed)
