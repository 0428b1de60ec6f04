"""The report, and the causes that a poor fit's warning names."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import fluxlearn
from fluxlearn import ConservativeFluxRegressor, PoorFitWarning, RegularizedNonConservativeRegressor
from fluxlearn.datasets import make_burgers, simulate
from tests.recordings import CELLS, DT, clean_fit, fit, miss, runs, unseen
from tests.reference import instruments
from tests.reference import systems as s


def test_a_clean_fit():
    report, u = clean_fit().report_, runs()
    assert (report.cause, report.errors, report.left_out) == (None, (), ())
    assert report.boundary == (("periodic", "periodic"),)
    assert report.unexplained < 0.05 and report.skill > 0.9
    np.testing.assert_allclose(report.state_range, [(u.min(), u.max())], atol=1e-6)
    assert report.cells_per_frame == pytest.approx(abs(1 - 2 * u).mean() * DT * CELLS, rel=0.15)
    assert len(str(report).splitlines()) == 8 and "fifth-order" in report._repr_html_()


def test_a_stencil_network_has_a_report():
    model, said = fit(runs(), RegularizedNonConservativeRegressor)
    assert not said and model.report_.unexplained < 0.1 and "rate" in model.report_.scheme
    assert model.report_.hyperbolic is None


@pytest.mark.parametrize(
    ("spoil", "kind"),
    [
        (instruments.white, "white noise"),
        (instruments.offsets, "offsets"),
        (instruments.correlated, "correlated noise"),
        (lambda u, rng: instruments.every(u, 4), "sparse sensors"),
    ],
)
def test_the_law_is_found_in_spoiled_readings_and_their_error_is_named(spoil, kind):
    model, said = fit(spoil(runs(n=12, frames=81), np.random.default_rng(0)))
    assert not said and kind in model.report_.errors
    assert miss(model, unseen()) < 0.1


def test_frames_a_few_cells_apart_give_unbiased_speeds():
    model, said = fit(runs(frames=6, dt=15 * DT), dt=15 * DT)
    assert not said
    np.testing.assert_allclose(model.wave_speeds([0.2, 0.8])[:, 0], [0.6, -0.6], rtol=0.01)


def test_frames_far_apart_are_bridged():
    model, said = fit(runs(frames=5, dt=30 * DT), dt=30 * DT)
    assert not said and miss(model, unseen(), times=DT * np.arange(1, 41)) < 0.08


@pytest.mark.parametrize(
    ("system", "spoil", "cause", "advice"),
    [
        (s.TRAFFIC, lambda u: u.mean((1, 2), keepdims=True) + 0 * u, "no waves", "cannot tell"),
        (s.FLOOD, lambda u: u.swapaxes(1, 2), "swapped axes", "swapaxes"),
        (s.DispersiveWaves(0.003), np.asarray, "dispersion", "dispersion"),
        (s.VISCOUS, np.asarray, "diffusion", "diffusion=True"),
        (s.DECAYING, np.asarray, "source", "source=True"),
        (s.DYED_WATER, np.asarray, "not conserved", "conserved=[0, 1]"),
        (s.WATER, lambda u: u[..., :1], "missing field", "hidden_fields=1"),
        (s.NARROW_ROAD, np.asarray, "fixed place", "heterogeneous=True"),
    ],
)
def test_a_poor_fit_names_its_cause(system, spoil, cause, advice):
    model, said = fit(spoil(runs(system, 12, 41)))
    assert model.report_.cause == cause and advice in said and model.report_.verdict != "holds"


@pytest.mark.parametrize(
    ("system", "known"),
    [(s.TRAFFIC, {0: "u0*(1 - 1.3*u0)"}), (s.GAS, {1: "0.6*u2"}), (s.GAS, {1: "0.5*u2"})],
)
def test_conserved_data_is_not_blamed_for_a_wrong_flux(system, known):
    model, said = fit(runs(system), known_flux=known, max_epochs=1)
    assert model.report_.cause == "weak model" and "too weak" in said


def test_a_clean_recording_that_is_half_unexplained_warns_without_a_cause():
    two_clocks = np.concatenate([runs(n=6), runs(n=6, seed=2, dt=3 * DT)])
    model, said = fit(two_clocks, max_epochs=1)
    assert 0.4 < model.report_.unexplained < 0.8 and model.report_.cause == "unknown"
    assert "every field is conserved" in said


def test_a_gas_without_its_energy_warns_and_gets_no_wrong_cause():
    model, said = fit(runs(s.GAS, 12, 41)[..., :2], max_epochs=1)
    assert said and model.report_.cause in ("missing field", "unknown")


def test_only_the_end_that_waves_come_in_by_is_to_be_observed():
    assert "boundary=('observed', 'extrapolate')" in fit(runs(s.RIVER, 12, 41), max_epochs=1)[1]


def test_whole_days_are_not_swapped_axes():
    tide = s.FLOOD.but(open=True, inflow=lambda t: 0.7 - 0.4 * np.cos(2 * np.pi * t))
    days = runs(tide, 1, 161, dt=0.05)[0, 41:].reshape(6, 20, CELLS, 1)
    assert fit(days, dt=0.05, max_epochs=1)[0].report_.cause != "swapped axes"


def test_coarse_cells_are_no_alarm():
    train = make_burgers(random_state=0, n_cells=32)
    model, said = fit(train.data, dx=train.dx, dt=train.dt)
    assert not said and model.report_.verdict == "approximate"


def test_a_change_that_noise_hides_gets_no_score_and_a_warning(tmp_path):
    train = make_burgers(random_state=0, n_trajectories=60, noise=1.0)
    model, said = fit(train.data, dx=train.dx, dt=train.dt)
    assert "cannot tell" in said and "Waves do pass" in said and model.report_.cause == "unknown"
    fluxlearn.save(model, tmp_path / "model")
    loaded = fluxlearn.load(tmp_path / "model")
    for report in (model.report_, loaded.report_):
        assert report.verdict == "cannot tell" and np.isnan(report.unexplained)
        assert "the data cannot tell" in str(report) and "nan" not in str(report)
    assert np.isfinite(loaded.estimate_state(train.data[:1, :6])).all()


def test_the_first_example_of_the_manual_holds_and_is_its_formula():
    train = make_burgers(n_trajectories=16, n_cells=128, random_state=0)
    model, said = fit(train.data, dx=train.dx, dt=train.dt)
    assert not said and (model.report_.verdict, model.report_.hyperbolic) == ("holds", 1)
    (flux,) = model.formula_
    assert float(flux / flux.free_symbols.pop() ** 2) == pytest.approx(0.5, rel=0.005)


@pytest.mark.parametrize(
    ("unexplained", "elliptic", "verdict"),
    [
        (0.1, None, "holds"),
        (0.05, 0.2, "approximate"),
        (0.8, 0.0, "approximate"),
        (0.81, 0.0, "fails"),
        (np.nan, 0.0, "cannot tell"),
    ],
)
def test_the_verdict_follows_from_the_score(unexplained, elliptic, verdict):
    report = replace(clean_fit().report_, unexplained=unexplained, _elliptic=elliptic)
    assert report.verdict == verdict


def test_a_law_that_is_not_hyperbolic_is_reported_and_wave_speeds_warns():
    model, _ = fit(runs(s.ACOUSTICS), known_flux={0: "u1", 1: "-u0"})
    assert (model.report_.hyperbolic, model.report_.verdict) == (0, "fails")
    with pytest.warns(RuntimeWarning, match="drops imaginary ones of up to 1"):
        np.testing.assert_allclose(model.wave_speeds([[0.1, 0.2]]), 0, atol=1e-9)


def test_advice_that_was_tried_in_vain_is_not_given(monkeypatch):
    monkeypatch.setattr("fluxlearn.fitting.remedy.MENDED", 0.0)
    assert fit(runs(s.DECAYING, 12, 41))[0].report_.cause == "unknown"


def test_advice_that_would_be_refused_is_not_given():
    model, said = fit(runs(s.WATER, 12, 41)[..., :1], source=True)
    assert model.report_.cause == "unknown" and "hidden_fields" not in said


def test_a_still_profile_under_noise_has_no_waves():
    still = runs()[:, :1] + 0.05 * np.random.default_rng(0).standard_normal(runs().shape)
    assert fit(still)[0].report_.cause == "no waves"


def test_frames_that_share_no_wave_are_named():
    model, said = fit(runs(s.WATER, 12, 6, dt=40 * DT), dt=40 * DT)
    assert model.report_.cause == "frames too far apart" and "more frames" in said


def test_a_filter_for_the_released_warning_still_catches_it():
    noise = np.random.default_rng(0).random((4, 9, 24))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The model is no better", ConvergenceWarning)
        with pytest.raises(PoorFitWarning):
            ConservativeFluxRegressor(random_state=0).fit(noise.cumsum(1))


def test_swapped_axes_in_a_short_recording():
    assert "swapped" in fit(runs(s.TRAFFIC, frames=13, dt=0.02).swapaxes(1, 2), max_epochs=1)[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_change_that_the_start_hides_is_no_law_that_holds(seed):
    x = (np.arange(100) + 0.5) / 100
    run = simulate(
        lambda u: u**2 / 2, 0.8 * np.sin(2 * np.pi * x)[None], dx=0.01, dt=0.01, n_steps=40
    )
    noisy = run.data + 0.6 * np.random.default_rng(seed).standard_normal(run.data.shape)
    model, said = fit(noisy, dx=0.01, dt=0.01)
    assert model.report_.verdict == "cannot tell" and "cannot tell" in said


def test_the_smearing_of_a_first_order_scheme_is_no_missing_field():
    rng, x = np.random.default_rng(0), (np.arange(192) + 0.5) / 192
    first = rng.uniform(0.5, 1, (6, 1)) * np.sin(2 * np.pi * (x + rng.random((6, 1))))
    fine = simulate(lambda u: u**2 / 2, first, dx=1 / 192, dt=0.01, n_steps=20).data
    model, said = fit(fine.reshape(6, 21, 48, 4).mean(3), dx=1 / 48, dt=0.01, stencil=(0, 1))
    assert model.report_.cause != "missing field" and "hidden_fields" not in said
