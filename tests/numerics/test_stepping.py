import numpy as np
import pytest
import torch

from fluxlearn.numerics.stepping import INTEGRATORS, RungeKutta, march

ORDERS = {"euler": 1, "tvd_rk2": 2, "tvd_rk3": 3}


def decay(name, steps, times):
    """``u' = -u^2`` from 1, whose solution is ``1 / (1 + t)``; one member for each step."""
    steps = torch.tensor(steps, dtype=torch.float64)
    times = torch.tensor(times, dtype=torch.float64).expand(len(steps), -1)
    u = torch.ones(1, len(steps), 1, dtype=torch.float64)
    return march(RungeKutta(lambda u: (-u * u, steps), INTEGRATORS[name]), u, times)[
        0, :, :, 0
    ].numpy()


@pytest.mark.parametrize("name", INTEGRATORS)
def test_order_of_each_integrator(name):
    coarse, fine = abs(decay(name, [1 / 32, 1 / 64], [1.0])[:, 0] - 0.5)
    assert np.log2(coarse / fine) == pytest.approx(ORDERS[name], abs=0.1)


@pytest.mark.parametrize("name", INTEGRATORS)
def test_local_order_of_the_dense_output(name):
    steps = np.array([1 / 64, 1 / 128])
    coarse, fine = abs(decay(name, steps, 0.4 * steps[:, None])[:, 0] - 1 / (1 + 0.4 * steps))
    assert np.log2(coarse / fine) == pytest.approx(min(ORDERS[name], 2) + 1, abs=0.1)


def test_rk3_is_shu_and_oshers():
    first = 1 - 0.5
    second = 3 / 4 + (first - 0.5 * first**2) / 4
    expected = 1 / 3 + 2 / 3 * (second - 0.5 * second**2)
    assert decay("tvd_rk3", [0.5], [0.5]).item() == pytest.approx(expected, rel=1e-14)


def test_a_frame_does_not_depend_on_what_else_is_asked_for():
    together = decay("tvd_rk3", [0.1, 0.07], [0.0, 0.33, 0.95])
    assert together[0, 0] == 1
    assert together[1, 2] == decay("tvd_rk3", [0.07], [0.95]).item()


def test_a_member_that_blows_up_leaves_the_others_alone():
    frames = decay("tvd_rk3", [0.01, np.nan, 0.0], [1.0])[:, 0]
    assert frames[0] == pytest.approx(0.5, abs=1e-6) and np.isnan(frames[1:]).all()


def test_imposed_cells_are_seen_at_the_time_of_each_stage():
    # The second cell integrates the first, which is set to t^2. Simpson's weights are exact.
    def rate(u):
        return torch.stack([0 * u[..., 0], u[..., 0]], -1), u.new_tensor([0.25])

    def impose(u, time):
        return torch.stack([time[None] ** 2, u[..., 1]], -1)

    u, times = torch.zeros(1, 1, 2).double(), torch.ones(1, 1).double()
    stepper = RungeKutta(rate, INTEGRATORS["tvd_rk3"], impose)
    assert march(stepper, u, times)[0, 0, 0, 1] == pytest.approx(1 / 3)
