import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from fluxlearn.numerics.speeds import changes_convexity, eigenvalues, speed_bounds, speed_moments


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_bounds_enclose_known_eigenvalues(n):
    rng = np.random.default_rng(n)
    speeds, vectors = (
        np.sort(rng.normal(size=(200, n))),
        rng.normal(size=(200, n, n)) + 4 * np.eye(n),
    )
    jacobian = torch.from_numpy(vectors * speeds[:, None] @ np.linalg.inv(vectors)).movedim(0, -1)
    assert_allclose(np.sort(eigenvalues(jacobian).real), speeds, atol=1e-8)
    slow, fast = (bound.numpy() for bound in speed_bounds(jacobian))
    assert (slow <= speeds[:, 0] + 1e-9).all() and (fast >= speeds[:, -1] - 1e-9).all()
    if n <= 2:
        assert_allclose([slow, fast], speeds[:, [0, -1]].T, atol=1e-5)


def test_complex_eigenvalues_show_as_a_negative_variance():
    mean, variance = speed_moments(torch.tensor([[1.0, 2], [-2, 1]]))
    assert (mean, variance) == (1, -4)


def test_bounds_have_finite_gradients_where_all_speeds_coincide():
    jacobian = torch.zeros(3, 3, 1, requires_grad=True)
    assert torch.autograd.grad(speed_bounds(jacobian)[1].sum(), jacobian)[0].isfinite().all()


def test_a_jacobian_that_is_not_finite_spoils_only_its_own_eigenvalues():
    values = eigenvalues(torch.stack([torch.eye(2), torch.full((2, 2), torch.nan)], -1))
    assert values[0].tolist() == [1, 1] and values[1].isnan().all()


def test_only_an_inflection_is_flagged():
    u = torch.tensor([-4.0, -3, -2, -1, 1, 2, 3, 4])
    assert changes_convexity(u, 3 * u**2, 0).tolist() == [False, False, True, False, False]
    assert not changes_convexity(u, u, 0).any()
