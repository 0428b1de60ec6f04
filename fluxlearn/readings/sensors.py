"""Sensors at places on a line: where and what they read, and how well."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import CubicSpline

from fluxlearn.formulas.terms import evaluate_terms

# An offset may belong to its sensor alone, or to a stretch of the line. It fades over the likeliest
# of these multiples of the sensors' spacing.
REACHES = (0.25, 1, 4)

Table = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Observation:
    """An instrument: from states on a grid to readings, and back.

    A reading is ``gain * value + offset``, where the value is the state at the sensor, or its
    flux. Each table has a row for each column of the data and an entry for each field, or is empty.

    Attributes
    ----------
    places : where each column of the readings is, in cells from the centre of the first
    n_cells : int
    periodic : bool
    offsets, gains : tables
    noise : table of the standard deviations of white noise
    ignored : the columns whose readings say nothing of the state, as those with a wrong clock
    rescaled : the columns that read in another unit, whose gains say nothing of other places
    inflows : the columns that are no sensors, but flows that join the line
    weights, delays : for each inflow, the share of it that joins, and how much later
    flux_field : the field of the data that is the flux of a scalar law, if any is
    given_fields : beside a flux field or inflows, the fields of the data that the law only reads
    rating : with a flux field, rising states and the flux that is read at each
        In a medium that flux is the mean, and a row with its own flux follows for each column.
    terms, coefficients : of a formula that adds to the rating what given fields do
    ranges : with a flux field, the least and the greatest training reading of each field
    """

    places: tuple[float, ...]
    n_cells: int
    periodic: bool
    offsets: Table = ()
    gains: Table = ()
    noise: Table = ()
    ignored: tuple[int, ...] = ()
    rescaled: tuple[int, ...] = ()
    inflows: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()
    delays: tuple[float, ...] = ()
    flux_field: int | None = None
    rating: Table = ()
    ranges: Table = ()
    given_fields: tuple[int, ...] = ()
    terms: tuple[str, ...] = ()
    coefficients: tuple[float, ...] = ()

    @classmethod
    def at(cls, positions: NDArray, dx: float, periodic: bool) -> "Observation":
        """The outermost are in the end cells. A ring is their span plus one mean spacing."""
        places = ((positions - positions.min()) / dx).round(9)
        beyond = places.max() / (len(places) - 1) if periodic else 1
        return cls(tuple(places.tolist()), round(places.max() + beyond), periodic)

    @property
    def cells(self) -> NDArray:
        """The cells that hold a sensor, in order."""
        return np.unique(np.rint(self.places).astype(int) % self.n_cells)

    @property
    def flux_alone(self) -> bool:
        """Whether the flux is read and the state is not, as on a river."""
        return len(self.ranges) - len(self.given_fields) == 1

    @property
    def law_fields(self) -> list[int]:
        """For each field of a scalar law, the field of the data that tells it."""
        if self.flux_field is None:
            return list(range(len(self.given_fields) + 1))
        return [k for k in range(len(self.ranges)) if k != self.flux_field or self.flux_alone]

    @property
    def state(self) -> int:
        """The field of a scalar law that moves."""
        return [k in self.given_fields for k in self.law_fields].index(False)

    @property
    def still(self) -> tuple[int, ...]:
        """Its other fields."""
        return tuple(k for k in range(len(self.law_fields)) if k != self.state)

    @property
    def flow_field(self) -> int:
        """The field of the data in which an inflow is read: the flux, or else the state."""
        return self.state if self.flux_field is None else self.flux_field

    def given(self, sides: tuple[str, str]) -> NDArray:
        """Which columns a forecast reads at every frame: observed ends, and inflows."""
        places = np.array(self.places)
        ends = (places == places.min(), places == places.max())
        given = np.isin(np.arange(len(places)), self.inflows)
        for side, end in zip(sides, ends, strict=True):
            given |= end & (side == "observed")
        return given

    def flux(self, states: NDArray, places: NDArray | None = None) -> NDArray:
        """What a perfect sensor of the flux reads, for states ``(..., n_places, n_fields)``."""
        flux = self._rated(states[..., self.state], places, inverse=False)
        return flux + evaluate_terms(self.terms, states) @ self.coefficients if self.terms else flux

    def values(self, states: NDArray, places: NDArray | None = None) -> NDArray:
        """The fields of the data, as perfect sensors would read them of these states."""
        if self.flux_field is None:
            return states
        values = np.empty((*states.shape[:-1], len(self.ranges)))
        values[..., self.law_fields] = states
        values[..., self.flux_field] = self.flux(states, places)
        return values

    def states(self, values: NDArray, places: NDArray | None = None) -> NDArray:
        """The inverse of ``values``. Beside a measured state, the flux is not needed."""
        if self.flux_field is None:
            return values
        states = values[..., self.law_fields]
        if self.flux_alone:
            states[..., self.state] = self._rated(states[..., self.state], places, inverse=True)
        return states

    def _rated(self, x: NDArray, places: NDArray | None, inverse: bool) -> NDArray:
        """From states to fluxes, or back. The last axis of ``x`` is that of the ``places``."""
        states, mean, *own = np.array(self.rating)
        if places is None or not own:
            return along(x, mean, states) if inverse else along(x, states, mean)
        period = self.n_cells if self.periodic else None
        order = np.argsort(self.places)
        columns = np.array(self.places)[order]
        knots = np.array(own)[order].T
        rows = np.transpose([np.interp(places, columns, knot, period=period) for knot in knots])
        tables = [(row, states) if inverse else (states, row) for row in rows]
        return np.stack([along(x[..., k], *table) for k, table in enumerate(tables)], axis=-1)

    def read(self, states: NDArray, places: NDArray | None = None) -> NDArray:
        """The readings ``(..., n_places, n_fields)`` of states ``(..., n_cells, n_fields)``.

        By default they are those of the data's own columns, with NaN for inflows.
        """
        where = np.array(self.places) if places is None else places
        values = self.values(self.sample(states, where), where)
        if places is not None:
            values = values * (
                np.exp(self._between(np.log(self.gains), places)) if self.gains else 1
            )
            return values + (self._between(np.array(self.offsets), places) if self.offsets else 0.0)
        readings = values * np.array(self.gains or 1.0) + np.array(self.offsets or 0.0)
        readings[..., list(self.inflows), :] = np.nan
        return readings

    def corrected(self, readings: NDArray) -> NDArray:
        """The states that the readings stand for, column by column; NaN where they tell none."""
        return self.states(self._unbiased(readings), np.array(self.places))

    def _unbiased(self, readings: NDArray) -> NDArray:
        values = (readings - np.array(self.offsets or 0.0)) / np.array(self.gains or 1.0)
        values[..., [*self.inflows, *self.ignored], :] = np.nan
        return values

    def matrix(self) -> sparse.csr_array:
        """``(n_columns, n_cells)``: from one field on the grid to its ``corrected`` readings."""
        return sparse.csr_array(self.sample(np.eye(self.n_cells), np.array(self.places)))

    def state_noise(self) -> NDArray | None:
        """``(n_columns, n_fields)``: ``noise`` in ``corrected`` readings, if it was learned."""
        if not self.noise:
            return None
        noise = np.array(self.noise) / np.array(self.gains or 1.0)
        middle = np.mean(self.ranges, axis=1) if self.ranges else 0.0
        return abs(self.states(middle + noise) - self.states(middle + 0 * noise))

    def joining(self, readings: NDArray, times: NDArray) -> NDArray:
        """``(n_frames, n_inflows)``: the flows that join the line, bridged in time over gaps."""
        flows = []
        for column, weight, delay in zip(self.inflows, self.weights, self.delays, strict=True):
            series = readings[:, column, self.flow_field]
            if not (read := ~np.isnan(series)).any():
                raise ValueError(
                    f"Column {column} of X is an inflow, and is all NaN in a trajectory. Inflows "
                    "are read at every frame: pass zeros where nothing flows in."
                )
            flows.append(weight * np.interp(times - delay, times[read], series[read]))
        return np.transpose(flows)

    def sample(self, states: NDArray, places: NDArray) -> NDArray:
        """The states at any places, on straight lines between the cells' centres."""
        low = np.floor(places).astype(int)
        share = (places - low)[:, None]
        mode = "wrap" if self.periodic else "clip"
        left, right = (states.take(low + k, -2, mode=mode) for k in (0, 1))  # type: ignore[call-overload]
        return left + share * (right - left)

    def interpolated(self, readings: NDArray) -> NDArray:
        """States between the sensors that read, within the range of their readings; else NaN."""
        corrected = np.moveaxis(self.states(self._unbiased(readings)), -2, -1)
        rows = corrected.reshape(-1, len(self.places))
        places = np.array(self.places)
        states = np.full((len(rows), self.n_cells), np.nan)
        patterns, members = np.unique(~np.isnan(rows), axis=0, return_inverse=True)
        for number, seen in enumerate(patterns):
            if seen.any():
                read = rows[members.ravel() == number][:, seen]
                between = read @ interpolation(places[seen], self.n_cells, self.periodic)
                bounds = read.min(1, keepdims=True), read.max(1, keepdims=True)
                states[members.ravel() == number] = between.clip(*bounds)
        states = np.moveaxis(states.reshape(*corrected.shape[:-1], self.n_cells), -1, -2)
        # In a medium it is the flux that is smooth, and each cell has its own state for that.
        return self.states(self.values(states), np.arange(self.n_cells))

    def on_grid(self, readings: NDArray, whole: tuple[int, ...] = ()) -> NDArray:
        """``interpolated`` in the cells whose sensors read, and in all of the ``whole`` fields."""
        read = ~np.isnan(self.corrected(readings))
        lines = self.interpolated(readings)
        seen = np.zeros(lines.shape, dtype=bool)
        for column, cell in enumerate(np.rint(self.places).astype(int) % self.n_cells):
            seen[..., cell, :] |= read[..., column, :]
        seen[..., whole] = True
        return np.where(seen, lines, np.nan)

    def _between(self, table: NDArray, places: NDArray) -> NDArray:
        """A table's straight trend, and near each sensor what it has beyond that: kriging."""
        sensors = np.setdiff1d(np.arange(len(table)), self.inflows + self.ignored + self.rescaled)
        own = np.array(self.places)[sensors]
        table = table[sensors]
        slope, level = np.polyfit(own, table, 1) if not self.periodic else (0, table.mean(0))
        left = table - level - slope * own[:, None]

        def unlikeliness(reach: float) -> float:
            among = np.exp(-abs(own[:, None] - own) / reach)
            size = np.sum(left * np.linalg.solve(among, left)) + 1e-300
            return left.size * np.log(size) + left.shape[1] * np.linalg.slogdet(among)[1]

        # Format 2, which knows no sensor's noise, took the first.
        reaches = np.array(REACHES[: None if self.noise else 1]) * np.ptp(own) / (len(own) - 1)
        reach = min(reaches, key=unlikeliness)
        near, among = (np.exp(-abs(x[:, None] - own) / reach) for x in (places, own))
        beyond = np.linalg.solve(among, left)
        return level + slope * places[:, None] + near @ beyond


def interpolation(places: NDArray, n_cells: int, periodic: bool) -> NDArray:
    """``(n_places, n_cells)``: from values at some places to all cells.

    A start on a ring stays for good, so it is a spline. On an open line it is soon carried out,
    and the sensors may be far apart, so it is straight lines.
    """
    order, cells = np.argsort(places), np.arange(n_cells)
    knots = places[order]
    values = np.eye(len(places))[order]
    if not periodic:
        return np.array([np.interp(cells, knots, column) for column in values.T])
    closed = np.append(knots, knots[0] + n_cells), np.vstack([values, values[:1]])
    return CubicSpline(*closed, bc_type="periodic")(cells).T


def along(x: NDArray, knots: NDArray, values: NDArray) -> NDArray:
    """Straight lines between ``values`` at monotonic ``knots``, which go on beyond the ends."""
    if knots[0] > knots[-1]:
        knots = knots[::-1]
        values = values[::-1]
    low, high = ((values[a] - values[b]) / (knots[a] - knots[b]) for a, b in ((0, 1), (-1, -2)))
    beyond = low * np.minimum(x - knots[0], 0) + high * np.maximum(x - knots[-1], 0)
    return np.interp(x, knots, values) + beyond
