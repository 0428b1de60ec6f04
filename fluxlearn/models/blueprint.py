"""Everything that fixes the shape of a model, as plain values that JSON can hold."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.models.hidden import Hidden
from fluxlearn.models.obstacles import Obstacles
from fluxlearn.models.units import Units
from fluxlearn.readings.sensors import Observation
from fluxlearn.validation import OddFields, Sides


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
        As the estimators' parameters. Only ``integrator`` may still be ``"auto"``.
    step : a fixed time step in model units, or None to follow the CFL limit
    frame : the shortest time between training frames, in model units
    cells : the extent of the largest training grid
    raw : whether a stencil network reads its cells as they are, as in the paper
    terms : the library of a symbolic flux, as text in ``u0, u1, ...``
    sensors : where the columns of the data lie on the grid, if they are not its cells
    known : for each field whose flux is given, its index and a text for each axis, or "0"
    constants : the fields that are uniform in every run, and so are parameters of the law
    unconserved : the fields that follow ``v_t + B(u) u_x = s(u)``
    heterogeneous : whether the flux depends on place
    obstacles : the solid cells, if there are any
    hidden : what is known of the last field, if nobody measured it
    given : the fields that the law reads but does not move
    n_knots : of a spline
    changing : the given fields that changed with time in training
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
    sensors: Observation | None = None
    known: tuple[tuple[int, tuple[str, ...]], ...] = ()
    constants: tuple[int, ...] = ()
    unconserved: tuple[int, ...] = ()
    heterogeneous: bool = False
    obstacles: Obstacles | None = None
    hidden: Hidden | None = None
    given: tuple[int, ...] = ()
    n_knots: int = 0
    changing: tuple[int, ...] = ()

    @property
    def n_fields(self) -> int:
        """Number of fields in the law."""
        return len(self.units.shift)

    @property
    def n_measured(self) -> int:
        """Number of the law's fields that are in the data."""
        return self.n_fields - (self.hidden is not None)

    @property
    def read_units(self) -> Units:
        """The ranges and scales of the data's fields."""
        units = self.units
        n = self.n_measured
        if self.sensors and self.sensors.ranges:
            low, high = zip(*self.sensors.ranges, strict=True)
            scale = tuple(b - a or 1.0 for a, b in self.sensors.ranges)
            return replace(units, shift=low, scale=scale, low=low, high=high)
        parts = ("shift", "scale", "low", "high")
        return replace(units, **{name: getattr(units, name)[:n] for name in parts})

    def values(self, states: NDArray) -> NDArray:
        """``read``, by an instrument without errors, gaps or inflows."""
        states = states[..., : self.n_measured]
        if not self.sensors:
            return states
        places = np.array(self.sensors.places)
        return self.sensors.values(self.sensors.sample(states, places), places)

    def read(self, states: NDArray) -> NDArray:
        """What the instrument would read of states ``(..., *cells, n_fields)``."""
        states = states[..., : self.n_measured]
        states = self.obstacles.blank(states) if self.obstacles else states
        return self.sensors.read(states) if self.sensors else states

    @property
    def n_axes(self) -> int:
        """Number of space dimensions."""
        return len(self.sides)

    @property
    def runge_kutta(self) -> str:
        """The key of ``INTEGRATORS`` for a law that takes Runge-Kutta steps."""
        return "tvd_rk3" if self.integrator == "auto" else self.integrator

    @property
    def predicted(self) -> tuple[int, ...]:
        """The fields that are not given."""
        return tuple(field for field in range(self.n_fields) if field not in self.given)

    @property
    def moving(self) -> tuple[int, ...]:
        """The fields that a law is learned for: neither given nor constants."""
        return tuple(field for field in self.predicted if field not in self.constants)

    @property
    def inflows(self) -> tuple[int, ...]:
        """The columns of the data that are flows which join the line."""
        return self.sensors.inflows if self.sensors else ()

    @property
    def read_given(self) -> tuple[int, ...]:
        """``given``, as fields of the data."""
        return self.sensors.given_fields if self.sensors and self.sensors.ranges else self.given

    @property
    def inputs(self) -> tuple:
        """An index of the readings that are never predicted: given fields, and inflows."""
        mask = np.isin(range(len(self.read_units.scale)), self.read_given)
        if self.sensors:
            mask = mask | np.isin(range(len(self.sensors.places)), self.inflows)[:, None]
        return ..., mask

    def law_names(self, names: list[str]) -> list[str]:
        """Those of the data's ``names`` that the law reads. A flux read alone names its state."""
        if self.sensors and self.sensors.ranges:
            return [names[field] for field in self.sensors.law_fields]
        return names

    @property
    def non_negative(self) -> tuple[int, ...]:
        """The measured fields that move, were never negative in training, and have no sign."""
        units = self.units
        odd = {field for fields in self.odd_fields for field in fields}
        fields = (field for field in self.predicted if field < self.n_measured and field not in odd)
        return tuple(field for field in fields if units.low[field] >= -units.round_off(field))

    @property
    def reads_later_frames(self) -> bool:
        """Whether a forecast needs values from the data as it goes."""
        return bool(self.given or self.inflows) or any("observed" in pair for pair in self.sides)

    @property
    def parity(self) -> list[list[float]]:
        """For each axis and field: -1 if it changes sign in a mirror, else 1."""
        return [[1.0 - 2 * (k in odd) for k in range(self.n_fields)] for odd in self.odd_fields]

    def at_rest(self, axis: int) -> list[float]:
        """A state that carries nothing along ``axis``, in model units.

        Its odd fields are zero for the user. A law that has none is at rest only when it is empty.
        """
        zero = self.odd_fields[axis] or self.predicted
        units = self.units
        return [-units.shift[k] / units.scale[k] * (k in zero) for k in range(self.n_fields)]

    def wrapped(self, places: Tensor) -> Tensor:
        """Places ``(n_axes, ...)`` in training cells, taken round the axes that are periodic."""
        places = places.clone()
        for axis, (n_cells, pair) in enumerate(zip(self.cells, self.sides, strict=True)):
            if "periodic" in pair:
                places[axis] %= n_cells
        return places
