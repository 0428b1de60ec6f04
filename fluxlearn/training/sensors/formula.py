"""A formula in the place of a calibrated spline: a known flux, or a few terms of a library."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from fluxlearn.models.library import monomials
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.models.terms import distinct_terms, parse_term, state_symbols, to_torch
from fluxlearn.training.sensors.gauss_newton import GaussNewton
from fluxlearn.training.sensors.shapes import Prior, Shape, Spline
from fluxlearn.training.sensors.unknowns import Unknowns
from fluxlearn.training.settings import Settings
from fluxlearn.warn import warn

MOST_TERMS = 4
# A formula will do if its wave speeds are within this many variances of the spline's for each
# knot, or within this share of them. Beyond twice that share, the user is told.
CHANCE, CLOSE = 2.0, 0.03


@dataclass(frozen=True)
class Formula(Shape):
    """The numbers move the coefficients of ``terms`` from ``fixed``, along ``directions``.

    Powers of a field are nearly parallel, so the directions are chosen to change the wave speeds at
    the ``knots`` independently, and each by about one.
    """

    terms: tuple[str, ...] = field()
    knots: NDArray
    fixed: NDArray
    directions: NDArray
    orientation: float

    def table(self, numbers: NDArray) -> tuple[NDArray, NDArray]:
        return self.knots, _slopes(self.terms, self.knots) @ (
            self.fixed + self.directions @ numbers
        )

    def prior(self, speed: float, fastest: float) -> Prior:
        return Prior(np.eye(self.directions.shape[1]) / (20 * speed), 0.0, speed, -fastest, fastest)

    def assign(self, rollout: Rollout, numbers: NDArray) -> None:
        flux, units = rollout.model, rollout.blueprint.units
        assert isinstance(flux, SymbolicFlux)
        weights = (self.fixed + self.directions @ numbers) / (units.scale[0] * units.speed(0))
        flux.coefficients.data[0, 0, : len(weights)] = torch.from_numpy(weights)
        flux.fit_box()


def as_formula(solver: GaussNewton, settings: Settings) -> Unknowns:
    """The known flux, or else the shortest formula that does as well as the solver's spline."""
    law, spline = solver.law, solver.law.shape
    assert isinstance(spline, Spline)
    knots, speeds = spline.knots, law.numbers["flux"]
    if settings.known:
        ((_, (text,)),) = settings.known
        term, weight = ("u0", 0.0) if text == "0" else (text, 1.0)
        return law.with_flux(
            Formula((term,), knots, np.array([weight]), np.zeros((1, 0)), 1.0), np.zeros(0)
        )
    record = solver.misfit.record
    positive = bool(np.nanmin(record.readings[:, record.sensors, record.field]) > 0)
    library = distinct_terms([*monomials([positive]), *settings.extra_terms], 1)
    slopes = _slopes(library, knots)
    if not np.isfinite(slopes).all():
        raise ValueError(
            f"The flux term {library[int(np.isfinite(slopes).all(0).argmin())]} is not finite at "
            f"some training states, which run from {knots[0]:g} to {knots[-1]:g}. Drop it, or "
            "shift its argument."
        )
    solver.differentiate()
    # The spline's numbers come last. Its speeds are no surer than the grid, nor than its own bends.
    covariance = solver.covariance()[-len(knots) :, -len(knots) :]
    floor = (CLOSE * law.typical_speed(record)) ** 2 / CHANCE
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + floor * np.eye(len(knots))))

    def missed(chosen: tuple[int, ...]) -> float:
        basis = np.linalg.qr(whiten @ slopes[:, chosen])[0]
        return float(np.sum((whiten @ speeds) ** 2) - np.sum((basis.T @ whiten @ speeds) ** 2))

    for count in range(1, min(MOST_TERMS, len(library)) + 1):
        chosen = min(combinations(range(len(library)), count), key=missed)
        if missed(chosen) < CHANCE * len(knots):
            break
    else:
        warn(
            "The formula fits clearly worse than a free flux does, so the law is probably outside "
            "the library, and formula_ is only an approximation. Offer more terms with "
            "extra_terms=, or use flux_model='structured'.",
            ConvergenceWarning,
        )
    basis, triangle = np.linalg.qr(slopes[:, chosen] / len(knots) ** 0.5)
    numbers = np.linalg.lstsq(whiten @ basis, whiten @ speeds, rcond=None)[0] / len(knots) ** 0.5
    terms = tuple(library[k] for k in chosen)
    shape = Formula(terms, knots, np.zeros(count), np.linalg.inv(triangle), spline.orientation)
    return law.with_flux(shape, numbers)


def _slopes(terms: tuple[str, ...], states: NDArray) -> NDArray:
    """``(n_states, n_terms)``: the derivative of each term."""
    at, (symbol,) = torch.from_numpy(states)[None], state_symbols(1)
    return np.array([to_torch(parse_term(term, 1).diff(symbol))(at).numpy() for term in terms]).T
