"""A scalar law from a few sensors, against characteristics and the cell transmission model."""

import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d
from sklearn.base import clone

import fluxlearn
from fluxlearn import ConservativeFluxRegressor, PoorFitWarning, plotting
from fluxlearn.metrics import coverage, skill_scorer

FRAMES, ONE_WAY = 300, ("observed", "extrapolate")


def signal(seed, width=14.0, n=FRAMES + 100):
    """A smooth series between 0 and 1."""
    wave = gaussian_filter1d(np.random.default_rng(seed).standard_normal(n), width, mode="wrap")
    return (1 + np.tanh(0.7 * wave / wave.std())) / 2


def carried(inflow, speed, places):
    """Readings ``(1, FRAMES, n_places)`` along characteristics, which must not cross."""
    left = np.arange(len(inflow)) - 100.0
    arrivals = [left + x / speed(inflow) for x in places]
    assert all((np.diff(times) > 0).all() for times in arrivals)
    return np.stack([np.interp(np.arange(FRAMES), t, inflow) for t in arrivals], -1)[None]


def celerity(discharge):
    return 3 * (discharge / 100) ** 0.4


def light_traffic(seed, places):
    """The flux is ``u - u**2``."""
    return carried(0.1 + 0.15 * signal(seed), lambda u: 1 - 2 * u, places)


def triangle(u):
    return np.minimum(u, 0.5 * (1 - u))


@cache
def road(seed):
    """Densities in 48 cells of width 1/6, with jams that come in from downstream."""
    demand, supply = (
        np.interp(np.arange(8 * FRAMES) / 8, np.arange(FRAMES), signal(k, 6.0, FRAMES))
        for k in (2 * seed, 2 * seed + 1)
    )
    u, frames = np.full(48, 0.2), []
    for step, ends in enumerate(zip(0.4 * demand, 0.05 + 0.4 * supply, strict=True)):
        frames += [u] * (step % 8 == 0)
        sent, taken = np.minimum(u, 1 / 3), np.minimum(0.5 * (1 - u), 1 / 3)
        u = u - 0.75 * np.diff(np.minimum(np.r_[ends[0], sent], np.r_[taken, ends[1]]))
    return np.array(frames)[None]


def fit(X, places, boundary=ONE_WAY, **params):
    """The model, and the warnings of its fit."""
    model = ConservativeFluxRegressor(positions=places, dt=1.0, boundary=boundary, **params)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return model.fit(X), [warning.message for warning in caught]


def predict(model, X):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The prediction leaves")
        return model.predict(X)


def miss(model, X):
    """The RMSE once the start has left the line, over the spread."""
    return np.sqrt(np.mean((predict(model, X) - X[:, 1:])[:, 40:] ** 2)) / X.std()


def with_tributary(seed, weight=1.5):
    main = 100 + 60 * signal(seed)
    side = 10 + 20 * signal(seed + 50)
    above = carried(np.r_[main], celerity, [0, 20])[0]
    joined = np.r_[np.full(100, above[0, 1]), above[:, 1]] + weight * side
    return np.stack([above[:, 0], side[100:], carried(joined, celerity, [25])[0, :, 0]], -1)[None]


@cache
def river():
    return fit(with_tributary(0), [0, 20, 45], flux_field=0, inflows=[1])[0]


@cache
def detectors():
    cells = np.array([1, 12, 22, 35, 46])
    u = road(0)[..., cells]
    return fit(np.stack([u, triangle(u)], -1), cells / 6, "observed", flux_field=1)[0], cells


@pytest.mark.parametrize("seed", range(3))
def test_any_number_of_sensors_in_either_order(seed):
    rng = np.random.default_rng(seed)
    places = np.r_[0, np.sort(rng.uniform(1, 7, (0, 1, 5)[seed])), 8]
    X, test = light_traffic(seed, places), light_traffic(seed + 10, places)
    X = X + rng.normal(0, 5e-4, X.shape) + rng.normal(0, 1e-3, len(places))
    way = -1 if seed == 1 else 1
    model, said = fit(X, way * places, ONE_WAY[::way])
    speeds, std = model.wave_speeds([0.14, 0.18, 0.22], return_std=True)
    assert_allclose(way * speeds[:, 0], [0.72, 0.64, 0.56], atol=0.025)
    assert not said and (std < 0.05).all() and miss(model, test) < 0.08


def test_a_kink_is_found_from_densities_alone():
    cells = np.array([1, 12, 22, 35, 46])
    model, said = fit(road(0)[..., cells], cells / 6, "observed")
    assert_allclose(model.wave_speeds([0.15, 0.25, 0.45, 0.6])[:, 0], [1, 1, -0.5, -0.5], atol=0.12)
    assert not said and miss(model, road(1)[..., cells]) < 0.2


