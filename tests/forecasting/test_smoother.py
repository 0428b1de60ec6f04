"""The parts of the smoother, each against something that it shares no code with."""

from copy import deepcopy

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import sparse

from fluxlearn.forecasting.dynamics import Dynamics
from fluxlearn.forecasting.error_sizes import ErrorSizes, most_likely
from fluxlearn.models.problem import InitialValueProblem
from tests.recordings import clean_fit, unseen
from tests.reference import systems as s


@pytest.mark.parametrize("system", [s.TRAFFIC, s.WATER], ids=["scalar", "system"])
def test_the_jacobian_against_automatic_differentiation(system):
    rollout, rng = deepcopy(clean_fit(system)._rollout), np.random.default_rng(0)
    rollout.model.sharpness.zero_()
    units = rollout.blueprint.units
    states = (unseen(system)[0, :4] - units.shift) / units.scale
    times = np.cumsum(rng.uniform(0.5, 2, len(states)))
    direction = rng.standard_normal(states[1:].shape)

    start = torch.tensor(states[:-1], requires_grad=True)
    problem = InitialValueProblem(start.movedim(-1, 0), torch.tensor(np.diff(times))[:, None])
    (rollout(problem)[:, :, 0].movedim(0, -1) * torch.tensor(direction)).sum().backward()

    found = Dynamics(rollout, states, times, (1.0,)).jacobian(states).T @ direction.ravel()
    found = found.reshape(states.shape)
    assert_allclose(found[:-1], start.grad, atol=0.05)
    assert not found[-1].any() and abs(found[:-1] - direction).mean() > 0.2


@pytest.mark.parametrize("true", [ErrorSizes(0.3, 4.0, 0.5), ErrorSizes(2.0, 1.0, 2.0)])
def test_the_sizes_of_simulated_errors_are_found(true):
    """A random walk on a ring, which is read with noise in every second cell."""
    n, n_frames, rng = 12, 400, np.random.default_rng(0)
    slopes = np.roll(np.eye(n), 1, 1) - np.eye(n)
    covariance = true.model**2 * np.linalg.inv(slopes.T @ slopes + np.eye(n) / true.length**2)
    walk = rng.multivariate_normal(np.zeros(n), covariance, n_frames).cumsum(0)
    walk -= walk.mean()
    read = walk[:, ::2] + true.noise * rng.standard_normal((n_frames, n // 2))

    steps = np.diff(np.eye(n_frames), axis=0)
    pairs = [(np.eye(n_frames), np.eye(n)[::2]), (steps[:0], slopes), (steps, slopes)]
    rows = [sparse.kron(a, b, "csr") for a, b in [*pairs, (steps, np.eye(n))]]
    residuals = [-read.ravel(), *(np.zeros(part.shape[0]) for part in rows[1:])]
    spectrum = np.tile(np.linalg.eigvalsh(slopes.T @ slopes), n_frames - 1)
    found = most_likely(ErrorSizes(1.0, 2.0, 1.0), rows, residuals, spectrum)
    assert_allclose(np.log(found), np.log(true), atol=0.35)
