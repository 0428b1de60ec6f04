import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fluxlearn.numerics.ghost import ghost_cells
from fluxlearn.numerics.reconstruction import limited_flux, sweby_limit, upwind_weights
from fluxlearn.numerics.riemann import einfeldt_speeds, engquist_osher_flux, hll_flux


def row(*values):
    return torch.tensor(values, dtype=torch.float64)


def test_engquist_osher_by_hand():
    # Rightward, a standing shock, leftward, and a fan through the sonic point.
    u = row(1, 2, -2, -1, 3)
    assert engquist_osher_flux(u**2 / 2, u * u.abs() / 2, 0).tolist() == [0.5, 4, 0.5, 0]


def test_hll_by_hand():
    u, f = row(1, 3), row(5, 2)
    fans = {(1, 2): 5, (-2, -1): 2, (-1, 3): (3 * 5 + 2 - 3 * 2) / 4, (0, 0): 3.5}
    for (slow, fast), expected in fans.items():
        assert hll_flux(u, f, row(slow), row(fast), 0).item() == pytest.approx(expected)


def test_einfeldt_speeds_by_hand():
    slow, fast = einfeldt_speeds(row(-1, -3, 1), row(4, 2, 6), 0)
    assert (slow.tolist(), fast.tolist()) == ([-2, -3], [3, 6])


def test_the_limiter_and_the_textbook_weights():
    limited = sweby_limit(row(1.5, -3, 2, -1, 0), row(2, -2, -1, 4, -2), row(3, -4, 1, 6, -6))
    assert limited.tolist() == [1.5, -2, 0, 2, -1]
    assert_allclose(upwind_weights(2), [1 / 6, 1 / 3])
    assert_allclose(upwind_weights(3), np.array([-2, 11, 24, -3]) / 60)


@pytest.mark.parametrize("speed", [1, -1])
@pytest.mark.parametrize("half_width", [1, 2, 3, 4])
def test_order_of_the_reconstruction_on_a_monotone_profile(half_width, speed):
    errors = []
    for dx in (0.2, 0.1):
        u = (dx * torch.arange(-half_width, half_width + 1).double()).exp().diff() / dx
        first_order = engquist_osher_flux(speed * u, u, 0)
        errors.append(abs(limited_flux(speed * u, first_order, 0, half_width).item() - speed))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * half_width - 1, abs=0.15)


@pytest.mark.parametrize("half_width", [1, 2, 3])
@pytest.mark.parametrize("power", [1, 2, 3])
@given(values=st.lists(st.floats(-1, 1), min_size=6, max_size=24))
def test_a_step_at_courant_one_half_diminishes_total_variation(half_width, power, values):
    u = row(*values)
    padded = ghost_cells(u, 0, (half_width, half_width), ("periodic", "periodic"))
    f = padded**power / power
    first_order = engquist_osher_flux(f, padded.sign() * f.abs(), 0)
    after = u - 0.5 * limited_flux(f, first_order, 0, half_width).diff()
    assert (after - after.roll(1)).abs().sum() <= (u - u.roll(1)).abs().sum() + 1e-12
    assert u.min() - 1e-12 <= after.min() and after.max() <= u.max() + 1e-12


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_gradients_are_finite_where_nothing_moves(dtype):
    u, f, speed = (torch.zeros(8, dtype=dtype, requires_grad=True) for _ in range(3))
    flux = limited_flux(f, hll_flux(u, f, *einfeldt_speeds(speed, speed, 0), 0), 0, 3)
    assert all(part.isfinite().all() for part in torch.autograd.grad(flux.sum(), (u, f, speed)))
