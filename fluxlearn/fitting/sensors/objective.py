"""What a refinement lessens at sensors."""

from numpy.typing import NDArray

from fluxlearn.fitting.sensors.misfit import Misfit
from fluxlearn.fitting.sensors.simulation import Simulation
from fluxlearn.fitting.sensors.unknowns import Unknowns


class SensorObjective:
    """An ``Objective``: the ``misfit`` of a ``simulation``, with derivatives from a ``coarse`` one.

    Its unknowns are the ``vector`` of the ``law`` that it begins with.
    """

    def __init__(
        self, law: Unknowns, misfit: Misfit, simulation: Simulation, coarse: Simulation
    ) -> None:
        self.law = law
        self.misfit = misfit
        self.simulation = simulation
        self.coarse = coarse
        self.rollout = simulation.rollout
        self.first = law.vector
        self.prior = law.prior(misfit.record)

    def forecast(self, unknowns: NDArray) -> NDArray:
        return self.misfit.compared(self.simulation, self.law.at(unknowns))

    def draft(self, unknowns: NDArray) -> NDArray:
        return self.misfit.compared(self.coarse, self.law.at(unknowns))

    def adopt(self, unknowns: NDArray) -> None:
        self.simulation.adopt(self.law.at(unknowns))

    def residuals(self, made: NDArray) -> NDArray:
        return self.misfit(made)

    def loss(self, made: NDArray) -> float:
        return self.misfit.loss(made)

    def reweigh(self, made: NDArray) -> None:
        self.misfit.reweigh(made)
