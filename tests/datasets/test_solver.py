import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from fluxlearn.datasets import make_burgers, make_dam_break, simulate
from fluxlearn.datasets.problems import PROBLEMS
from fluxlearn.metrics import relative_l1_error


def water(h, q):
    return q, q**2 / h + h**2 / 2


def centres(low, high, n):
    return low + (np.arange(n) + 0.5) * (high - low) / n


def solve(problem, initial, time):
    setup = PROBLEMS[problem]
    return setup.solver(initial.shape[1]).run(initial, np.array([time]))[:, 0]


def test_dam_break_matches_stokers_solution():
    def mismatch(h):
        return 2 * (np.sqrt(2) - np.sqrt(h)) - (h - 1) * np.sqrt((h + 1) / (2 * h))

    middle, x = brentq(mismatch, 1, 2), centres(-5, 5, 400)
    speed = middle * 2 * (np.sqrt(2) - np.sqrt(middle)) / (middle - 1)
    h = np.clip((2 * np.sqrt(2) - x / 2) ** 2 / 9, middle, 2)
    behind = np.stack([h, 2 * h * (np.sqrt(2) - np.sqrt(h))], -1)
    exact = np.where(x[:, None] < 2 * speed, behind, [1, 0])
    initial = np.where(x[:, None] < 0, [2.0, 0], [1, 0])
    assert relative_l1_error(exact, solve("dam_break", initial[None], 2.0)[0]) < 0.005


def test_gas_matches_the_plateaus_and_the_shock_of_sods_problem():
    x = centres(-5, 5, 400)
    initial = np.where(x[:, None] < 0, [1, 0, 2.5], [0.125, 0, 0.25])
    rho, momentum, energy = solve("shu_osher", initial[None], 2.0)[0].T
    primitive = np.stack([rho, momentum / rho, 0.4 * (energy - momentum**2 / rho / 2)], -1)
    assert_allclose(primitive[np.searchsorted(x, 0.9)], [0.42632, 0.92745, 0.30313], rtol=3e-3)
    assert_allclose(primitive[np.searchsorted(x, 2.7)], [0.26557, 0.92745, 0.30313], rtol=3e-3)
    assert x[np.argmax(rho < 0.195)] == pytest.approx(2 * 1.75216, abs=0.03)


@pytest.mark.parametrize("order", [1, 2])
def test_a_non_convex_flux_gets_its_shock_and_its_fan(order):
    # For u^3 from 1 to -1 the chord touches at -1/2: a shock at speed 3/4, then a fan.
    x = centres(-1, 4, 250)
    settings = {"dx": 0.02, "dt": 1.0, "n_steps": 1, "boundary": "extrapolate", "order": order}
    u = simulate(lambda u: u**3, -np.sign(x)[None], **settings).data[0, 1]
    exact = np.where(x < 0.75, 1, -np.sqrt(np.clip(x / 3, 0, 1)))
    assert abs(u - exact).mean() < {1: 0.025, 2: 0.008}[order]


@pytest.mark.parametrize("order", [1, 2])
def test_order_of_convergence_on_a_smooth_solution(order):
    errors = []
    for n in (64, 128):
        x, dx = centres(0, 2 * np.pi, n), 2 * np.pi / n
        points = exact = x[:, None] + dx * centres(-0.5, 0.5, 32)
        for _ in range(60):
            exact = 0.2 + np.sin(points - 0.4 * exact)
        initial = 0.2 + np.sin(points).mean(1)
        u = simulate(lambda u: u**2 / 2, initial[None], dx=dx, dt=0.4, n_steps=1, order=order).data
        errors.append(abs(u[0, 1] - exact.mean(1)).mean())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize(
    ("name", "time"), [("dam_break_64", 1.0), ("dam_break_512", 1.0), ("shu_osher_128", 1.6)]
)
def test_as_accurate_as_pyclaw(shared_data, name, time):
    with np.load(shared_data / "pyclaw" / f"{name}.npz") as file:
        initial, reference, theirs = (file[k][:4] for k in ("initial", "reference", "same_grid"))
    ours = solve(name.rpartition("_")[0], initial.astype(float), time)
    floor = relative_l1_error(reference, theirs)
    assert relative_l1_error(reference, ours) < 1.4 * floor
    assert relative_l1_error(theirs, ours) < floor


def test_derived_speeds_reproduce_the_closed_forms():
    cases = [(make_dam_break, water, 2), (make_burgers, lambda u: u**2 / 2, 1)]
    for make, flux, order in cases:
        made = make(n_trajectories=2, n_cells=32, n_steps=5, random_state=0)
        grid = {name: made[name] for name in ("dx", "dt", "boundary")}
        with torch.inference_mode():
            own = simulate(flux, made.data[:, 0], n_steps=5, order=order, **grid)
        assert_allclose(own.data, made.data, atol=1e-6)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_plane_that_is_constant_along_one_axis_matches_the_line(axis):
    def f(h, p, q):
        return p, p**2 / h + h**2 / 2, p * q / h

    def g(h, p, q):
        return q, p * q / h, q**2 / h + h**2 / 2

    u = 0.5 + np.sin(centres(0, 2 * np.pi, 16))
    state = np.stack([2 + u, u, u], -1)
    plane = np.moveaxis(np.tile(state, (4, 1, 1)), 1, axis)
    dx = (0.4, 9.0) if axis == 0 else (9.0, 0.4)
    both = simulate((f, g), plane[None], dx=dx, dt=0.02, n_steps=5).data
    line = simulate((f, g)[axis], state[None], dx=0.4, dt=0.02, n_steps=5).data
    assert_allclose(both.take(2, 3 - axis), line, atol=1e-12)


def test_a_wall_acts_as_a_mirror():
    half = np.stack([1 + (np.arange(16) < 5), np.full(16, 0.2)], -1)
    whole = np.concatenate([half, half[::-1] * [1, -1]])
    grid = {"dx": 0.1, "dt": [0.2, 0.5], "n_steps": 2}
    walled = simulate(water, half[None], boundary="reflect", odd_fields=[1], **grid).data
    assert_allclose(walled, simulate(water, whole[None], **grid).data[:, :, :16], atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flux": lambda u: u}, "must take 2 tensor"),
        ({"flux": lambda h, q: q}, "it returned 1"),
        ({"dx": (1, 1)}, "one function per space axis"),
        ({"initial": np.ones(8)}, r"initial\[None\]"),
        ({"initial": np.zeros((1, 8, 2))}, "broke down"),
        ({"boundary": "reflect"}, "needs odd_fields"),
        ({"boundary": "observed"}, "needs data"),
        ({"dx": 1e-12}, "same units"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"flux": water, "initial": np.ones((1, 8, 2)), "dx": 1, "dt": 1} | changes)
