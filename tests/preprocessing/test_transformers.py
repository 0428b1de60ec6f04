import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from fluxlearn.datasets import make_burgers, make_burgers_2d, make_dam_break
from fluxlearn.preprocessing import Coarsener, Denoiser, PrimitiveToConserved, make_windows


@pytest.fixture(scope="module")
def water():
    settings = {"n_trajectories": 3, "n_cells": 96, "n_steps": 10, "random_state": 0}
    return make_dam_break(**settings).data, make_dam_break(**settings, noise=0.1).data


def labelled(values):
    coordinates = {"t": 0.1 * np.arange(values.shape[0]), "x": 0.5 * np.arange(values.shape[1])}
    fields = {name: (("t", "x"), values[..., i]) for i, name in enumerate(["depth", "speed"])}
    return xr.Dataset(fields, coordinates)


@pytest.mark.parametrize("part", [np.s_[:], np.s_[:1], np.s_[:, -1], np.s_[:1, -1], np.s_[..., 0]])
def test_denoiser_cleans_trajectories_and_states(water, part):
    clean, noisy = water[0][part], water[1][part]
    assert np.std(Denoiser().fit_transform(noisy) - clean) < 0.6 * np.std(noisy - clean)


def test_denoiser_keeps_gaps_lists_and_large_offsets(water):
    clean, noisy = water
    holes = 1e7 + np.where(np.random.default_rng(0).random(noisy.shape) < 0.1, np.nan, noisy)
    items = [holes[0], holes[1, :4], holes[2, :, :64]]
    for result, item in zip(Denoiser().transform(items), items, strict=True):
        assert_array_equal(np.isnan(result), np.isnan(item))
    error = Denoiser().transform(holes) - 1e7 - clean
    assert np.nanstd(error) < 0.4 * np.std(noisy - clean)


def test_denoiser_leaves_clean_data_alone_after_a_noisy_fit(water):
    clean = make_burgers(n_trajectories=2, n_cells=128, random_start=False, random_state=0).data
    assert_array_equal(Denoiser().fit(water[1]).transform(clean[:, 0]), clean[:, 0])
    assert_array_equal(Denoiser([0, 0.01]).transform(water[1])[..., 0], water[1][..., 0])
    with pytest.raises(ValueError, match="each of the 2 field"):
        Denoiser([1, 2, 3]).fit(water[1])


def test_denoiser_in_two_dimensions():
    settings = {"n_trajectories": 1, "n_cells": 24, "n_steps": 6, "random_state": 0}
    clean, noisy = make_burgers_2d(**settings).data, make_burgers_2d(**settings, noise=0.2).data
    assert np.std(Denoiser(n_axes=2).transform(noisy) - clean) < 0.5 * np.std(noisy - clean)


def test_coarsener_by_hand():
    u = np.array([[1, 3, 5, 7, np.nan, 1, 0, 0]], dtype=np.float32)
    coarse = clone(Coarsener(2)).fit_transform(u)
    assert_array_equal(coarse, np.array([[2, 6, np.nan, 0]], dtype=np.float32), strict=True)
    plane = np.arange(16).reshape(1, 2, 8)
    assert_array_equal(Coarsener((2, 4)).transform(plane), [[[5.5, 9.5]]])
    with pytest.raises(ValueError, match="does not divide"):
        Coarsener(3).fit(u)


def test_coarsener_keeps_totals_and_fields(water):
    U = water[0]
    assert_allclose(4 * Coarsener(4).transform(U).sum(2), U.sum(2))
    assert_array_equal(Coarsener(4).transform(U[:, 0]), Coarsener(4).transform(U)[:, 0])


def test_coarsener_refuses_a_y_on_the_fine_grid(water):
    U, coarsener = water[0], Coarsener(2)
    for X, y in [(U, U[:, 1:]), (U[:, 0], U[:, 1:]), (U[:, 0], U[:, 1:].reshape(3, -1))]:
        with pytest.raises(ValueError, match="coarsens X but not y"):
            coarsener.fit(X, y)
    coarsener.fit(U[:, 0], coarsener.transform(U[:, 1:]))
    coarsener.fit(U, coarsener.transform(U[:, 1:]).reshape(3, -1))


def test_transformers_keep_the_coordinates_of_an_xarray(water):
    steps = make_pipeline(Denoiser(0), PrimitiveToConserved("shallow_water"), Coarsener(2))
    result = steps.fit_transform(labelled(water[0][0]))
    assert result.dims == ("run", "time", "x", "field") and list(result.field) == ["h", "hu"]
    assert_allclose(result.x, 0.25 + np.arange(48))
    assert_allclose(result.time, 0.1 * np.arange(11))
    assert_allclose(result.values, steps.transform(water[0][:1]))


