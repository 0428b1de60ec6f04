"""The compiled path gives what torch gives, whatever the weights, the grid and the boundaries."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from fluxlearn.compiled.packing import pack
from fluxlearn.compiled.run import run
from fluxlearn.forecasting.solver import is_compiled
from fluxlearn.models.activations import ACTIVATIONS
from fluxlearn.models.edges import Edges, observed_widths, rim
from fluxlearn.models.obstacles import Obstacles
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.rollout import by_field
from fluxlearn.numerics.stepping import INTEGRATORS
from tests.rollouts import random_rollout

OPEN = st.sampled_from(["extrapolate", "linear", "reflect", "observed"])
SIDES = st.just(("periodic", "periodic")) | st.tuples(OPEN, OPEN)
TERMS = (
    "u0**3/u1",
    "u0*log(u1) + sqrt(u0)",
    "exp(-u1)*sin(u0)**2",
    "abs(u0 - 2)*tanh(u1)",
    "u1**1.4*cos(u0)/u0**2",
)


def problem_for(rollout, seed, size=0.9, flat=0.0, spacing=None):
    """Two rough states; a share ``flat`` of each is one constant."""
    blueprint, rng = rollout.blueprint, np.random.default_rng(seed)
    shape = (blueprint.n_fields, 2, *blueprint.cells)
    start = torch.from_numpy(size * np.sin(rng.normal(size=shape).cumsum(-1) / 2))
    first = rng.integers(int((1 - flat) * shape[2]) + 1)
    start[:, :, first : first + int(flat * shape[2])] = 0.25
    times = torch.tensor([[0.0, 0.3, 0.35, 1.2], [0.1, 0.2, 0.9, 1.0]], dtype=torch.float64)
    index = rim(blueprint.cells, observed_widths(blueprint.sides)).flatten().nonzero()[:, 0]
    values = torch.from_numpy(rng.uniform(-0.5, 0.5, (*shape[:2], 3, len(index))))
    known = torch.tensor([[0, 0.5, 1.3]] * 2, dtype=torch.float64)
    edges = Edges(index, values, known) if len(index) else None
    return InitialValueProblem(start, times, edges, spacing=spacing)


def assert_same(rollout, problem, atol=1e-8):
    expected = rollout(problem)
    assert expected.isfinite().all() and (expected[:, :, -1] - problem.start).abs().max() > 1e-3
    torch.testing.assert_close(run(pack(rollout, problem), problem), expected, atol=atol, rtol=0)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    n_fields=st.integers(1, 5),
    stencil=st.sampled_from([(0, 1), (1, 2), (2, 3), (4, 5)]),
    sides=st.lists(SIDES, min_size=1, max_size=2),
    integrator=st.sampled_from(["auto", *INTEGRATORS]),
    extras=st.tuples(*[st.booleans()] * 5),
    size=st.sampled_from([0.9, 4.0]),
)
def test_schemes_and_boundaries(seed, n_fields, stencil, sides, integrator, extras, size):
    diffusion, source, viscous, positive, finer = extras
    rollout = random_rollout(
        seed,
        stencil,
        n_fields,
        positive=positive,
        sides=tuple(sides),
        odd_fields=tuple((n_fields - 1,) * ("reflect" in pair) for pair in sides),
        cells=((40,), (21, 11))[len(sides) - 1],
        integrator=integrator,
        diffusion=diffusion,
        source=source,
        activation="rational",
    )
    generator = torch.Generator().manual_seed(seed)
    if diffusion:
        rollout.diffusion.coefficients.uniform_(0, 0.3, generator=generator)
    if source:
        rollout.source.coefficients.normal_(0, 0.05, generator=generator)
    if viscous:
        rollout.model.viscosity.uniform_(0, 0.3, generator=generator)
        rollout.model.sharpness.fill_(seed % 2 / 2)
    spacing = (0.5, 2.0)[: len(sides)] if finer else None
    assert_same(rollout, problem_for(rollout, seed, size, seed % 3 / 3, spacing))


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    n_fields=st.integers(1, 4),
    sides=st.lists(SIDES, min_size=1, max_size=2),
    extras=st.tuples(*[st.booleans()] * 6),
    size=st.sampled_from([0.9, 4.0]),
)
def test_media_products_and_given_fields(seed, n_fields, sides, extras, size):
    medium, mixed, held, positive, deep, finer = extras
    rng = np.random.default_rng(seed)
    *moving, last = rng.permutation(n_fields).tolist()
    cells = ((int(rng.integers(20, 400)),), (21, 11))[len(sides) - 1]
    solid = Obstacles(cells, (47, 48, 100)) if len(sides) == 2 and seed % 2 else None
    rollout = random_rollout(
        seed,
        n_fields=n_fields,
        positive=positive,
        sides=tuple(sides),
        odd_fields=(tuple(moving[:1]),) * len(sides),
        cells=cells,
        obstacles=solid,
        hidden_layer_sizes=(5, 7) if deep else (6,),
        heterogeneous=medium or not (mixed or held),
        unconserved=tuple(moving[-1:]) * mixed,
        given=(last,) * (held and n_fields > 1),
    )
    generator = torch.Generator().manual_seed(seed)
    for name, term in list(rollout.terms.items())[1:]:
        for field in filter(term.learns, range(n_fields)):
            spread = 0.003 if name == "medium" else 0.03
            by_field(term.coefficients)[field].normal_(0, spread, generator=generator)
    spacing = (0.5, 2.0)[: len(sides)] if finer and not solid else None
    assert is_compiled(rollout)
    assert_same(rollout, problem_for(rollout, seed, size, seed % 3 / 3, spacing), atol=1e-6)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    n_fields=st.integers(2, 5),
    stencil=st.sampled_from([(1, 2), (2, 3), (4, 5)]),
    sides=st.lists(SIDES, min_size=1, max_size=2),
    size=st.sampled_from([0.9, 2.5]),
)
def test_single_steps(seed, n_fields, stencil, sides, size):
    rollout = random_rollout(
        seed,
        stencil,
        n_fields,
        positive=True,
        sides=tuple(sides),
        odd_fields=tuple((n_fields - 1,) * ("reflect" in pair) for pair in sides),
        cells=((40 + seed // 2,), (21, 11))[len(sides) - 1],
        activation="rational",
    )
    if seed % 3 == 0:
        rollout.model.viscosity.uniform_(0, 0.3, generator=torch.Generator().manual_seed(seed))
        rollout.model.sharpness.fill_(0.5)
    assert rollout.takes_single_steps
    assert_same(rollout, problem_for(rollout, seed, size, spacing=(0.5, 2.0)[: len(sides)]))


@pytest.mark.parametrize("layers", [(7,), (5, 9, 3)])
@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_networks(activation, layers):
    rollout = random_rollout(
        1, n_fields=2, positive=True, activation=activation, hidden_layer_sizes=layers, step=0.05
    )
    rollout.model.coefficients[:, :, -2] = 0
    assert_same(rollout, problem_for(rollout, 0))


@pytest.mark.parametrize("remainder", [0, 1])
def test_formulas(remainder):
    rollout = random_rollout(2, n_fields=2, positive=True, model="symbolic", terms=TERMS)
    rollout.model.coefficients[..., len(TERMS) :] *= remainder
    assert_same(rollout, problem_for(rollout, 0))


@pytest.mark.parametrize("side", ["periodic", "observed"])
def test_a_spline_with_inflows(side):
    rng = np.random.default_rng(len(side))
    n_knots = int(rng.integers(3, 12))
    rollout = random_rollout(6, side=side, model="spline", n_knots=n_knots)
    knots, speeds = np.sort(rng.uniform(-0.8, 0.8, n_knots)), rng.normal(size=n_knots)
    rollout.model.place(torch.from_numpy(knots), torch.from_numpy(speeds))
    problem = problem_for(rollout, 0)
    dry, known = rollout(problem), torch.tensor([[0, 0.5, 1.3]] * 2, dtype=torch.float64)
    problem.inflows = Edges(
        torch.tensor([20, 31]), known[None, ..., None].repeat(1, 1, 1, 2), known
    )
    assert_same(rollout, problem)
    # Two cells each gain t per unit time.
    gained = (rollout(problem) - dry)[0].sum(-1)
    torch.testing.assert_close(gained, problem.times**2, atol=0.01, rtol=0)


@pytest.mark.parametrize("n_fields", [1, 2])
def test_a_grid_of_many_blocks(n_fields):
    rollout = random_rollout(3, n_fields=n_fields, cells=(3100,))
    assert_same(rollout, problem_for(rollout, 0, size=3.2))


def test_a_plane_of_many_bands_with_a_flat_part():
    sides = (("periodic", "periodic"), ("reflect", "linear"))
    rollout = random_rollout(5, n_fields=2, cells=(53, 19), sides=sides, odd_fields=((), (1,)))
    assert_same(rollout, problem_for(rollout, 0, flat=0.5))


def test_a_blow_up_ends_in_nan_on_both_sides():
    rollout = random_rollout(4, n_fields=2, step=0.1)
    rollout.model.coefficients *= 1e200
    problem = problem_for(rollout, 0)
    for frames in (rollout(problem), run(pack(rollout, problem), problem)):
        assert not frames[:, :, -1].isfinite().any()
