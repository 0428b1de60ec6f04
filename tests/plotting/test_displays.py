import importlib
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from PIL import Image
from sklearn.pipeline import make_pipeline

import fluxlearn
from fluxlearn import ConservativeFluxRegressor, NonConservativeRegressor, plotting
from fluxlearn.datasets import make_burgers_2d, make_dam_break, true_flux
from fluxlearn.plotting import (
    AnimationDisplay,
    ConservationDisplay,
    FluxDisplay,
    LossCurveDisplay,
    ProfileDisplay,
    SpaceTimeDisplay,
)
from fluxlearn.preprocessing import Coarsener
from tests import recordings
from tests.reference import systems

# Mathtext cannot parse the first, and the second is markup that a legend would also drop.
NAMES = [r"cost $\oops_$", "_<script>alert(1)</script>"]
TINY = {"max_epochs": 1, "hidden_layer_sizes": (4,), "rollout_steps": 1, "random_state": 0}

# Models trained for one epoch are poor, and say so.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def small_figures():
    with plt.rc_context({"figure.dpi": 30}):
        yield
    plt.close("all")


def fitted(data, kind=ConservativeFluxRegressor, **settings):
    grid = {name: data[name] for name in ("dx", "dt", "boundary")}
    return kind(**grid, **TINY, **settings).fit(data.data)


@pytest.fixture(scope="module")
def water():
    data = make_dam_break(n_trajectories=3, n_cells=32, n_steps=6, random_state=0)
    rival = fitted(data, NonConservativeRegressor, field_names=NAMES)
    return fitted(data, flux_model="mlp", field_names=NAMES), rival, data.data


@pytest.fixture(scope="module")
def plane():
    data = make_burgers_2d(n_trajectories=2, n_cells=12, n_steps=2, random_state=0)
    return fitted(data, flux_model="mlp", stencil=(0, 1)), data.data[:, :, :, :10]


def texts(display):
    display.figure_.draw_without_rendering()
    return {text.get_text() for text in display.figure_.findobj(Text)}


def test_profiles_show_the_data_and_each_model(water):
    model, rival, U = water
    display = ProfileDisplay.from_estimator(model, U, sample=1)
    ProfileDisplay.from_estimator(rival, U, sample=1, name=NAMES[1], ax=display.axes_)
    observed, first, second = display.axes_[1, 2].lines
    assert_allclose(display.times, [0.01, 0.02, 0.03])
    assert_allclose(observed.get_ydata(), U[1, 6, :, 1])
    assert_allclose(first.get_ydata(), model.predict(U)[1, 5, :, 1], atol=1e-9)
    assert_allclose(second.get_ydata(), rival.predict(U)[1, 5, :, 1], atol=1e-9)
    legend = [text.get_text() for text in display.axes_[0, 0].get_legend().get_texts()]
    assert legend == ["observed", "predicted", NAMES[1]] and set(NAMES) <= texts(display)


def test_profiles_between_frames_have_no_data_unless_a_reference_is_given(water):
    model, _, U = water
    display = ProfileDisplay.from_estimator(model, U, times=[0.007, 0.015])
    assert np.isnan(display.observed[0]).all()
    assert_allclose(display.observed[1], U[0, 3])
    display = ProfileDisplay.from_estimator(model, U[:, 0], times=[0.007], reference=U[2, :1])
    assert_allclose(display.observed, U[2, :1])


def test_maps_put_space_across_and_time_up(water):
    model, _, U = water
    display = SpaceTimeDisplay.from_estimator(model, U[:, 0], U[:, 1:], ax=plt.subplots()[1])
    data, prediction, error = (ax.collections[0] for ax in display.axes_[1])
    assert_allclose(data.get_array(), U[0, ..., 1])
    assert_allclose(error.get_array()[1:], (model.predict(U) - U[:, 1:])[0, ..., 1], atol=1e-9)
    assert data.get_clim() == prediction.get_clim() and sum(error.get_clim()) == 0
    assert set(NAMES) <= texts(display)
    assert SpaceTimeDisplay.from_estimator(model, U[:, 0]).axes_.shape == (2, 1)


def test_flux_is_shifted_onto_the_true_one_whose_speeds_are_right(water):
    model, rival, U = water
    display = FluxDisplay.from_estimator(model, true_flux=true_flux("dam_break"))
    h, q = display.values, model.state_range_[1].mean()
    assert_allclose(display.true_speeds[0].T, [q / h - h**0.5, q / h + h**0.5], atol=1e-6)
    learned = model.predict_flux(np.stack([h, np.full_like(h, q)], -1))
    assert_allclose(np.ptp(display.flux[0] - learned, axis=0), 0, atol=1e-9)
    inside = (h >= display.covered[0]) & (h <= display.covered[1])
    assert_allclose((display.flux - display.true_flux)[0, inside].mean(0), 0, atol=1e-9)
    assert f"flux of {NAMES[0]}" in texts(display)
    assert np.isin(FluxDisplay.from_estimator(model, U, field=NAMES[1]).values, U[..., 1]).all()
    with pytest.raises(TypeError, match="learns no flux"):
        FluxDisplay.from_estimator(rival)


