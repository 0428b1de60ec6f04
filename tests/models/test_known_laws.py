"""The scheme round laws that are known exactly, against their exact solutions."""

import numpy as np
import pytest
import torch
from scipy.optimize import brentq

from fluxlearn.forecasting.solver import solver_for
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.rollout import Rollout
from tests.models.test_scheme import riemann_averages
from tests.rollouts import exact_rollout

PRESSURE = "0.4*(u2 - u1**2/u0/2)"
GAS = ["u1", f"u1**2/u0 + {PRESSURE}", f"(u2 + {PRESSURE})*u1/u0"]
# With a ratio of specific heats of 2, and a magnetic field of 0.75 along the line.
TOTAL = "(u4 - (u1**2 + u2**2 + u3**2)/u0/2)"
PLASMA = [
    "u1",
    f"u1**2/u0 + {TOTAL}",
    "u1*u2/u0 - 0.75*u5",
    "u1*u3/u0 - 0.75*u6",
    f"(u4 + {TOTAL})*u1/u0 - 0.75*(0.75*u1 + u5*u2 + u6*u3)/u0",
    "(u5*u1 - 0.75*u2)/u0",
    "(u6*u1 - 0.75*u3)/u0",
]
X = (np.arange(256) + 0.5) / 256
# A law with any further term takes Runge-Kutta steps, even if that term is zero.
STEPPERS = pytest.mark.parametrize("diffusion", [False, True], ids=["single steps", "Runge-Kutta"])


def solve(rollout, start, times, in_torch=False):
    """On the unit interval or square. Also returns how complex the wave speeds became."""
    units, times = rollout.blueprint.units, torch.tensor([times], dtype=torch.float64) * len(start)
    problem = InitialValueProblem(units.to_model(start[None]), times, imaginary=0 * times[:, 0])
    frames = (rollout if in_torch else solver_for(rollout, problem))(problem)
    return units.to_user(frames[:, 0]), float(problem.imaginary)


def gas(**changes):
    rollout = exact_rollout([GAS], (0.1, -2.0, 0.2), (3.0, 2.0, 12.0), **changes)
    units = rollout.blueprint.units
    rollout.model.box[0, 0] = (1e-6 - units.shift[0]) / units.scale[0]
    return rollout


def tube(left, right):
    density, velocity, pressure = np.where((X < 0.5)[:, None], left, right).T
    return np.stack([density, density * velocity, 2.5 * pressure + density * velocity**2 / 2], -1)


def sod_density(time):
    """Cell averages of the exact solution (Toro 2009, chapter 4)."""
    c, ray = 1.4**0.5, ((np.arange(256 * 64) + 0.5) / (256 * 64) - 0.5) / time
    p = brentq(
        lambda p: 5 * c * (p ** (1 / 7) - 1) + (p - 0.1) / (0.15 * p + 0.0025) ** 0.5, 0.1, 1
    )
    v, behind = 5 * c * (1 - p ** (1 / 7)), 0.125 * (60 * p + 1) / (10 * p + 6)
    fan = ((5 - ray / c) / 6).clip(p ** (1 / 7), 1) ** 5
    density = np.select([ray < v, ray < behind * v / (behind - 0.125)], [fan, behind], 0.125)
    return density.reshape(256, -1).mean(1)


@STEPPERS
def test_sods_tube(diffusion):
    start, exact = tube((1, 0, 1), (0.125, 0, 0.1)), sod_density(0.2)
    density = solve(gas(diffusion=diffusion), start, [0.2])[0][0, :, 0]
    assert abs(density - exact).mean() < 0.002


@STEPPERS
@pytest.mark.parametrize("jump", [0.01, 0.3])
def test_a_weak_jump_does_not_overshoot(diffusion, jump):
    start = tube((1 + jump / 1.4, 0, 1 + jump), (1, 0, 1))
    density, momentum, _ = solve(gas(diffusion=diffusion), start, [0.3])[0][0].T
    velocity = momentum / density
    assert velocity.max() < 1.01 * np.median(velocity[118:138])


@STEPPERS
def test_a_shock_that_should_expand_does_not_stand_still(diffusion):
    """Both sides have the same flux, as at a standing shock of Mach 2, but in the wrong order."""
    speed = 2 * 1.4**0.5
    start = tube((8 / 3, speed * 3 / 8, 4.5), (1, speed, 1))
    density = solve(gas(diffusion=diffusion), start, [0.1])[0][0, :, 0]
    assert abs(np.diff(density)).max() < 0.08


@STEPPERS
def test_a_contact_at_rest_stays_in_its_cell(diffusion):
    start = tube((1, 0, 1), (0.2, 0, 1))
    np.testing.assert_allclose(solve(gas(diffusion=diffusion), start, [1])[0][0], start, atol=1e-9)


@STEPPERS
@pytest.mark.parametrize(
    ("left", "right", "time"),
    [
        ((1, -2, 0.4), (1, 2, 0.4), 0.15),
        ((1, -5, 0.4), (1, 5, 0.4), 0.07),
        ((1, 0, 1000), (1, 0, 0.01), 0.012),
        ((1, 1, 1e-6), (1, -1, 1e-6), 0.3),
        ((1, 0, 0.1), (1e-3, 0, 1e-10), 0.3),
        ((1, 0, 1), (0, 0, 0), 0.05),
    ],
)
def test_density_and_pressure_stay_positive(diffusion, left, right, time):
    frames = solve(gas(diffusion=diffusion), tube(left, right), np.linspace(0, time, 40).tolist())
    density, momentum, energy = np.moveaxis(frames[0], -1, 0)
    assert density.min() > -1e-11
    assert (energy - momentum**2 / density.clip(1e-6) / 2).min() > -1e-6 * (right[0] == 0)


