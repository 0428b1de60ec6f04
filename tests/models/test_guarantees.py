"""What docs/scheme.md guarantees, on drawn laws and against exact solutions."""

import numpy as np
import pytest
import sympy
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from fluxlearn.forecasting.solver import solver_for
from fluxlearn.models.edges import Edges, rim
from fluxlearn.models.problem import InitialValueProblem
from tests.rollouts import exact_rollout, random_rollout

SEEDS = st.integers(0, 10**6)
STENCILS = st.sampled_from([(1, 2), (2, 3), (4, 5)])
INTEGRATORS = st.sampled_from(["auto", "tvd_rk3"])


def solve(rollout, start, times):
    """From ``(n_cells, n_fields)`` to ``(n_times, n_cells, n_fields)``, on cells of width one."""
    units = rollout.blueprint.units
    problem = InitialValueProblem(units.to_model(start[None]), torch.tensor([times]).double())
    return units.to_user(solver_for(rollout, problem)(problem)[:, 0])


def linear_law(speeds, rng, **changes):
    """A system with these speeds, and its eigenvectors, which are far from orthogonal."""
    n = len(speeds)
    left, right = np.linalg.qr(rng.normal(size=(2, n, n)))[0]
    vectors = left * rng.uniform(0.2, 1, n) @ right
    rollout = random_rollout(0, n_fields=n, **changes)
    rollout.model.coefficients.zero_()[0, :, :n] = torch.from_numpy(
        vectors * speeds @ np.linalg.inv(vectors)
    )
    return rollout, vectors


def blocks(heights, shifts, n_cells=120):
    """Exact cell averages of blocks on a ring that began on its middle third."""
    faces = np.arange(n_cells + 1.0)[:, None] - shifts
    covered = (faces % n_cells - n_cells / 3).clip(0, n_cells / 3) + faces // n_cells * n_cells / 3
    return heights * np.diff(covered, axis=0)


@settings(max_examples=60)
@given(SEEDS, st.integers(2, 7), STENCILS, INTEGRATORS)
def test_each_wave_of_a_linear_system_is_carried_without_new_extrema(seed, n, stencil, integrator):
    rng = np.random.default_rng(seed)
    speeds = rng.choice(np.linspace(-1, 1, 41), n, replace=False)
    rollout, vectors = linear_law(speeds, rng, stencil=stencil, integrator=integrator)
    heights, time = rng.uniform(0.01, 0.5, n), 50 / abs(speeds).max()
    frames = solve(rollout, blocks(heights, 0) @ vectors.T, [time / 30, time])
    waves = frames @ np.linalg.inv(vectors).T / heights
    assert waves.min() > -1e-5 and waves.max() < 1 + 1e-5
    # Each of a block's two edges is smeared by less than a cell and a half.
    assert abs(waves[-1] - blocks(1, speeds * time)).sum(0).max() < 3


@settings(max_examples=60)
@given(SEEDS, st.integers(2, 7), st.sampled_from([0, 1e-6, 1e-3, 0.02]), INTEGRATORS)
def test_waves_whose_speeds_meet_are_carried_too(seed, n, spread, integrator):
    rng = np.random.default_rng(seed)
    speeds = np.append(rng.choice([-1, 0, 0.4, 1], n - 1), 1) + spread * rng.normal(size=n)
    rollout, vectors = linear_law(speeds, rng, integrator=integrator)
    heights = rng.uniform(0.2, 0.4, n)
    final = solve(rollout, blocks(heights, 0) @ vectors.T, [50.0])[0]
    waves = final @ np.linalg.inv(vectors).T / heights
    assert waves.min() > -0.01 and waves.max() < 1.01
    assert abs(waves - blocks(1, speeds * 50)).sum(0).max() < 3


# Fluxes of u0 in [0, 1], with a parameter u1 between 0.5 and 1.5.
FAMILIES = [
    "u1*(2*u0 - 1)**3",
    "(2*u0 - 1)**3 - u1*u0",
    "u0**2/(u0**2 + u1*(1 - u0)**2/4)",
    "u0**2*(1 - 5*u1*(1 - u0)**2)/(u0**2 + (1 - u0)**2)",
    "sin(9*u1*u0)",
    "((2*u0 - 1)**2 - u1/3)**2",
    "u1*Abs(u0 - 0.3) - 3*Abs(u0 - 0.6)/2",
]