def test_remainder_and_loss_of_several_models(water):
    model, rival, U = water
    display = ConservationDisplay.from_estimator(dict(zip(NAMES, (model, rival), strict=True)), U)
    expected = abs((rival.predict(U) - U[:, 1:])[0, :, :, 0].sum(1)) * rival.dx
    assert_allclose(display.axes_[0, 0].lines[1].get_ydata(), expected, atol=1e-9)
    assert set(NAMES) <= texts(display)
    with pytest.raises(ValueError, match="boundary_flux="):
        ConservationDisplay.from_estimator(model, U, n_steps=9)
    losses = LossCurveDisplay.from_estimator([model, make_pipeline(Coarsener(1), rival)])
    assert_allclose(losses.ax_.lines[1].get_ydata(), rival.loss_curve_)
    assert "NonConservativeRegressor" in texts(losses)


def test_the_animation_keeps_names_out_of_its_markup(water):
    model, _, U = water
    display = AnimationDisplay.from_estimator(model, U, max_frames=2)
    html = display._repr_html_()
    assert html.count("data:image/png") == 2 and "alert" not in html and "oops" not in html
    assert_allclose(display.axes_[0, 0].lines[0].get_ydata(), U[0, 6, :, 0])
    assert not plt.get_fignums()


def test_pictures_in_two_dimensions(plane, tmp_path):
    model, U = plane
    cut = ProfileDisplay.from_estimator(model, U, along="y", position=3.2 * model.dx[0])
    assert_allclose(cut.observed[-1, :, 0], U[0, 2, 3])
    maps = SpaceTimeDisplay.from_estimator(model, U)
    assert_allclose(maps.axes_[0, 0].collections[0].get_array(), U[0, 2].T)
    flux = FluxDisplay.from_estimator(model, true_flux=true_flux("burgers_2d"))
    assert_allclose(flux.true_speeds[..., 0], [flux.values] * 2, atol=1e-6)
    assert (
        ConservationDisplay.from_estimator(model, U).axes_[0, 0].lines[0].get_ydata().max() < 1e-12
    )
    AnimationDisplay.from_estimator(model, U).save(tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as image:
        assert image.n_frames == 3


def test_a_blow_up_leaves_the_data_readable():
    observed, predicted = np.linspace(0, 1, 4).reshape(1, 4, 1), [[[0], [1e30], [np.inf], [1e308]]]
    display = ProfileDisplay(
        x=np.arange(4), times=[1], observed=observed, predicted=np.array(predicted), field_names="u"
    ).plot()
    assert texts(display) and display.axes_[0, 0].get_ylim()[1] < 4


def test_mistakes_are_named(water):
    model, _, U = water
    with pytest.raises(ValueError, match="2 x 3 panels"):
        ProfileDisplay.from_estimator(model, U, ax=plt.subplots(2)[1])
    with pytest.raises(ValueError, match="one of the 3 items"):
        SpaceTimeDisplay.from_estimator(model, U, sample=3)


def test_the_package_imports_without_matplotlib_and_names_the_extra(monkeypatch):
    monkeypatch.delattr(fluxlearn, "plotting")
    for name in list(sys.modules):
        if name.startswith("matplotlib"):
            monkeypatch.setitem(sys.modules, name, None)
        elif name.startswith("fluxlearn.plotting"):
            monkeypatch.delitem(sys.modules, name)
    display = importlib.import_module("fluxlearn.plotting").LossCurveDisplay(curves={})
    with pytest.raises(ImportError, match="pip install matplotlib"):
        display.plot()


def test_residuals_show_the_place_where_the_law_fails():
    u = recordings.runs(systems.NARROW_ROAD)
    display = plotting.ResidualDisplay.from_estimator(recordings.clean_fit(), u, sample=1)
    assert display.residuals.shape == (recordings.CELLS, u.shape[1] - 1, 1)
    worst = display.x[abs(display.residuals).mean((1, 2)).argmax()]
    assert min(abs(worst - 0.5), abs(worst - 0.6)) < 0.03
    with pytest.raises(ValueError, match="at least 2 frames"):
        plotting.ResidualDisplay.from_estimator(recordings.clean_fit(), u[:, 0])


def test_bands_are_those_of_the_model():
    model, u = recordings.clean_fit(), recordings.unseen()
    profiles = plotting.ProfileDisplay.from_estimator(model, u, times=[0.2], confidence_level=0.8)
    bounds = np.array(model.predict_interval(u[:1], 0.8, times=[0.2]))[:, 0]
    np.testing.assert_allclose(profiles.bounds, bounds)
    drawn = profiles.axes_[0, 0].collections[0].get_paths()[0].vertices[:, 1]
    assert (drawn.min(), drawn.max()) == pytest.approx((bounds.min(), bounds.max()))
    assert plotting.ProfileDisplay.from_estimator(model, u, confidence_level=None).bounds is None
    flux = plotting.FluxDisplay.from_estimator(model)
    np.testing.assert_allclose(flux.speed_std[0], model.wave_speeds(flux.values, True)[1])
    assert all(len(panel.collections) == 1 for panel in flux.axes_.flat)
