"""The few numbers that are calibrated, and the model that they make."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.linalg import block_diag

from fluxlearn.fitting.gauss_newton import Prior
from fluxlearn.fitting.sensors.record import Record
from fluxlearn.fitting.sensors.shapes import Shape
from fluxlearn.models.medium import Medium
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.models.source import Source
from fluxlearn.settings import Settings

# A source or a medium is free at the sensors, or at this many of them, and straight in between.
# No more reaches than this have a speed of their own.
MOST_NODES = 12
# A diffusion is at most this share of a typical speed times the length, or no wave would arrive.
MOST_DIFFUSION = 0.1
# No wave is tried that is this many times faster than the typical one, which sets the time.
FASTER = 8.0
# Nor one that passes the whole line in less than this share of a frame, unless its flux is read.
SHORTEST_PASSAGE = 0.5
# The time that waves take through a river's reach strays from the mean by about this factor's log.
UNEVEN_REACHES = 0.3
# The weight of an inflow is one, give or take this much.
WEIGHT_UNCERTAINTY = 0.5
# Sensors see only a source's mean over each reach, and so no zigzag from one to the next. It is
# held this many times closer to zero than the source is.
NO_ZIGZAG = 1000


@dataclass(frozen=True)
class Unknowns:
    """A law, and what else a simulation needs, in the user's units.

    Attributes
    ----------
    shape : Shape
    numbers : by name
        ``flux`` for the shape, and ``level`` for its constant; ``diffusion``; ``source`` and
        ``medium`` at nodes; ``forcing``, the source that each given field is; ``reaches``, the
        logarithm of how slow each is; and the ``weights`` and ``delays`` of inflows.
    """

    shape: Shape
    numbers: dict[str, NDArray]

    @classmethod
    def first(cls, shape: Shape, flux: NDArray, record: Record, settings: Settings) -> "Unknowns":
        """With this flux, and nothing else yet."""
        n_nodes = len(nodes(record))
        n_inflows = len(record.instrument.inflows)
        n_reaches = min(len(record.positions) - 1, MOST_NODES)
        counts = {
            "reaches": n_reaches if record.flux_alone and n_reaches > 1 else 0,
            "level": int(record.has_pairs),
            "diffusion": 1 if settings.diffusion else 2,
            "source": settings.source * (2 * n_nodes + (not record.flux_alone)),
            "forcing": settings.source * len(record.instrument.still),
            "medium": settings.heterogeneous * 3 * (n_nodes - 1),
            "delays": n_inflows,
        }
        numbers = {name: np.zeros(count) for name, count in counts.items() if count}
        numbers |= {"weights": np.ones(n_inflows)} if n_inflows else {}
        return cls(shape, numbers | {"flux": flux})

    @cached_property
    def vector(self) -> NDArray:
        """All numbers in a row."""
        return np.concatenate(list(self.numbers.values()))

    def at(self, vector: NDArray) -> "Unknowns":
        """With other numbers."""
        parts = np.split(vector, np.cumsum([len(part) for part in self.numbers.values()])[:-1])
        return replace(self, numbers=dict(zip(self.numbers, parts, strict=True)))

    def with_flux(self, shape: Shape, flux: NDArray) -> "Unknowns":
        """With another flux."""
        return Unknowns(shape, self.numbers | {"flux": flux})

    def speeds(self, record: Record) -> NDArray:
        """The wave speeds at evenly spaced quantiles of the readings."""
        values = record.corrected(record.readings)[:, record.sensors, record.field]
        usual = np.nanquantile(values, np.linspace(0.02, 0.98, 49))
        return self.shape.speeds(self.numbers["flux"], usual)

    def typical_speed(self, record: Record) -> float:
        """Their root mean square, or a speed so slow that no run would show it."""
        least = 0.01 * record.gap / record.times.max()
        return max(float(np.sqrt(np.mean(self.speeds(record) ** 2))), least)

    def prior(self, record: Record) -> Prior:
        """Of the whole ``vector``."""
        speed = self.typical_speed(record)
        length = record.length
        fastest = FASTER * speed
        if "level" not in self.numbers:
            fastest = min(fastest, length / (SHORTEST_PASSAGE * record.frame))
        flows = record.readings[:, record.sensors, record.instrument.flow_field]
        flow = np.nanstd(flows) or abs(np.nanmean(flows)) or 1.0
        rate = speed / record.gap
        mixing = speed * record.gap
        delay = record.gap / speed
        scales = {
            "reaches": (UNEVEN_REACHES, 1.0, -2, 2),
            "level": (1e3 * flow, flow),
            "diffusion": (mixing, 0.1 * mixing, 0, MOST_DIFFUSION * speed * length),
            "source": (rate / 2, rate / 2, -FASTER * rate, FASTER * rate),
            "forcing": (rate, rate / 2, -FASTER * rate, FASTER * rate),
            "medium": (speed / 2, speed, -speed * FASTER, speed * FASTER),
            "delays": (delay / 2, delay, 0, 2 * length / speed),
            "weights": (WEIGHT_UNCERTAINTY, 1.0),
        }
        priors = []
        for name, part in self.numbers.items():
            if name == "flux":
                priors.append(self.shape.prior(speed, fastest))
            else:
                uncertainty, *rest = scales[name]  # type: ignore[misc]
                rows = np.eye(len(part))
                if name == "source" and not record.period:
                    rows = np.vstack([rows, NO_ZIGZAG * _zigzags(len(nodes(record)), len(part))])
                priors.append(Prior(rows / uncertainty, float(name == "weights"), *rest))
        weights, *others = zip(*priors, strict=True)
        sizes = [len(part) for part in self.numbers.values()]
        vectors = (np.concatenate(list(map(np.broadcast_to, row, sizes))) for row in others)
        return Prior(block_diag(*weights), *vectors)

    def places(self, record: Record) -> NDArray:
        """Where the columns lie from the lowest, on a line that is even in travel time."""
        places = np.array(record.instrument.places)
        if "reaches" not in self.numbers:
            return places
        order = np.argsort(places)
        gaps = np.diff(places[order])
        slowness = np.exp(self.numbers["reaches"])
        reach = np.arange(len(gaps)) * len(slowness) // len(gaps)
        ends = np.r_[0, np.cumsum(gaps * slowness[reach])]
        return (ends / ends[-1] * places.max())[np.argsort(order)]

    @torch.no_grad()
    def assign(self, rollout: Rollout, record: Record, origin: float = 0.0) -> None:
        """Set the law of ``rollout``, in whose grid the lowest sensor is at the cell ``origin``."""
        flux = rollout.model
        units = rollout.blueprint.units
        numbers = self.numbers
        assert isinstance(flux, UpwindScheme)
        self.shape.assign(rollout, numbers["flux"])
        terms = rollout.terms
        (dx,) = units.length
        (n_cells,) = rollout.blueprint.cells
        spreading = terms["diffusion"].coefficients if "diffusion" in terms else flux.viscosity
        diffusion = numbers["diffusion"] / (dx * units.speed(0))
        field = record.instrument.state
        spreading[..., field] = torch.from_numpy(diffusion).squeeze()

        def on_knots(rows: NDArray, n_knots: int) -> NDArray:
            x = (np.linspace(0, n_cells - 1, n_knots) - origin) * dx
            own = self.places(record)[nodes(record)]
            return np.array([np.interp(x, own, row, period=record.period) for row in rows])

        if isinstance(source := terms.get("source"), Source):
            _, reaction, local = source.basis.split(source.coefficients[field])
            rates = numbers["source"] * units.time
            count = 2 * len(nodes(record))
            local = local.view(1 + len(units.scale), -1)
            table = on_knots(rates[:count].reshape(2, -1), local.shape[1])
            local[[0, 1 + field]] = torch.from_numpy(table)
            # What is left is the coefficient of the state's square.
            square = (source.network.pairs == field).all(0).nonzero()
            reaction[len(units.scale) + square] = rates[count:].sum() / FASTER
            forcing = numbers.get("forcing", np.zeros(0)) * units.time
            reaction[list(record.instrument.still)] = torch.from_numpy(forcing)
        if isinstance(medium := terms.get("medium"), Medium):
            rows = numbers["medium"].reshape(3, -1) / units.speed(0) / [[1], [1], [4]]
            table = on_knots(np.pad(rows, [(0, 0), (1, 0)]), len(medium.steps) + 1)
            coefficients = medium.coefficients[field].view(len(medium.polynomial), -1)
            for monomial, steps in zip(
                medium.polynomial.powers_of(field), np.diff(table), strict=False
            ):
                coefficients[monomial] = torch.from_numpy(steps)


def _zigzags(n_nodes: int, n_numbers: int) -> NDArray:
    """For each of a source's two profiles, a row that sums its steps with alternating signs."""
    row = (-1.0) ** np.arange(n_nodes - 1) @ np.diff(np.eye(n_nodes), axis=0)
    return block_diag(row, row, np.zeros((0, n_numbers - 2 * n_nodes)))


def nodes(record: Record) -> NDArray:
    """The columns at which a source or a medium is free, from low places to high ones."""
    order = np.argsort(record.instrument.places)
    order = order[~np.isin(order, record.instrument.inflows)]
    return order[np.linspace(0, len(order) - 1, min(len(order), MOST_NODES)).round().astype(int)]
