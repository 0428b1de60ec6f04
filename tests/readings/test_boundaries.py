"""What "auto" finds at the ends."""

import warnings

import numpy as np
import pytest

from fluxlearn.readings.boundaries import find_boundaries
from tests.recordings import fit, miss, predict, runs, unseen
from tests.reference import systems as s

TANK = s.WATER.but(parity=(1, -1))
RIVER = s.FLOOD.but(open=True, inflow=lambda t: 0.7 + 0.4 * np.sin(25 * t))


def auto(u, noise=0.0):
    u = u + noise * np.random.default_rng(0).standard_normal(u.shape)
    return find_boundaries(list(u), (("auto", "auto"),), None, np.full(u.shape[-1], noise))


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("system", "side", "odd"),
    [
        (s.WATER, "periodic", ()),
        (TANK, "reflect", (1,)),
        (s.WATER.but(open=True), "extrapolate", ()),
    ],
)
def test_rings_walls_and_open_ends(system, side, odd, noise):
    assert auto(runs(system), noise) == (((side, side),), (odd,))


def test_a_tank_keeps_its_water():
    (model, said), truth = fit(runs(TANK)), unseen(TANK)
    assert not said and miss(model, truth) < 0.1
    totals = predict(model, truth)[..., 0].sum(2)
    np.testing.assert_allclose(totals / truth[:, :1, :, 0].sum(2), 1, rtol=1e-12)


def test_a_repeated_end_point_is_named():
    u = runs()
    with pytest.warns(UserWarning, match=r"repeated.*X\[:, :, :-1\]"):
        auto(np.concatenate([u, u[:, :, :1]], axis=2))


def test_a_symmetric_ring_repeats_no_end_point():
    u = runs(s.WATER)[..., :1]
    with warnings.catch_warnings(action="error"):
        assert auto(np.concatenate([u, u[:, :, ::-1]], axis=2))[0] == (("periodic",) * 2,)


def test_equal_offsets_at_the_ends_repeat_no_end_point():
    offsets = np.zeros((runs().shape[2], 1))
    offsets[[1, -2], 0] = 0.3, -0.3
    with warnings.catch_warnings(action="error"):
        auto(runs() + offsets)


def test_the_advice_on_an_inflow_cures_it():
    assert "boundary=('observed', 'extrapolate')" in fit(runs(RIVER))[1]
    model, said = fit(runs(RIVER), boundary=("observed", "extrapolate"))
    assert not said and miss(model, unseen(RIVER)) < 0.15


@pytest.mark.parametrize(
    ("system", "side", "odd"), [(s.WATER, "periodic", ()), (TANK, "reflect", (1,))]
)
def test_an_end_cell_that_never_reads_hides_no_ring_or_wall(system, side, odd):
    u = runs(system).copy()
    u[:, :, 0] = np.nan
    assert auto(u) == (((side, side),), (odd,))
