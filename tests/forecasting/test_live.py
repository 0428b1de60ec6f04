"""Forecasts at gauges: from the latest readings, past the end of a record, and with a dead feed."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import fluxlearn
from fluxlearn import ConservativeFluxRegressor, PoorFitWarning
from fluxlearn.forecasting.feeds import lags
from fluxlearn.forecasting.lasting_errors import carried_on, fit_memory
from fluxlearn.metrics import coverage
from fluxlearn.plotting import FluxDisplay, SeriesDisplay
from tests.recordings import fit, runs
from tests.reference import systems as s

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves")

HISTORY, TOWN = 16, 2
RIVER = {"positions": [0, 18, 30], "dt": 1.0, "flux_field": 0, "inflows": [1]}
RIVER["boundary"] = ("observed", "extrapolate")


def gauges(seed, n_frames=500, size=1.0):
    """A weir, a brook of which 1.5 times joins, and a town that also gets what nobody gauged."""
    rng = np.random.default_rng(seed)
    main, brook, ungauged = (
        (series := gaussian_filter1d(rng.standard_normal(n_frames + 10), width)) / series.std()
        for width in (6, 3, 5)
    )
    main, brook = 900 + 200 * main, 150 + 40 * brook
    town = main[:-10] + 1.5 * brook[6:-4] + 25 * ungauged[10:]
    return size * np.stack([main[10:], brook[10:], town], axis=-1)[None]


def windows(length, stride=12):
    (record,) = gauges(1)
    return np.array([record[k : k + length] for k in range(0, len(record) - length, stride)])


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join(str(warning.message) for warning in caught)


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.fixture(scope="module")
def river():
    return ConservativeFluxRegressor(**RIVER, history=HISTORY).fit(gauges(0))


def test_the_latest_readings_correct_the_next_hours(river, tmp_path):
    X = windows(HISTORY + 2)
    made = river.predict(X)[:, HISTORY - 1, TOWN]
    now, then = X[:, HISTORY - 1, TOWN], X[:, HISTORY, TOWN]
    assert rmse(made - then) < 0.4 * min(rmse(now - then), 25)
    blind = X.copy()
    blind[:, HISTORY:, TOWN] = np.nan
    fluxlearn.save(river, tmp_path / "river")
    again = fluxlearn.load(tmp_path / "river").predict(blind)
    np.testing.assert_array_equal(again[:, HISTORY - 1, TOWN], made)


def test_a_missing_latest_reading_falls_back_on_the_ones_before(river):
    X = windows(HISTORY + 1)
    shown = X.copy()
    shown[:, HISTORY - 1, TOWN] = np.nan
    assert rmse(river.predict(shown)[:, -1, TOWN] - X[:, -1, TOWN]) < 15


def test_past_the_end_the_feeds_are_held_with_a_warning_and_wider_bands(river):
    X, asked = windows(HISTORY + 30), {"n_steps": HISTORY + 29}
    held = X.copy()
    held[:, HISTORY:] = X[:, HISTORY - 1 : HISTORY]
    with pytest.warns(UserWarning, match="past the last frame of X, at time 15"):
        made = river.predict(X[:, :HISTORY], **asked)
    np.testing.assert_allclose(made, river.predict(held), rtol=0.002)
    with pytest.warns(UserWarning, match="held at their last readings") as caught:
        low, high = (b[..., TOWN] for b in river.predict_interval(X[:, :HISTORY], **asked))
    assert not any("stopped reading" in str(warning.message) for warning in caught)
    assert coverage(X[:, HISTORY:, TOWN], low[:, HISTORY - 1 :], high[:, HISTORY - 1 :]) > 0.8
    known_low, known_high = (b[..., TOWN] for b in river.predict_interval(X))
    widening = (high - low).mean(0) / (known_high - known_low).mean(0).clip(1e-9)
    # The weir's waves take ten hours to the town, and the brook's four.
    assert widening[HISTORY - 1] < 1.2 and widening[-1] > 3


def test_an_observed_end_of_a_grid_is_held_too():
    model, _ = fit(runs(s.RIVER), boundary=("observed", "extrapolate"))
    X = runs(s.RIVER, 2, 10, 1)
    with pytest.warns(UserWarning, match="past the last frame"):
        low, high = model.predict_interval(X, n_steps=30)
    assert (low[:, -1, 0] < X[:, -1, 0]).all() and (X[:, -1, 0] < high[:, -1, 0]).all()
    assert (high - low)[:, -1, 0].min() > 10 * (high - low)[:, 5, 0].max()


@pytest.mark.parametrize("column", [0, 1], ids=["observed end", "inflow"])
@pytest.mark.parametrize("gap", [slice(20, 60), slice(20, None)], ids=["bridged", "held"])
def test_a_dead_feed_is_named_and_the_band_covers_what_it_missed(river, column, gap):
    X = windows(70)
    shown = X.copy()
    shown[:, gap, column] = np.nan
    with pytest.warns(UserWarning, match=f"stopped reading, such as column {column}"):
        low, high = river.predict_interval(shown)
    assert coverage(X[:, 31:60, TOWN], low[:, 30:59, TOWN], high[:, 30:59, TOWN]) > 0.75


def test_a_short_gap_in_a_feed_is_bridged_in_silence(river):
    X = windows(40)[:2]
    X[:, 20:23, :2] = np.nan
    assert "stopped reading" not in heard(lambda: river.predict(X))[1]


def test_bands_grow_with_a_flood_beyond_the_training_range(river):
    usual, flood = (river.predict_interval(gauges(1, 100, size)) for size in (1, 4))
    assert np.subtract(*flood)[..., TOWN].mean() < 2 * np.subtract(*usual)[..., TOWN].mean() < 0


def test_a_range_warning_cites_what_predict_returns(river):
    made, said = heard(lambda: river.predict(gauges(1, 100, 4)))
    assert f", {made[..., [0, TOWN]].max():.7g}]" in said


def test_the_table_of_sensors(river, tmp_path):
    table = river.report_.sensors
    assert list(table.position) == [0, 18, 30]
    assert list(table.role) == ["given", "inflow", "predicted"]
    # The fourth of every six windows of twenty frames is held out.
    missed = (river.predict(gauges(0)) - gauges(0)[:, 1:])[0, np.arange(499) // 20 % 6 == 3, TOWN]
    assert table.rmse[TOWN] == pytest.approx(rmse(missed), rel=0.02) and table.skill[TOWN] > 0.5
    assert table.weight[1] * table.gain[TOWN] == pytest.approx(1.5, rel=0.15)
    assert table.rmse[:2].isna().all() and table.weight[[0, TOWN]].isna().all()
    fluxlearn.save(river, tmp_path / "river")
    assert fluxlearn.load(tmp_path / "river").report_.sensors.equals(table)


def test_a_system_has_a_row_for_each_field_and_a_grid_has_no_table():
    columns = np.arange(0, 48, 3)
    read = runs(s.WATER, 12, 41)[:, :, columns]
    table = fit(read, dx=None, positions=columns / 48, boundary="periodic")[0].report_.sensors
    assert len(table) == 32 and list(table.field[:2]) == ["u0", "u1"]
    assert table.skill.median() > 0.7 and table.rmse.max() < 0.05
    assert fit(runs())[0].report_.sensors is None


def test_an_older_model_says_that_it_lacks_the_table():
    old = fluxlearn.load(
        Path(__file__).parents[1] / "released/saved_models/format3_river.safetensors"
    )
    with pytest.raises(AttributeError, match=r"lacks report_\.sensors"):
        _ = old.report_.sensors


def road(miles):
    density = 150 + 40 * np.sin((np.arange(80)[:, None] + 5 * np.array([0, 1, 2.5, 4])) / 4)
    params = {"positions": miles, "dt": 1 / 60, "boundary": "observed", "flux_field": 1}
    return ConservativeFluxRegressor(**params), np.stack([density, 9000 - 12 * density], -1)[None]


@pytest.mark.parametrize(("sign", "towards"), [(1, "rising"), (-1, "falling")])
def test_the_report_and_the_picture_say_which_way_a_flux_runs(sign, towards):
    model, X = road(sign * np.array([0, 1, 2.5, 4]))
    assert f"runs towards {towards} positions" in str(model.fit(X).report_)
    assert model.wave_speeds([150.0]) == pytest.approx(-12 * sign, abs=1)
    assert f"towards {towards}" in FluxDisplay.from_estimator(model).axes_[0, 0].get_ylabel()


@pytest.mark.parametrize("seed", range(4))
def test_readings_that_show_no_direction_get_the_usual_one(seed):
    model, X = road([0, 1, 2.5, 4])
    X[..., 0] = 30 + 5 * np.random.default_rng(seed).standard_normal((80, 4))
    X[..., 1] = 66 * X[..., 0]
    assert heard(lambda: model.fit(X))[0].wave_speeds([30.0]) == pytest.approx(66, rel=0.05)


def test_an_observed_outlet_is_told_to_be_the_other_end():
    with pytest.warns(PoorFitWarning, match=r"boundary=\('extrapolate', 'observed'\)"):
        ConservativeFluxRegressor(**RIVER | {"positions": [30, 12, 0]}).fit(gauges(0, 200))


def test_an_observed_end_that_never_read_is_refused():
    with pytest.raises(ValueError, match="Column 0 is an observed end, and has no reading"):
        ConservativeFluxRegressor(**RIVER).fit(gauges(0, 60) * [np.nan, 1, 1])


@pytest.mark.filterwarnings("ignore:The prediction goes past")
def test_a_hydrograph_shows_the_readings_and_what_predict_returns(river):
    X = windows(HISTORY)[:1]
    display = SeriesDisplay.from_estimator(river, X, columns=[TOWN], n_steps=20)
    ((panel,),) = display.axes_
    read, made, now = panel.lines
    np.testing.assert_array_equal(read.get_ydata()[:HISTORY], X[0, :, TOWN])
    np.testing.assert_allclose(made.get_ydata()[1:], river.predict(X, n_steps=20)[0, :, TOWN])
    assert now.get_xdata()[0] == HISTORY - 1 and len(panel.collections) == 1
    assert list(SeriesDisplay.from_estimator(river, X).positions) == [30]
    with pytest.raises(ValueError, match="indices of the 3 columns"):
        SeriesDisplay.from_estimator(river, X, columns=[3])


def test_lags_by_hand():
    series = np.array([[np.nan, 1, np.nan, np.nan, 1, np.nan, np.nan]]).T
    np.testing.assert_allclose(lags(series, np.arange(7.0))[:, 0], [1, 0, 2 / 3, 2 / 3, 0, 1, 2])


@given(st.floats(-0.9, 0.95), st.integers(1, 4), st.integers(0, 99))
def test_the_memory_of_a_known_process_is_found(rho, n_runs, seed):
    noise = np.random.default_rng(seed).standard_normal((n_runs, 4000, 1, 1))
    memory = fit_memory(list(lfilter([1], [1, -rho], noise, axis=1)))
    np.testing.assert_allclose(memory.ravel(), [rho, 0, 0], atol=0.09)


def test_an_error_that_grew_in_training_is_not_carried_on_growing():
    growing = 1.05 ** np.arange(60.0)[:, None, None]
    assert abs(carried_on(fit_memory([growing]), np.ones((3, 1, 1)), 500)).max() < 5
