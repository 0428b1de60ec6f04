"""What the upwind scheme guarantees, whatever its weights."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from fluxlearn.models.problem import InitialValueProblem
from tests.rollouts import random_rollout

STENCILS = [(0, 1), (1, 2), (2, 3)]


def run(rollout, start, times):
    start = torch.as_tensor(start).reshape(rollout.blueprint.n_fields, 1, -1)
    return rollout(InitialValueProblem(start, torch.tensor([times], dtype=torch.float64)))[
        :, 0
    ].numpy()


def flux(rollout, states):
    values, slopes = rollout.model.flux_and_jacobian(torch.as_tensor(states)[None], 0)
    return values[0].numpy(), slopes[0, 0].numpy()


def riemann_averages(rollout, left, right, faces, time):
    """Osher's formula: the integral of the entropy solution is an extremum of u x - f(u) t."""
    states = np.linspace(left, right, 4001)
    potential = states * faces[:, None] - flux(rollout, states)[0] * time
    return np.diff(potential.max(1) if left < right else potential.min(1))


@given(
    st.integers(0, 10_000),
    st.sampled_from(STENCILS),
    st.sampled_from(["tvd_rk3", "tvd_rk2", "euler"]),
    st.sampled_from([1.0, 5.0]),
    st.sampled_from([0.0, 1.0]),
)
def test_a_scalar_law_creates_no_new_extrema(seed, stencil, integrator, amplitude, viscosity):
    rng = np.random.default_rng(seed)
    rollout = random_rollout(seed, stencil, integrator=integrator)
    rollout.model.viscosity += viscosity * torch.from_numpy(rng.random((2, 1)))
    start = np.repeat(rng.uniform(-amplitude, amplitude, 16), rng.integers(1, 6, 16))
    frames = run(rollout, start, [0.3, 1.0, 2.7, 5.0])[0]
    assert frames.max() <= start.max() + 1e-9 and frames.min() >= start.min() - 1e-9
    variation = [abs(u - np.roll(u, 1)).sum() for u in (start, *frames)]
    assert max(variation[1:]) <= variation[0] + 1e-9
    assert variation[-1] < variation[0]


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from(STENCILS), st.booleans())
def test_a_scalar_law_finds_the_entropy_solution(seed, stencil, rising):
    rollout = random_rollout(seed, stencil, side="extrapolate")
    left, right = (-1.0, 1.0) if rising else (1.0, -1.0)
    faces = np.arange(-200.0, 201.0)
    time = 160 / abs(flux(rollout, np.linspace(-1, 1, 201))[1]).max()
    final = run(rollout, np.where(faces[1:] <= 0, left, right), [time])[0, 0]
    exact = riemann_averages(rollout, left, right, faces, time)
    assert abs(final - exact).mean() < (0.035 if stencil == (0, 1) else 0.015)


@pytest.mark.parametrize("stencil", STENCILS)
def test_a_jump_through_a_sonic_point_opens_into_a_fan(stencil):
    rollout = random_rollout(0, stencil, side="extrapolate")
    rollout.model.coefficients.zero_()[0, 0, 1] = 0.5
    x = np.arange(-50, 50) + 0.5
    final = run(rollout, np.sign(x), [40.0])[0, 0]
    assert abs(np.diff(final)).max() < 0.1
    assert abs(final - np.clip(x / 40, -1, 1)).mean() < (0.05 if stencil == (0, 1) else 0.02)


@pytest.mark.parametrize(("stencil", "order"), [((0, 1), 0.9), ((1, 2), 1.9), ((2, 3), 1.9)])
def test_the_order_of_accuracy_follows_the_stencil(stencil, order):
    rollout = random_rollout(0, stencil)
    rollout.model.coefficients.zero_()[0, 0, 0] = 1.0
    errors = []
    for n in (64, 128):
        wave = 0.5 * np.sin(2 * np.pi * (np.arange(n) + 0.5) / n)
        errors.append(abs(run(rollout, wave, [n / 2])[0, 0] + wave).mean())
    assert order < np.log2(errors[0] / errors[1]) < order + 1.2


@given(st.integers(0, 10_000), st.integers(2, 4), st.booleans())
@settings(max_examples=10)
def test_a_system_stays_bounded_even_where_it_is_not_hyperbolic(seed, n_fields, positive):
    rollout = random_rollout(seed, n_fields=n_fields, positive=positive)
    start = np.random.default_rng(seed).uniform(-3, 3, (n_fields, 4)).repeat(12, axis=1)
    frames = run(rollout, start, [10.0, 40.0])
    assert abs(frames).max() < 30
    np.testing.assert_allclose(frames.sum(2)[:, -1], start.sum(1), atol=1e-10)


@pytest.mark.parametrize("activation", ["tanh", "silu", "gelu", "logistic", "relu", "identity"])
@pytest.mark.parametrize("layers", [(8,), (6, 5)])
def test_the_flux_combines_the_features_and_the_jacobian_is_its_derivative(activation, layers):
    changes = {"activation": activation, "hidden_layer_sizes": layers}
    model = random_rollout(1, n_fields=3, positive=True, **changes).model
    states = torch.from_numpy(np.random.default_rng(0).uniform(-1, 1, (3, 7)))
    values, jacobian = model.flux_and_jacobian(states, 0)
    torch.testing.assert_close(values, model.coefficients[0] @ model.features(states))
    expected = torch.func.jacrev(lambda u: (model.coefficients[0] @ model.features(u)).sum(1))
    torch.testing.assert_close(jacobian, expected(states))


@pytest.mark.parametrize("n_fields", [1, 2])
@pytest.mark.parametrize("constant", [0, 1])
def test_a_plane_that_is_constant_along_one_axis_follows_the_line(n_fields, constant):
    # Fixed steps, because waves along the other axis would shorten automatic ones.
    line = random_rollout(0, n_fields=n_fields, side="extrapolate", step=0.1)
    sides = [("extrapolate",) * 2] * 2
    sides[constant] = ("periodic",) * 2
    units = replace(line.blueprint.units, length=(1.0, 1.0))
    blueprint = {"units": units, "sides": tuple(sides), "odd_fields": ((), ()), "cells": (64, 64)}
    plane = random_rollout(0, n_fields=n_fields, step=0.1, **blueprint)
    # The fallback looks along both axes, so along the other the waves have to stay real.
    plane.model.coefficients[constant] = torch.eye(*line.model.coefficients.shape[1:])
    plane.model.coefficients[1 - constant] = line.model.coefficients[0]

    start = np.random.default_rng(0).uniform(-1, 1, (n_fields, 8)).repeat(4, axis=1)
    flat = torch.from_numpy(np.expand_dims(start[:, None], 2 + constant).repeat(6, 2 + constant))
    final = plane(InitialValueProblem(flat, torch.tensor([[3.0]], dtype=torch.float64)))[:, 0, 0]
    expected = run(line, start, [3.0])[:, 0]
    assert abs(expected - start).max() > 0.1
    for row in final.unbind(1 + constant):
        np.testing.assert_allclose(row, expected, rtol=0, atol=1e-12)
