"""Everything that fixes the shape of a model, as plain values that JSON can hold."""

from dataclasses import dataclass

from fluxlearn.models.units import Units
from fluxlearn.observation.sensors import Sensors

Sides = tuple[tuple[str, str], ...]
OddFields = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Blueprint:
    """The resolved settings from which a rollout is built, and rebuilt when it is loaded.

    Attributes
    ----------
    model : a key of ``fluxlearn.models.registry.MODELS``
    units : Units
    sides : the kinds of the low and the high boundary, for each axis
    odd_fields : the fields that change sign at a reflecting wall, for each axis
    stencil, hidden_layer_sizes, activation, integrator, diffusion, source
        As the estimators' parameters, with no ``"auto"`` left.
    step : a fixed time step in model units, or None to follow the CFL limit
    frame : the shortest time between training frames, in model units
    cells : the extent of the largest training grid
    raw : whether a stencil network reads its cells as they are, as in the paper
    terms : the library of a symbolic flux, as text in ``u0, u1, ...``
    sensors : where the columns of the data lie on the grid, if they are not its cells
    """

    model: str
    units: Units
    sides: Sides
    odd_fields: OddFields
    stencil: tuple[int, int]
    hidden_layer_sizes: tuple[int, ...]
    activation: str
    integrator: str
    step: float | None
    frame: float
    cells: tuple[int, ...]
    raw: bool = False
    diffusion: bool = False
    source: bool = False
    terms: tuple[str, ...] = ()
    sensors: Sensors | None = None

    @property
    def n_fields(self) -> int:
        """Number of conserved variables."""
        return len(self.units.shift)

    @property
    def n_axes(self) -> int:
        """Number of space dimensions."""
        return len(self.sides)
