import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fluxlearn.numerics.waves import characteristic_speeds, imaginary_speed, split_into_waves

SEEDS, SIZES = st.integers(0, 10**6), st.integers(1, 10)


def with_blocks(blocks, rng):
    """A matrix that is similar to ``blocks``, as ``(n, n, 1)``; and the change of basis."""
    left, right = np.linalg.qr(rng.normal(size=(2, *blocks.shape)))[0]
    vectors = left * rng.uniform(0.2, 1, len(blocks)) @ right
    return torch.from_numpy(vectors @ blocks @ np.linalg.inv(vectors))[..., None], vectors


def split(jump, matrix):
    speeds, imaginary = characteristic_speeds(matrix)
    fastest = speeds.abs().amax(0)
    return split_into_waves(torch.from_numpy(jump)[:, None], matrix, speeds, fastest, imaginary)


@given(SEEDS, SIZES)
def test_distinct_speeds_and_their_waves_are_those_of_the_eigenvectors(seed, n):
    rng = np.random.default_rng(seed)
    speeds, sizes = np.sort(rng.choice(np.arange(-20, 20) + 0.5, n, replace=False)), rng.random(n)
    matrix, vectors = with_blocks(np.diag(speeds), rng)
    waves = split(vectors @ sizes, matrix)
    assert_allclose(waves.speeds[:, 0], speeds, atol=1e-5)
    assert_allclose(waves.jumps[..., 0], (vectors * sizes).T, atol=1e-5)
    assert waves.rightward[:, 0].tolist() == (speeds > 0).tolist()


@given(SEEDS, st.integers(2, 7))
def test_waves_of_one_speed_travel_as_one(seed, n):
    rng = np.random.default_rng(seed)
    speeds, sizes = np.sort(rng.choice([-1, 0.2, 0.7], n)), rng.random(n)
    matrix, vectors = with_blocks(np.diag(speeds), rng)
    jumps = split(vectors @ sizes, matrix).jumps[..., 0]
    for k, speed in enumerate(speeds):
        last = k == n - 1 or speeds[k + 1] > speed
        assert_allclose(jumps[k], vectors @ (sizes * (speeds == speed) * last), atol=1e-4)


@given(SEEDS, st.integers(2, 7), st.sampled_from([0.003, 0.03, 0.1]))
def test_a_complex_pair_is_measured(seed, n, imaginary):
    rng = np.random.default_rng(seed)
    blocks = np.diag(rng.permutation(np.linspace(-1, 1, n)))
    blocks[:2, :2] = [[blocks[0, 0], imaginary], [-imaginary, blocks[0, 0]]]
    found = float(characteristic_speeds(with_blocks(blocks, rng)[0])[1])
    assert 0.7 * imaginary < found < 1.5 * imaginary


def test_a_complex_pair_among_many_real_speeds_is_seen():
    blocks = np.diag([0, 0, -1, -0.5, 0.5, 1.0])
    rng = np.random.default_rng(0)
    assert imaginary_speed(with_blocks(blocks, rng)[0], 1e-12) == 0
    blocks[0, 1], blocks[1, 0] = 0.1, -0.1
    assert imaginary_speed(with_blocks(blocks, rng)[0], 1e-12) > 0.05


@given(SEEDS, SIZES)
def test_any_matrix_splits_a_jump_into_parts_that_add_up(seed, n):
    rng = np.random.default_rng(seed)
    jump = rng.normal(size=n)
    jumps = split(jump, torch.from_numpy(rng.normal(size=(n, n, 1)))).jumps
    assert_allclose(jumps.sum(0)[:, 0], jump, atol=1e-9)


@given(SIZES)
def test_gradients_are_finite_where_all_speeds_meet(n):
    matrix = torch.eye(n, dtype=torch.float64)[..., None].requires_grad_()
    waves = split(np.ones(n), matrix)
    total = (waves.jumps * waves.speeds[:, None]).sum() + waves.lacking.sum()
    assert torch.autograd.grad(total, matrix)[0].isfinite().all()
