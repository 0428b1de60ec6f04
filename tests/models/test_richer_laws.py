"""What the richer laws keep, whatever their weights."""

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from fluxlearn.compiled.packing import pack
from fluxlearn.compiled.run import run
from fluxlearn.models.hidden import crossing
from fluxlearn.models.obstacles import Obstacles
from fluxlearn.models.problem import InitialValueProblem
from tests.rollouts import random_rollout

SIDES = st.sampled_from(["periodic", "reflect", "extrapolate", "linear"])


def problem_for(rollout, seed):
    shape = (rollout.blueprint.n_fields, 2, *rollout.blueprint.cells)
    start = 0.5 * np.sin(np.random.default_rng(seed).normal(size=shape).cumsum(-1) / 2)
    return InitialValueProblem(torch.from_numpy(start), torch.tensor([[0.5, 1.5]] * 2).double())


def with_obstacles(seed, sides, **changes):
    solid = np.random.default_rng(seed).random((11, 9)) < 0.15
    obstacles = Obstacles(solid.shape, tuple(np.flatnonzero(solid).tolist()))
    pairs = tuple((side, side) for side in sides)
    grid = {
        "cells": solid.shape,
        "sides": pairs,
        "odd_fields": ((1,), (2,)),
        "obstacles": obstacles,
    }
    return random_rollout(seed, n_fields=3, **grid | changes), solid


@given(seed=st.integers(0, 999), sides=st.tuples(SIDES, SIDES), diffusion=st.booleans())
def test_round_obstacles_the_compiled_path_agrees_and_totals_are_kept(seed, sides, diffusion):
    rollout, solid = with_obstacles(seed, sides, diffusion=diffusion)
    if diffusion:
        rollout.diffusion.coefficients.fill_(0.1)
    problem = problem_for(rollout, seed)
    frames = rollout(problem)
    torch.testing.assert_close(run(pack(rollout, problem), problem), frames, atol=1e-8, rtol=0)
    if set(sides) <= {"periodic", "reflect"}:
        gained = ((frames[0] - problem.start[0, :, None]) * torch.from_numpy(~solid)).sum((2, 3))
        assert gained.abs().max() < 1e-11 < (frames[0, :, -1] - problem.start[0]).abs().max()


def test_an_obstacle_across_the_domain_is_the_wall_of_a_smaller_one():
    grid = {
        "n_fields": 3,
        "sides": (("reflect",) * 2, ("periodic",) * 2),
        "odd_fields": ((1,), (2,)),
        "step": 0.1,
    }
    whole = random_rollout(
        0, cells=(12, 8), obstacles=Obstacles((12, 8), tuple(range(72, 96))), **grid
    )
    problem = problem_for(whole, 0)
    part = InitialValueProblem(problem.start[:, :, :9], problem.times)
    torch.testing.assert_close(
        whole(problem)[..., :9, :], random_rollout(0, cells=(9, 8), **grid)(part)
    )


@given(seed=st.integers(0, 999), side=st.sampled_from(["periodic", "reflect"]))
def test_with_products_and_a_medium_only_the_conserved_total_is_kept(seed, side):
    parts = {
        "unconserved": (1,),
        "heterogeneous": True,
        "odd_fields": ((1,) * (side == "reflect"),),
    }
    rollout = random_rollout(seed, n_fields=2, side=side, **parts)
    generator = torch.Generator().manual_seed(seed)
    rollout.products.coefficients[0, 1].normal_(0, 0.1, generator=generator)
    rollout.medium.coefficients.normal_(0, 0.005, generator=generator)
    problem = problem_for(rollout, seed)
    gained = (rollout(problem)[:, :, -1] - problem.start).sum(-1).abs().amax(1)
    assert gained[0] < 1e-11 and gained[1] > 1e-4


def test_a_constant_matrix_acts_as_its_linear_flux():
    mixed, plain = (
        random_rollout(0, n_fields=2, unconserved=fields, integrator="tvd_rk3")
        for fields in ((1,), ())
    )
    # The two would fall back differently at complex speeds, so the law is made hyperbolic.
    mixed.model.coefficients *= 0.1
    mixed.model.coefficients[0, 0, 1] = 1.0
    plain.model.coefficients.copy_(mixed.model.coefficients)
    size = 1 + len(mixed.products.network.bands)
    mixed.products.coefficients[0, 1, [0, size]] = torch.tensor([0.7, -0.2]).double()
    plain.model.coefficients[0, 1, :2] += torch.tensor([0.7, -0.2]).double()
    torch.testing.assert_close(mixed(problem_for(mixed, 0)), plain(problem_for(plain, 0)))


def test_the_flux_of_a_travelling_wave_is_recovered():
    x, t = (np.arange(200) + 0.5) / 200, np.linspace(0, 0.02, 5)
    wave = np.sin(2 * np.pi * (x - 0.7 * t[:, None]))
    flux, fixed = crossing(1 + wave, t, 1 / 200, ("periodic", "periodic"))
    np.testing.assert_allclose(flux, 0.7 * wave, atol=1e-3)
    assert not fixed
