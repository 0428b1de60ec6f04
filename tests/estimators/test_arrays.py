"""Each ordinary form of input gives what clean input gives, for all three estimators."""

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from fluxlearn import load, save
from tests import recordings

# Of the error of persistence. A misread axis or time leaves all of it, or more.
SKILLED = 0.35


def frozen(values):
    values = values.copy()
    values.flags.writeable = False
    return values


def test_containers_and_calls_give_the_same_fit(tiny, kind, brief):
    U = np.rint(1000 * tiny.system())
    expected = tiny.fit(kind, U).predict(U)
    grid = {"time": tiny.dt * np.arange(6), "x": tiny.dx * np.arange(24)}
    labelled = xr.DataArray(U, grid, ("run", "time", "x", "field")).transpose("x", "field", ...)
    reversed_ = frozen(U[::-1, ::-1, ::-1])[::-1, ::-1, ::-1]
    for X in (torch.tensor(U), U.astype(">i4"), reversed_, U.tolist()):
        predicted = tiny.fit(kind, X).predict(X)
        assert predicted.dtype == np.float64
        assert_array_equal(predicted, expected)
    assert_allclose(
        tiny.fit(kind, labelled, dx=None, dt=None).predict(labelled), expected, atol=0.1
    )
    assert_array_equal(tiny.fit(kind, U[:, 0], U[:, 1:]).predict(U[:, 0]), expected)
    flat = tiny.fit(kind, U[:, 0], U[:, 1:].reshape(4, -1))
    assert_array_equal(flat.predict(U[:, 0]), expected.reshape(4, -1))


def test_the_callers_array_is_not_changed(tiny, kind, brief):
    U = tiny.scalar()
    U[0, 0, 3] = U[1, 2, 5] = np.nan
    original = U.copy()
    model = tiny.fit(kind, U, U[:, 1:], boundary="observed")
    assert np.isfinite(model.predict(U)).all() and np.isfinite(model.score(U))
    assert_array_equal(U, original)


def test_y_is_what_the_model_aims_at(tiny):
    still = np.repeat(tiny.scalar(times=1), 2, axis=1)
    moving = tiny.scalar(times=2)
    model = tiny.fit("rate", still, moving[:, 1:])
    assert tiny.error(model, tiny.scalar(times=2, seed=1)) < SKILLED
    assert model.score(still, moving[:, 1:]) == model.score(moving) > model.score(still)


@pytest.mark.parametrize("shape", ["one long", "two frames"])
def test_a_single_recording_or_two_frames_are_enough(tiny, kind, shape):
    U = tiny.scalar(1, 50) if shape == "one long" else tiny.scalar(8, 2)
    model = tiny.fit(kind, U)
    assert model.predict(U[:, :2]).shape == U[:, 1:2].shape
    assert tiny.error(model, tiny.scalar(seed=1)) < SKILLED


def test_a_list_of_any_lengths_and_cell_counts(tiny, kind):
    runs = [tiny.scalar(1, n, seed=n)[0] for n in (5, 9, 12)]
    runs[1] = np.tile(runs[1], 2)
    model = tiny.fit(kind, runs)
    assert tiny.error(model, tiny.scalar(seed=1)) < SKILLED
    predicted = model.predict(runs)
    assert [frames.shape for frames in predicted] == [(4, 24), (8, 48), (11, 24)]
    assert_allclose(predicted[1][:, :24], model.predict(runs[1][None, :, :24])[0], atol=1e-12)
    assert model.score(runs) > 0.9


def test_a_tenth_missing_costs_little(tiny, kind):
    U, unseen = tiny.scalar(8), tiny.scalar(seed=1)
    gaps = np.random.default_rng(0).random(U.shape) < 0.1
    assert gaps[:, 0].any()
    full = tiny.fit(kind, U, max_epochs=3)
    holed = tiny.fit(kind, np.ma.array(np.where(gaps, 1e30, U), mask=gaps), max_epochs=3)
    # Below a hundredth, two seeds on the same data differ by more than that factor.
    assert tiny.error(holed, unseen) <= 1.5 * max(tiny.error(full, unseen), 0.01)
    assert tiny.error(holed, U, np.where(gaps, np.nan, U)) < SKILLED


def test_a_frame_that_is_all_missing_is_stepped_over(tiny, kind):
    U = tiny.scalar()
    U[:, 2] = U[0, 0] = np.nan
    model = tiny.fit(kind, U)
    assert tiny.error(model, tiny.scalar(seed=1)) < SKILLED
    with pytest.raises(ValueError, match="nothing to start from"):
        model.predict(U)


def test_uneven_frames(tiny, kind):
    times = [0, 0.01, 0.03, 0.07]
    model = tiny.fit(kind, tiny.scalar(8, times), dt=np.diff(times))
    unseen = tiny.scalar(4, times, seed=1)
    assert tiny.error(model, unseen) < SKILLED
    assert_allclose(model.predict(unseen), model.predict(unseen[:, 0], times=times[1:]), atol=1e-12)
    with pytest.raises(ValueError, match="times="):
        model.predict(unseen[:, 0], n_steps=4)


def test_every_tenth_frame_only(tiny, kind):
    # A wave crosses four cells from one of these frames to the next.
    times = tiny.dt * np.arange(0, 31, 10)
    model = tiny.fit(kind, tiny.scalar(8, times, cells=20), dx=1 / 20, dt=0.2, rollout_steps=1)
    assert tiny.error(model, tiny.scalar(4, times, cells=20, seed=1)) < SKILLED