@pytest.mark.parametrize(
    ("law", "primitive", "conserved"),
    [
        ("gas", [2, 3, 4], [2, 6, 19]),
        ("gas", [2, 3, -1, 4], [2, 6, -2, 20]),
        ("shallow_water", [2, 3], [2, 6]),
        ("shallow_water", [2, 3, -1], [2, 6, -2]),
        ("shallow_water", [0, 0], [0, 0]),
    ],
)
@pytest.mark.parametrize("shape", [(2, 9), (2, 3, 9), (2, 3, 9, 9)])
def test_primitive_to_conserved_and_back(law, primitive, conserved, shape):
    X, transformer = np.tile(primitive, (*shape, 1)), PrimitiveToConserved(law)
    assert_allclose(transformer.fit_transform(X), np.tile(conserved, (*shape, 1)))
    assert_allclose(transformer.inverse_transform(transformer.transform(X)), X)


def test_primitive_to_conserved_names_mistakes():
    X = np.tile([2.0, 3, 4], (2, 3, 9, 1))
    with pytest.raises(ValueError, match=r"\(rho, u, p\)"):
        PrimitiveToConserved().fit(X[..., :2])
    with pytest.warns(UserWarning, match="y looks primitive"):
        PrimitiveToConserved().fit(X[:, 0], X[:, 1:])


def test_windows_share_their_end_frames_and_never_span_recordings():
    recording = np.arange(8.0)[:, None] * np.ones(10)
    assert_array_equal(make_windows(recording, 3)[..., 0], [[0, 1, 2, 3], [3, 4, 5, 6]])
    assert_array_equal(make_windows(recording, 5, stride=1)[:, 0, 0], [0, 1, 2])
    assert_array_equal(make_windows([recording, 10 + recording[:4]], 3)[:, 0, 0], [0, 3, 10])
    assert make_windows(np.stack([recording] * 2, -1), 3).shape == (2, 4, 10, 2)
    assert make_windows(np.ones((8, 10, 12)), 3, n_axes=2).shape == (2, 4, 10, 12)
    with pytest.raises(ValueError, match="needs 9 frames"):
        make_windows(recording, 8)


def test_windows_of_an_xarray_keep_its_spacings(water):
    windows = make_windows(labelled(water[0][0]), 5)
    assert_array_equal(windows.values, [water[0][0, :6], water[0][0, 5:]])
    assert_allclose(windows.time, 0.1 * np.arange(6))
    with pytest.raises(ValueError, match="unevenly timed"):
        make_windows(labelled(water[0][0]).isel(t=[0, 1, 3, 7]), 1)


@pytest.mark.parametrize(
    "names",
    [
        ("density", "velocity", "pressure"),
        ("rho", "u", "p"),
        ("Dichte", "vx", "P"),
        ("c", "b", "a"),
    ],
)
def test_named_fields_are_converted_by_their_names(names):
    rho, v, p = primitive = np.random.default_rng(0).uniform(1, 2, (3, 4, 8))
    gas = xr.Dataset({n: (("t", "x"), u) for n, u in zip(names, primitive, strict=True)})
    # Names that say nothing keep their order.
    given = gas if "a" in names else gas[sorted(names)]
    conserved = PrimitiveToConserved("gas").fit_transform(given)
    assert_allclose(conserved[0], np.stack([rho, rho * v, p / 0.4 + rho * v**2 / 2], -1))
    back = PrimitiveToConserved("gas").inverse_transform(conserved.sortby("field"))
    assert_allclose(back[0], np.moveaxis(primitive, 0, -1))


@pytest.mark.parametrize(
    ("transformer", "X", "y"),
    [(Coarsener(2), np.ones((20, 4)), np.ones(20)), (PrimitiveToConserved(), np.ones(20), None)],
)
def test_the_wrong_shape_is_a_value_error(transformer, X, y):
    with pytest.raises(ValueError, match="shape"):
        transformer.fit(X, y)


@pytest.mark.parametrize("transformer", [Coarsener(2), Denoiser()])
def test_named_columns_take_the_order_of_the_fit(transformer):
    values = np.random.default_rng(0).random((6, 32))
    table = pd.DataFrame(values, columns=[f"s{k}" for k in range(32)])
    expected = transformer.fit_transform([table])
    np.testing.assert_array_equal(transformer.transform([table.iloc[:, ::-1]]), expected)


def test_named_cells_can_be_coarsened():
    named = xr.DataArray([[1.0, 3, 5, 7]], {"x": list("abcd")}, ("run", "x"))
    np.testing.assert_array_equal(Coarsener(2).fit_transform(named), [[2, 6]])


def test_primitive_fields_are_known_by_their_names_in_a_dataframe():
    table = pd.DataFrame({"u": [2.0] * 10, "h": [3.0] * 10})
    converted = PrimitiveToConserved("shallow_water").fit_transform([table])
    np.testing.assert_array_equal(converted[0], [[3, 6]] * 10)
    with pytest.raises(ValueError, match="temperature"):
        PrimitiveToConserved().fit([table.rename(columns={"h": "T"}).assign(p=1.0)])


def test_a_fill_value_stays_one():
    states = np.tile([3.0, 2.0], (1, 10, 1)) + np.arange(10)[:, None] / 10
    states[0, 4] = -999
    np.testing.assert_array_equal(Coarsener(2, field_axis=True).fit_transform(states)[0, 2], -999)
    converted = PrimitiveToConserved("shallow_water").fit_transform(states)
    np.testing.assert_array_equal(converted[0, [0, 4]], [[3, 6], [-999, -999]])