def with_parameter(flux, kind, **changes):
    given = (1,) if kind == "given" else ()
    return exact_rollout([[flux, "0"]], (0.0, 0.5), (1.0, 1.5), given=given, **changes)


@settings(max_examples=80)
@given(SEEDS, st.sampled_from(FAMILIES), st.sampled_from(["constant", "given"]), STENCILS)
def test_a_scalar_law_with_a_parameter_reaches_the_entropy_solution(seed, flux, kind, stencil):
    rng = np.random.default_rng(seed)
    parameter, states = rng.uniform(0.5, 1.5), np.linspace(*rng.uniform(-0.3, 1.3, 2), 4001)
    states = (np.linspace(0, 1, 4001)[:: rng.choice([-1, 1])] if seed % 2 else states).clip(0, 1)
    f = sympy.lambdify("u0, u1", sympy.sympify(flux))
    fastest = abs(np.diff(f(np.linspace(0, 1, 1001), parameter))).max() * 1000
    faces, time = np.arange(-800.0, 801), 700 / fastest
    start = np.stack([np.where(faces[1:] <= 0, *states[[0, -1]]), 0 * faces[1:] + parameter], -1)
    final = solve(with_parameter(flux, kind, stencil=stencil), start, [time])[0]
    # Osher's formula: the integral of the entropy solution is an extremum of u x - f(u) t.
    potential = states * faces[:, None] - f(states, parameter) * time
    exact = np.diff(potential.max(1) if states[0] < states[-1] else potential.min(1))
    assert abs(final[:, 0] - exact).mean() < 0.002
    assert states.min() - 1e-9 < final[:, 0].min() and final[:, 0].max() < states.max() + 1e-9
    np.testing.assert_allclose(final[:, 1], parameter, rtol=1e-14)


@given(SEEDS, st.sampled_from(FAMILIES), STENCILS)
def test_a_scalar_law_with_a_parameter_gains_no_extrema_and_no_variation(seed, flux, stencil):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(0, 1, 16), rng.integers(1, 9, 16))
    start = np.stack([u, 0 * u + rng.uniform(0.5, 1.5)], -1)
    rollout = with_parameter(flux, "constant", side="periodic", stencil=stencil)
    frames = solve(rollout, start, [0.1, 0.5, 2.0, 6.0])[..., 0]
    assert u.min() - 1e-9 < frames.min() and frames.max() < u.max() + 1e-9
    variation = [abs(state - np.roll(state, 1)).sum() for state in (u, *frames)]
    assert max(variation) < variation[0] + 1e-9