def test_a_river_routes_a_flood_far_beyond_its_training():
    model, _ = fit(
        carried(80 + 80 * signal(0), celerity, [0, 40]) * [1, 1.2], [0, 40], flux_field=0
    )
    assert_allclose(model.wave_speeds([100, 140])[:, 0], celerity(np.array([100, 140])), rtol=0.03)
    assert_allclose(model.predict_flux([90.0, 2000.0])[:, 0], [90, 2000])
    flood = carried(500 + 500 * signal(1), celerity, [0, 40]) * [1, 1.2]
    with pytest.warns(UserWarning, match=r"leaves the range.*reaches \[\S+, 11\d\d"):
        routed = model.predict(flood)
    # Linear routing keeps the speed that it saw in training.
    linear = carried(500 + 500 * signal(1), lambda q: celerity(120 + 0 * q), [0, 40]) * [1, 1.2]
    assert abs(routed - flood[:, 1:])[:, 40:].max() < 0.2 * abs(linear - flood).max()


def test_a_source_feeds_a_river_that_gains_water():
    places = np.array([0, 15, 40])
    model, _ = fit(
        carried(80 + 80 * signal(0), celerity, places) * (1 + places / 100),
        places,
        flux_field=0,
        source=True,
    )
    assert_allclose(model.predict_source([130.0, 150.0], x=[10, 28])[:, 0], 1.2, rtol=0.3)
    assert miss(model, carried(80 + 80 * signal(1), celerity, places) * (1 + places / 100)) < 0.06


def test_an_inflow_is_weighed_read_and_not_scored():
    model, test = river(), with_tributary(1)
    hidden = test.copy()
    hidden[:, 1:, 2] = np.nan
    made = predict(model, hidden)
    assert abs(made - test[:, 1:])[:, 40:, 2].mean() < 0.04 * test[..., 2].std()
    assert_array_equal(made[..., 1], test[:, 1:, 1])
    assert_allclose((predict(model, hidden + [0, 2, 0]) - made)[:, 40:, 2].mean(), 3, rtol=0.1)
    targets = test[:, 1:] * [1, 0.5, 1]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The prediction leaves")
        assert model.score(test, targets) == model.score(test) > 0.99
        assert skill_scorer(model, test, targets) == skill_scorer(model, test) > 0.9
        with pytest.warns(UserWarning, match="inflows are held at their last readings"):
            warnings.filterwarnings("ignore", "The prediction leaves")
            model.predict(test, n_steps=FRAMES)


def test_a_flow_that_leaves_gets_a_negative_weight():
    model, _ = fit(with_tributary(2, -1.0), [0, 20, 45], flux_field=0, inflows=[1])
    test = with_tributary(3, -1.0)
    assert abs(predict(model, test) - test[:, 1:])[:, 40:, 2].mean() < 0.06 * test[..., 2].std()


def test_a_measured_flux_has_no_arbitrary_constant():
    (model, cells), states = detectors(), np.array([0.1, 0.25, 0.45, 0.7])
    assert_allclose(model.predict_flux(states)[:, 0], triangle(states), atol=0.005)
    u = road(1)[..., cells]
    test = np.stack([u, triangle(u)], -1)
    assert (abs(predict(model, test) - test[:, 1:]).mean((0, 1, 2)) < 0.1 * u.std()).all()


@pytest.mark.filterwarnings("ignore:The prediction leaves")
@pytest.mark.parametrize("kind", ["river", "road"])
def test_everything_else_works_with_a_flux_field(kind, tmp_path):
    model, X = river(), with_tributary(1)[:, :40]
    if kind == "road":
        model, cells = detectors()
        X = np.stack([road(1), triangle(road(1))], -1)[:, :40, cells]
    fluxlearn.save(model, tmp_path / "model")
    loaded = fluxlearn.load(tmp_path / "model")
    assert_array_equal(loaded.predict(X), model.predict(X))
    assert loaded.report_ == model.report_
    assert clone(loaded).get_params()["flux_field"] == model.flux_field
    assert coverage(X[:, 1:], *loaded.predict_interval(X, 0.9)) > 0.7
    assert abs(loaded.estimate_state(X) - X).mean() < 0.1 * X.std()
    assert plotting.FluxDisplay.from_estimator(model).axes_.shape == (1, 2)
    for display in (plotting.ProfileDisplay, plotting.ResidualDisplay, plotting.SpaceTimeDisplay):
        assert display.from_estimator(model, X).axes_.size
    plt.close("all")


def test_a_formula_a_known_flux_and_a_diffusion():
    places = np.array([0, 3, 8])
    X = light_traffic(0, places)
    formula = fit(X, places, flux_model="symbolic")[0].formula_[0]
    slope = formula.diff(*formula.free_symbols)
    assert float(slope.subs(*formula.free_symbols, 0.2)) == pytest.approx(0.6, abs=0.01)
    # A linear law moves a wave and damps it, each by a known amount.
    rates, diffusion = np.array([0.11, 0.23]), 0.3
    decay = (1 - np.sqrt(1 + 4j * diffusion * rates)) / (2 * diffusion)
    waves = np.exp(1j * rates * np.arange(FRAMES)[:, None, None] + decay * places[:, None])
    model, _ = fit(
        waves.real.sum(-1)[None], places, "observed", known_flux={0: "u0"}, diffusion=True
    )
    assert model.diffusion_[0] == pytest.approx(diffusion, rel=0.15)
    assert_allclose(model.wave_speeds([-1.0, 1.0]), 1)