def test_single_precision_times_lose_no_step(tiny, kind, brief):
    U = tiny.scalar()
    model = tiny.fit(kind, U, dt=np.float32(0.1))
    third = model.predict(U[:, 0], n_steps=3)[:, 2:]
    for times in ([0.3], np.float32([0.3])):
        assert_allclose(model.predict(U[:, 0], times=times), third, atol=1e-12)


def test_units_do_not_matter(tiny, kind):
    shift, scale = np.array([1e5, 0]), np.array([0.1, 1e-7])
    model = tiny.fit(kind, shift + scale * tiny.system(), dx=1e3 * tiny.dx, dt=1e-6 * tiny.dt)
    unseen = tiny.system(seed=1)
    predicted = (model.predict(shift + scale * unseen) - shift) / scale
    error, persistence = (
        np.abs(u - unseen[:, 1:]).mean((0, 1, 2)) for u in (predicted, unseen[:, :1])
    )
    assert (error < SKILLED * persistence).all()


def test_a_constant_field_stays_constant(tiny, kind):
    U = np.stack([tiny.scalar(), np.full((4, 6, 24), 7.0)], axis=-1)
    model = tiny.fit(kind, U)
    predicted = model.predict(U)
    assert_allclose(predicted[..., 1], 7, rtol=1e-6)
    assert np.abs(predicted - U[:, 1:])[..., 0].mean() < 0.02
    assert model.score(U) > 0.9


def test_data_in_which_nothing_happens(tiny, kind, brief):
    U = np.full((2, 3, 8), 5.0)
    assert_allclose(tiny.fit(kind, U, boundary="auto").predict(U), 5, rtol=1e-6)


def test_doubling_dx_doubles_the_wave_speeds(tiny):
    states = tiny.system()[0, 0]
    speeds = tiny.fitted("structured", "system").wave_speeds(states)
    assert_allclose(speeds, np.tile([-1, 1], (24, 1)), atol=0.1)
    wide = tiny.fit("structured", tiny.system(), dx=2 * tiny.dx)
    assert_allclose(wide.wave_speeds(states), 2 * speeds, rtol=1e-6)


def test_single_precision_comes_back(tiny, kind):
    model, U = tiny.fitted(kind), tiny.scalar()
    predicted = model.predict(U.astype(np.float32))
    assert predicted.dtype == np.float32
    assert_allclose(predicted, model.predict(U), atol=1e-4)


def test_a_plane(tiny, kind):
    model, U = tiny.fitted(kind, "plane"), tiny.plane(seed=1)
    assert tiny.error(model, U) < SKILLED
    assert model.predict(U[:, :2]).shape == (3, 1, 12, 10)
    tiled = model.predict([np.tile(U[0, 0], (1, 2)), U[1, 0]], n_steps=2)
    assert_allclose(tiled[0][..., :10], model.predict(U[:1, :3])[0], atol=1e-12)


def test_a_system_on_a_plane_with_gaps_and_a_flat_y(tiny, kind, brief):
    U = np.stack([tiny.plane(), tiny.plane(seed=1)], axis=-1)
    U[np.random.default_rng(0).random(U.shape) < 0.05] = np.nan
    sides = ("periodic", ("observed", "extrapolate"))
    expected = tiny.fit(kind, U, dx=(1, 2), boundary=sides).predict(U)
    model = tiny.fit(kind, U, U[:, 1:].reshape(3, -1), dx=(1, 2), boundary=sides)
    assert (model.boundary_, model.n_fields_) == (sides, 2)
    assert np.isfinite(expected).all()
    assert_array_equal(model.predict(U), expected.reshape(3, -1))


def random_walks():
    """Enough runs that the score of those held out is not chance."""
    return np.random.default_rng(0).normal(size=(64, 6, 24)).cumsum(1)


def test_a_model_without_skill_is_warned_about(tiny, kind, brief):
    with pytest.warns(ConvergenceWarning, match="No cause was confirmed"):
        model = tiny.make(kind).fit(random_walks())
    assert model.report_.unexplained > 0.9


def test_a_warning_of_a_fit_points_at_the_callers_line(tiny, brief):
    with pytest.warns(ConvergenceWarning) as caught:
        make_pipeline(tiny.make("rate")).fit(random_walks())
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("container", ["DataFrame", "xarray"])
def test_named_columns_are_put_in_the_order_of_training(tiny, tmp_path, container):
    U, names = tiny.scalar(), [f"cell{j}" for j in range(24)]
    if container == "DataFrame":
        tables = [pd.DataFrame(run, columns=names) for run in U]
        shuffled = [table.sort_index(axis=1) for table in tables]
    else:
        tables = [xr.DataArray(run, {"x": names}, ("t", "x")) for run in U]
        shuffled = [table.sortby("x") for table in tables]
    model = tiny.fit("structured", [tables[0], *shuffled[1:]])
    expected = tiny.fit("structured", U).predict(U)
    assert_array_equal(model.predict(shuffled), expected)
    save(model, tmp_path / "model.safetensors")
    assert_array_equal(load(tmp_path / "model.safetensors").predict(shuffled), expected)


def test_a_formula_keeps_its_square_in_kelvin():
    model, _ = recordings.fit(recordings.runs() + 273.15, flux_model="symbolic")
    (flux,) = model.formula_
    (u,) = flux.free_symbols
    assert flux.is_polynomial(u)
    assert float(flux.diff(u, 2).subs(u, 273.45)) == pytest.approx(-2, rel=0.02)
