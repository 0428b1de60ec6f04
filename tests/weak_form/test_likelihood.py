"""The algebra of the regression, against NumPy's least squares and SciPy's normal densities."""

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from fluxlearn.weak_form.likelihood import Likelihood, Moments

problems = given(seed=st.integers(0, 2**32 - 1), n_rows=st.integers(8, 30), n=st.integers(2, 6))


def problem(seed, n_rows, n):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(n_rows, n)), rng.normal(size=n_rows)
    sums = map(torch.from_numpy, (design.T @ design, design.T @ target))
    return design, target, rng.uniform(0.1, 10, n), Likelihood(*sums, target @ target)


@problems
def test_the_posterior_is_the_ridge_solution_and_its_covariance(seed, n_rows, n):
    design, target, prior, fit = problem(seed, n_rows, n)
    mean, factor = fit.posterior(torch.from_numpy(prior))
    rows = np.vstack([design, np.diag(prior**-0.5)])
    assert_allclose(mean, np.linalg.lstsq(rows, np.r_[target, np.zeros(n)], None)[0], atol=1e-9)
    assert_allclose(factor @ factor.T, np.linalg.inv(rows.T @ rows), atol=1e-9)
    assert_allclose(fit.total - fit.gain(mean), np.sum((target - design @ mean.numpy()) ** 2))


@problems
def test_the_evidence_is_the_density_of_the_data_over_that_without_a_law(seed, n_rows, n):
    design, target, prior, fit = problem(seed, n_rows, n)
    with_law = multivariate_normal.logpdf(target, cov=np.eye(n_rows) + design * prior @ design.T)
    without = multivariate_normal.logpdf(target, cov=np.eye(n_rows))
    assert_allclose(fit.evidence(torch.from_numpy(prior)), 2 * (with_law - without), atol=1e-8)


@problems
def test_integrating_a_coefficient_out_leaves_the_others_as_they_were(seed, n_rows, n):
    *_, prior, fit = problem(seed, n_rows, n)
    prior, rest = torch.from_numpy(prior), torch.arange(1, n)
    marginal = fit.marginal(prior, torch.tensor([0])).restricted(rest)
    assert_allclose(marginal.posterior(prior[rest])[0], fit.posterior(prior)[0][rest], atol=1e-9)


@problems
def test_instruments_give_the_estimate_of_the_textbook(seed, n_rows, n):
    design, target, *_ = problem(seed, n_rows, n)
    tests = design + 0.1 * np.random.default_rng([seed, 1]).normal(size=design.shape)
    sums = map(torch.from_numpy, (tests.T @ np.c_[design, target], tests.T @ tests))
    mean = Moments(*sums).likelihood().posterior(torch.full((n,), torch.inf).double())[0]
    assert_allclose(mean, np.linalg.solve(tests.T @ design, tests.T @ target), rtol=1e-5, atol=1e-7)