@STEPPERS
def test_both_paths_fall_back_alike_where_the_pressure_would_be_lost(diffusion, monkeypatch):
    start, times = tube((1, -5, 0.4), (1, 5, 0.4)), np.linspace(0, 0.01, 9).tolist()
    compiled, in_torch = (solve(gas(diffusion=diffusion), start, times, k) for k in (False, True))
    np.testing.assert_allclose(compiled[0], in_torch[0], atol=1e-8)
    assert compiled[1] == in_torch[1] == 0
    monkeypatch.setattr(Rollout, "falls_back", False)
    density, momentum, energy = solve(gas(), start, times)[0].T
    assert not (energy - momentum**2 / density / 2).min() > 0


@pytest.mark.parametrize("in_torch", [False, True])
def test_a_magnetic_field_does_not_hide_a_negative_pressure(in_torch):
    low, high = np.array([0.1, -2, -2, -2, 0.1, -2, -2]), np.full(7, 3.0)
    left, right = [1, -2, 0, 0, 3.4, 1.4, 0], [1, 2, 0, 0, 3.4, -1.4, 0]
    start = np.where((X[::4] < 0.5)[:, None], left, right)
    u = solve(exact_rollout([PLASMA], low, high), start, [0.02, 0.05, 0.1], in_torch)[0]
    kinetic = (u[..., 1:4] ** 2).sum(-1) / u[..., 0] / 2
    assert (u[..., 4] - kinetic - ((u[..., 5:] ** 2).sum(-1) + 0.75**2) / 2).min() > -0.005


@pytest.mark.parametrize("in_torch", [False, True])
def test_speeds_that_the_law_itself_makes_complex_are_recorded(in_torch):
    # The wave speeds are ±sqrt(u0), and the flow empties the middle.
    rollout = exact_rollout([["u1", "u0**2/2"]], (-1.0, -1.0), (1.0, 1.0))
    gentle, hard = (np.stack([0 * X + 0.5, v * np.sin(2 * np.pi * X)], -1) for v in (0.01, 1))
    assert solve(rollout, gentle, [0.2], in_torch)[1] == 0
    assert solve(rollout, hard, [0.2], in_torch)[1] > 0.1


@pytest.mark.parametrize("n_axes", [1, 2])
def test_single_steps_are_of_second_order(n_axes):
    """A plane wave of sound, whose matrices along the two axes do not commute."""
    fluxes, ones = [["u1", "u0", "0"], ["u2", "0", "u0"]][:n_axes], np.ones(3)
    rollout, errors = exact_rollout(fluxes, -ones, ones, side="periodic"), []
    for n in (32, 64):
        phase = 2 * np.pi * (np.indices([n] * n_axes) + 0.5).sum(0)[..., None] / n
        wave = np.array([n_axes**0.5, 1, n_axes - 1])
        final = solve(rollout, wave * np.sin(phase), [0.4])[0][0]
        errors.append(abs(final - wave * np.sin(phase - 0.8 * np.pi * n_axes**0.5)).mean())
    assert np.log2(errors[0] / errors[1]) > 1.8


@pytest.mark.parametrize("states", [(0.9, 0.05), (0.05, 0.9)])
@pytest.mark.parametrize(
    "flux",
    ["u0/2 - 3*Abs(u0 - 0.3)/2", "u0/5 + Abs(u0 - 0.3) - 3*Abs(u0 - 0.6)/2", "(u0 - 0.5)**3"],
)
def test_kinks_and_inflections_cost_less_than_two_cells(flux, states):
    rollout, faces = exact_rollout([[flux]], (-1.0,), (1.0,)), np.arange(-128.0, 129)
    final = solve(rollout, np.where(X < 0.5, *states)[:, None], [0.2])[0][0, :, 0]
    assert abs(final - riemann_averages(rollout, *states, faces, 0.2 * 256)).sum() < 1.5


def test_a_scalar_formula_holds_far_beyond_its_range():
    start = np.where(X < 0.5, 1000.0, 0)[:, None]
    final = solve(exact_rollout([["u0**2/2"]], (0.0,), (1.0,)), start, [5e-4])[0][0, :, 0]
    assert abs(final - 1000 * (X < 0.75)).sum() < 1000


def test_the_rotating_wave_has_no_cusp():
    """Kurganov, Petrova and Popov (2007). A monotone scheme finds the entropy solution."""
    x = 4 * (np.arange(96) + 0.5) / 96
    start = np.where((x[:, None] - 2) ** 2 + (x - 2.5) ** 2 < 1, 3.5 * np.pi, np.pi / 4)[..., None]
    monotone, ours = (
        solve(exact_rollout([["sin(u0)"], ["cos(u0)"]], (0.7,), (11.0,), **how), start, [0.25])[0]
        for how in ({"stencil": (0, 1)}, {})
    )
    # A cusp moves whole shocks, so it survives a mean over blocks of cells, as blur does not.
    assert abs((ours - monotone).reshape(16, 6, 16, 6).mean((1, 3))).max() < 1