def slower_beyond(seed, places):
    """The flux is ``k * (u - u**2)``, where ``k`` falls from 1 to 0.8 at the place 4."""
    k = np.where(places > 4, 0.8, 1)
    flow = 0.08 + 0.07 * signal(seed)
    near, far = (np.sqrt(1 - 4 * flow / size) * size for size in (1, 0.8))
    arrivals = [np.arange(-100, FRAMES) + min(x, 4) / near + max(x - 4, 0) / far for x in places]
    flows = np.stack([np.interp(np.arange(FRAMES), times, flow) for times in arrivals], -1)
    return ((1 - np.sqrt(1 - 4 * flows / k)) / 2)[None]


def test_a_medium_between_the_sensors():
    places = np.array([0, 3, 5, 8.0])
    model, said = fit(slower_beyond(0, places), places, heterogeneous=True)
    assert_allclose(model.wave_speeds([0.15], positions=[1.5, 6.5])[:, 0], [0.7, 0.56], atol=0.05)
    assert not said and miss(model, slower_beyond(1, places)) < 0.05


@pytest.mark.parametrize("fault", ["unit", "exchanged", "clock"])
def test_a_faulty_sensor_is_named_and_spoils_nothing(fault):
    places = np.array([0, 1.5, 3, 5, 6.5, 8, 10])
    X = light_traffic(3, places)
    if fault == "unit":
        X[..., 4] *= 3.28
    elif fault == "exchanged":
        X[..., [1, 4]] = X[..., [4, 1]]
    else:
        X[..., 4] = np.roll(X[..., 4], 12, axis=1)
    model, said = fit(X, places)
    assert_allclose(model.wave_speeds([0.14, 0.22])[:, 0], [0.72, 0.56], atol=0.02)
    (named,) = model.report_.faults
    assert "column 4 (at 6.5)" in named and fault in named and named in str(said[-1])


def test_frames_too_far_apart_get_wide_bars_and_advice():
    rng = np.random.default_rng(0)
    X = 0.2 + 0.02 * (rng.standard_normal((1, FRAMES, 1)) + 0.5 * rng.standard_normal((FRAMES, 5)))
    model, said = fit(X, np.arange(5.0), "observed")
    assert isinstance(said[-1], PoorFitWarning) and "measured flow" in str(said[-1])
    assert model.wave_speeds([0.2], return_std=True)[1] > 2


def test_only_the_end_where_waves_enter_is_asked_for():
    model, _ = fit(light_traffic(0, [0, 8]), [0, 8], "auto")
    assert f"boundary={ONE_WAY}" in model.report_.advice


def test_unrelated_sensors_always_warn():
    X = np.stack([signal(seed)[:FRAMES] for seed in range(3)], -1)[None]
    model, said = fit(X, [0, 1, 2])
    assert isinstance(said[-1], PoorFitWarning) and "boundary=" not in model.report_.advice


@pytest.mark.parametrize("noise", [0, 0.0003])
def test_half_unexplained_warns_only_without_noise(noise):
    X = light_traffic(0, [0, 8, 16])
    X[0, :, 1:] += 0.03 * (signal(7, 5.0)[:FRAMES, None] - 0.5)
    model, said = fit(X + noise * np.random.default_rng(0).standard_normal(X.shape), [0, 8, 16])
    assert 0.4 < model.report_.unexplained < 0.8 and model.report_.skill > 0
    assert any(isinstance(warning, PoorFitWarning) for warning in said) == (not noise)


def test_columns_of_a_grid_that_never_read_are_left_out():
    X = light_traffic(0, np.arange(33) / 4)
    sparse = np.where(np.arange(33) % 16 == 0, X, np.nan)
    model, _ = fit(sparse, None, dx=0.25)
    assert miss(model, light_traffic(1, np.arange(33) / 4)) < 0.08


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"inflows": [0]}, "between the first sensor and the last"),
        ({"inflows": [1], "positions": None}, "needs positions"),
        ({"inflows": [1], "boundary": "observed"}, "none is left to predict"),
        ({"flux_field": "Q"}, "names the field"),
        ({"flux_field": 0, "flux_model": "symbolic"}, "formula in the measured state"),
        ({"flux_field": 0, "conserved": []}, "scalar law"),
    ],
)
def test_bad_parameters(params, message):
    model = ConservativeFluxRegressor(positions=[0, 1, 2], boundary=ONE_WAY).set_params(**params)
    with pytest.raises(ValueError, match=message):
        model.fit(with_tributary(0))