@given(
    SEEDS, st.sampled_from(["u1*u0*(1 - u0)", "u0*(1 - u0)*(u0 - u1 + 0.5)", "u1*u0**2*(1 - u0)"])
)
def test_a_parameter_that_jumps_from_cell_to_cell_leaves_a_saturation_in_bounds(seed, flux):
    """The flux vanishes at both bounds for any parameter, so the exact solution keeps them."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-0.5, 1.5, 20).clip(0, 1), 4)
    start = np.stack([u, np.repeat(rng.uniform(0.1, 1.5, 40), 2)], -1)
    frames = solve(with_parameter(flux, "given", side="periodic"), start, [0.5, 2.0, 9.0, 40.0])
    assert frames[..., 0].min() > -1e-9 and frames[..., 0].max() < 1 + 1e-9
    assert abs(frames[-1] - start).max() > 0.1


@given(st.floats(0.3, 0.7), st.floats(0.35, 0.5))
def test_a_lane_drop_passes_its_capacity_and_a_queue_grows_behind_it(lanes, density):
    x, time = np.arange(-200, 200) + 0.5, 150.0
    start = np.stack([np.where(x < 0, density, 0.0), np.where(x < 0, 1, lanes)], -1)
    final = solve(with_parameter("u0*(1 - u0/u1)", "given"), start, [time])[0, :, 0]
    queue = (1 + np.sqrt(1 - lanes)) / 2
    upstream = np.where(x < (1 - density - queue) * time, density, queue)
    exact = np.where(x < 0, upstream, lanes / 2 * (1 - x / time).clip(0))
    assert abs(final - exact).sum() < 0.6
    assert final[x > 0].sum() == pytest.approx(lanes / 4 * time, rel=0.01)


@given(SEEDS, st.sampled_from([-1, 1]))
def test_a_steady_flow_stays_steady_where_a_parameter_varies(seed, branch):
    width = np.repeat(np.random.default_rng(seed).uniform(0.5, 1.5, 12), 3)
    start = np.stack([(1 + branch * np.sqrt(1 - 0.4 / width)) / 2, width], -1)
    final = solve(with_parameter("u1*u0*(1 - u0)", "given"), start, [60.0])[0]
    np.testing.assert_allclose(final, start, atol=1e-9)


@given(SEEDS, st.sampled_from([3, 100]), INTEGRATORS)
def test_sound_is_stable_among_materials_of_any_stiffness(seed, contrast, integrator):
    rng = np.random.default_rng(seed)
    stiffness = np.repeat(contrast ** rng.random(16), rng.integers(1, 7, 16))
    law = {"side": "periodic", "given": (2,), "integrator": integrator}
    rollout = exact_rollout([["u1", "u2*u0", "0"]], (-1.0, -1.0, 1.0), (1.0, 1.0, contrast), **law)
    at_rest = np.stack([1 / stiffness, 0 * stiffness, stiffness], -1)
    np.testing.assert_allclose(solve(rollout, at_rest, [20.0])[0], at_rest, atol=1e-9)
    start = at_rest * [0, 0, 1] + [0, 1, 0] * rng.normal(size=(len(stiffness), 1))
    strain, velocity, _ = solve(rollout, start, [100.0])[0].T
    assert (stiffness * strain**2 + velocity**2).sum() < (start[:, 1] ** 2).sum()


@pytest.mark.parametrize("integrator", ["auto", "tvd_rk3"])
def test_a_flood_of_polymer_does_not_outrun_its_steps(integrator):
    """Both states have speeds of zero, and the waves between them are fast."""
    share = "u0**2/(u0**2 + (1 + u1/u0)*(1 - u0)**2/2)"
    law = [[share, f"u1/u0*{share}"]]
    rollout = exact_rollout(law, (0.0, 0.0), (1.0, 1.0), integrator=integrator)
    start = np.where(np.arange(200)[:, None] < 20, [1, 0.5], [0.01, 0])
    saturation = solve(rollout, start, [0.5, 2.0, 80.0])[..., 0]
    assert saturation.min() > 0 and saturation.max() < 1.01
    assert 100 < (saturation[-1] > 0.3).sum() < 140


@settings(max_examples=15)
@given(SEEDS, st.integers(1, 4), INTEGRATORS)
def test_a_frame_does_not_depend_on_the_others_that_are_asked_for(seed, n, integrator):
    rollout = random_rollout(seed, n_fields=n, integrator=integrator)
    start = np.random.default_rng(seed).uniform(-2, 2, (8, n)).repeat(5, 0)
    among_others = solve(rollout, start, [0.25, 0.5, 0.625, 30.0])[1]
    np.testing.assert_array_equal(solve(rollout, start, [0.5])[0], among_others)


@pytest.mark.parametrize("in_torch", [False, True])
@pytest.mark.parametrize("switched", ["a parameter", "an observed end"])
def test_waves_that_start_within_a_step_do_not_outrun_it(switched, in_torch):
    """Nothing moves at first, so the first step is as long as a frame."""
    law = {"side": "observed", "given": (1,), "changing": (1,), "frame": 40.0}
    flux = "u1*u0**2/(u0**2 + (1 - u0)**2/2)"
    rollout = exact_rollout([[flux, "0"]], (0.0, 0.0), (1.0, 1.0), **law)
    frames = np.zeros((1, 2, 60, 2))
    frames[0, 1, :, 1] = frames[0, 1, 0, 0] = 1
    if switched == "a parameter":
        frames[0, 0, :10, 0] = 1
    else:
        frames[0, 0, :, 1] = 1
    units, times = rollout.blueprint.units, torch.tensor([[0.0, 40.0]]).double()
    frames = units.to_model(frames)
    edges = Edges.of(frames, times, rim((60,), [(1, 1)]), given=(1,))
    problem = InitialValueProblem(frames[:, :, 0], times[:, 1:], edges)
    solved = (rollout if in_torch else solver_for(rollout, problem))(problem)
    saturation = units.to_user(solved)[0, 0, :, 0]
    assert saturation.min() > -1e-9 and saturation.max() < 1 + 1e-9
    assert saturation[20] > 0.5
