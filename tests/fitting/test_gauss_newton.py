"""Gauss-Newton steps, against least squares that are solved by other means."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from fluxlearn.fitting.gauss_newton import GaussNewton, Prior


class Curve:
    """The misfit of a function of the unknowns to ``readings``."""

    def __init__(self, function, readings, n_unknowns, weight=1e-3, **bounds):
        self.forecast = self.draft = function
        self.readings, self.first = readings, np.zeros(n_unknowns)
        self.prior = Prior(weight * np.eye(n_unknowns), 0.0, np.ones(n_unknowns), **bounds)

    def residuals(self, made):
        return made - self.readings

    def adopt(self, unknowns):
        self.adopted = unknowns

    def reweigh(self, made):
        pass


def settled(objective):
    solver = GaussNewton(objective)
    solver.settle(20)
    return solver


@given(st.integers(1, 6), st.integers(20, 60), st.integers(0, 99))
def test_a_linear_misfit_ends_at_the_ridge_solution(n_unknowns, n_readings, seed):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((n_readings, n_unknowns))
    readings = design @ rng.standard_normal(n_unknowns) + 0.1 * rng.standard_normal(n_readings)
    solver = settled(Curve(lambda x: design @ x, readings, n_unknowns, weight=2.0))
    ridge = np.linalg.solve(design.T @ design + 4 * np.eye(n_unknowns), design.T @ readings)
    np.testing.assert_allclose(solver.objective.adopted, ridge, atol=1e-3)


@pytest.mark.parametrize("high", [np.inf, 1.0])
def test_a_curve_ends_where_scipy_does_within_its_bounds(high):
    t = np.linspace(0, 2, 50)
    readings = 2 * np.exp(-1.5 * t) + 0.01 * np.random.default_rng(0).standard_normal(50)

    def decay(x):
        return (1 + x[0]) * np.exp(-x[1] * t)

    expected = least_squares(lambda x: decay(x) - readings, [0, 0], bounds=(-np.inf, high)).x
    solver = settled(Curve(decay, readings, 2, high=high))
    np.testing.assert_allclose(solver.unknowns, expected, atol=0.01)


def test_a_step_into_a_blow_up_is_not_taken():
    solver = settled(Curve(lambda x: np.where(x < 0.5, x, 1e3), np.ones(1), 1))
    assert 0.2 < solver.unknowns[0] < 0.5
