"""A formula as the shape of the flux: a known one, or a few terms of the library."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from fluxlearn.fitting.gauss_newton import Prior
from fluxlearn.fitting.sensors.record import Record
from fluxlearn.fitting.sensors.shapes import Shape
from fluxlearn.formulas.library import library_for
from fluxlearn.formulas.terms import distinct_terms, evaluate_terms
from fluxlearn.models.flux import NO_FLUX
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.settings import Settings
from fluxlearn.warn import warn
from fluxlearn.weak_form.likelihood import Likelihood
from fluxlearn.weak_form.selection import select_terms

MOST_TERMS = 4
# The states at which a formula is tabulated.
N_KNOTS = 10
# A formula will do if its wave speeds are within this many variances of the spline's for each
# knot, or within this share of them. Beyond twice that share, the user is told.
CHANCE, CLOSE = 2.0, 0.03
# Corners of the flux are tried as close together as noise of this share of the range allows.
BLUR = 0.02


@dataclass(frozen=True)
class FormulaShape(Shape):
    """The numbers move the coefficients of ``terms`` from ``fixed``, along ``directions``.

    Powers of a field are nearly parallel, so the directions are chosen to change the flux at the
    ``states`` independently, each by a wave speed of about one. ``field`` is the one that moves.
    """

    orientation: float
    states: NDArray
    field: int
    fixed: NDArray
    directions: NDArray
    terms: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, terms: tuple[str, ...], weights: NDArray, record: Record, orientation: float = 1.0
    ) -> tuple["FormulaShape", NDArray]:
        """The formula with free coefficients, and its numbers for these ``weights``."""
        states = record.some_states()
        field = record.instrument.state
        values = evaluate_terms(terms, states)
        # A term in given fields alone moves no wave, but it does change the flux.
        levels = (values - values.mean(0)) / (np.ptp(states[:, field]) or 1)
        effects = np.vstack([evaluate_terms(terms, states, field), levels])
        triangle = np.linalg.qr(effects / len(states) ** 0.5, mode="r")
        shape = cls(orientation, states, field, 0 * weights, np.linalg.inv(triangle), terms)
        return shape, triangle @ weights

    @classmethod
    def known(cls, text: str, record: Record) -> tuple["FormulaShape", NDArray]:
        """A formula without numbers."""
        states = record.some_states()
        field = record.instrument.state
        term, weight = (f"u{field}", 0.0) if text == NO_FLUX else (text, 1.0)
        _check_finite((term,), record)
        return cls(1.0, states, field, np.array([weight]), np.zeros((1, 0)), (term,)), np.zeros(0)

    def weights(self, numbers: NDArray) -> NDArray:
        """The coefficient of each term."""
        return self.fixed + self.directions @ numbers

    def table(self, numbers: NDArray) -> tuple[NDArray, NDArray]:
        own = self.states[:, self.field]
        knots = own.min() + np.linspace(0, np.ptp(own) or abs(own.max()) or 1, N_KNOTS)
        states = np.tile(self.states.mean(0), (N_KNOTS, 1))
        states[:, self.field] = knots
        return knots, evaluate_terms(self.terms, states, self.field) @ self.weights(numbers)

    def speeds(self, numbers: NDArray, values: NDArray) -> NDArray:
        """At its own states, which have their given fields too."""
        return evaluate_terms(self.terms, self.states, self.field) @ self.weights(numbers)

    def prior(self, speed: float, fastest: float) -> Prior:
        return Prior(np.eye(self.directions.shape[1]) / (20 * speed), 0.0, speed, -fastest, fastest)

    def assign(self, rollout: Rollout, numbers: NDArray) -> None:
        flux = rollout.model
        units = rollout.blueprint.units
        assert isinstance(flux, SymbolicFlux)
        weights = self.weights(numbers) / (units.scale[self.field] * units.speed(0))
        flux.coefficients.data[0, self.field, : len(weights)] = torch.from_numpy(weights)
        flux.fit_box()


def library(record: Record, settings: Settings) -> tuple[str, ...]:
    """The terms that a formula may have."""
    low, high = _extremes(record)
    terms = library_for(record.some_states(), record.instrument.still, low > 0, BLUR * (high - low))
    distinct = distinct_terms([*terms, *settings.extra_terms], len(low))
    _check_finite(distinct, record)
    return distinct


def _extremes(record: Record) -> tuple[NDArray, NDArray]:
    readings = record.readings[:, record.sensors][..., record.instrument.law_fields]
    return np.nanmin(readings, (0, 1)), np.nanmax(readings, (0, 1))


def _check_finite(terms: tuple[str, ...], record: Record) -> None:
    low, high = _extremes(record)
    finite = np.isfinite(evaluate_terms(terms, np.vstack([record.some_states(), low, high]))).all(0)
    if not finite.all():
        raise ValueError(
            f"The flux term {terms[finite.argmin()]} is not finite at some training states, "
            f"which run from {low.tolist()} to {high.tolist()}. Drop it, or shift its argument."
        )


def few_terms(columns: NDArray, target: NDArray, most: int) -> tuple[list[int], NDArray]:
    """The columns that explain the ``target``, whose errors are one; and their coefficients."""
    gram = torch.from_numpy(columns.T @ columns)
    moment = torch.from_numpy(columns.T @ target)
    fit = Likelihood(gram, moment, float(target @ target))
    # Where nothing is significant, the flux is the simplest.
    chosen = select_terms(fit, torch.linspace(0, 1, columns.shape[1]), most) or [0]
    sizes = np.linalg.norm(columns[:, chosen], axis=0).clip(1e-300)
    return chosen, np.linalg.lstsq(columns[:, chosen] / sizes, target, rcond=None)[0] / sizes


def like_spline(
    table: tuple[NDArray, NDArray], covariance: NDArray, speed: float, terms: tuple[str, ...]
) -> tuple[tuple[str, ...], NDArray]:
    """A few terms and their weights, for a ``table`` of wave speeds near this typical ``speed``."""
    knots, speeds = table
    # The speeds are no surer than the grid, nor than the spline's own bends.
    floor = (CLOSE * speed) ** 2 / CHANCE
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + floor * np.eye(len(knots))))
    columns = whiten @ evaluate_terms(terms, knots[:, None], 0)
    target = whiten @ speeds
    chosen, weights = few_terms(columns, target, MOST_TERMS)
    if np.sum((target - columns[:, chosen] @ weights) ** 2) > 4 * CHANCE * len(knots):
        warn(
            "The formula fits clearly worse than a free flux does, so the law is probably outside "
            "the library, and a formula is only an approximation. Offer more terms with "
            "extra_terms=, or use flux_model='structured'.",
            ConvergenceWarning,
        )
    return tuple(terms[k] for k in chosen), weights
