"""Bad readings are left out and named, and what only looks like one is kept."""

from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluxlearn import NonConservativeRegressor, metrics
from fluxlearn.readings.sample import Window
from fluxlearn.readings.screening import screen
from tests.recordings import clean_fit, fit, miss, predict, runs, unseen
from tests.reference import systems as s


def scattered(share, value):
    return lambda u: np.where(np.random.default_rng(0).random(u.shape) < share, value, u)


def outage(u):
    u[::2, 8:14, 10:20] = 9999
    return u


def frozen(u):
    u[:, 10:16] = u[:, 9:10]
    return u


FAULTS = {
    "fill values": (scattered(0.005, -999), "fill values of -999"),
    "outages": (outage, "fill values of 9999"),
    "spikes": (lambda u: u + scattered(0.005, 1.7)(0 * u), "spikes"),
    "dropouts": (scattered(0.02, 0.0), "dropouts of 0"),
    "frozen": (frozen, "48 frozen frames (first in trajectory 0, frame 10)"),
    "joined": (lambda u: u.reshape(1, -1, *u.shape[2:]), "7 jumps between joined runs"),
}


def left_out(u, sensors=False):
    frames = np.arange(u.shape[1])
    windows = [
        Window(v, v, frames * 1.0, (0,) * (u.ndim - 3), k, frames) for k, v in enumerate(u.copy())
    ]
    return screen(windows, np.arange(u.shape[2]) if sensors else None)[1]


@pytest.mark.parametrize("system", [s.TRAFFIC, s.WATER], ids=["scalar", "system"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_once_and_costs_little(fault, system):
    spoil, name = FAULTS[fault]
    model, said = fit(spoil(runs(system)))
    assert name in said and len(said.splitlines()) == 1
    assert miss(model, unseen(system)) < 2 * miss(clean_fit(system), unseen(system))
    np.testing.assert_allclose(model.state_range_, clean_fit(system).state_range_, atol=0.05)


def test_a_stencil_network_is_spared_too():
    model, said = fit(FAULTS["fill values"][0](runs()), NonConservativeRegressor, max_epochs=1)
    assert "fill values" in said and model.state_range_.min() > 0


@pytest.mark.parametrize("value", [-999, 3.0])
def test_bad_readings_in_a_plane(value):
    t, x, y = np.ogrid[:12, :24, :20]
    u = (1 + 0.2 * np.sin((x - t / 2) / 4) * np.cos((y + t / 3) / 5))[None, ..., None]
    spoiled = scattered(0.004, value)(u)
    assert left_out(u) == ()
    assert sum(kind.count for kind in left_out(spoiled)) == (spoiled != u).sum()


@pytest.mark.parametrize("system", [s.BURGERS, s.FLOOD, s.GAS, s.DYED_WATER, s.NARROW_ROAD])
def test_shocks_and_contacts_are_kept(system):
    assert left_out(runs(system)) == ()


def test_the_peak_where_two_shocks_meet_is_kept():
    u = np.full((5, 32), 1.04) + 0.3 * np.linspace(-1, 1, 5)[:, None]
    u[2, 14:18] -= [0.19, 0.31, 0.31, 0.13]
    assert left_out(u[None, ..., None]) == ()


@given(
    width=st.integers(1, 12), speed=st.integers(-3, 3).filter(bool), floor=st.sampled_from([0, 0.5])
)
def test_a_pulse_that_travels_is_kept_even_on_an_empty_road(width, speed, floor):
    pulse = floor + 1.0 * (np.arange(64) < width)
    u = np.array([[np.roll(pulse, 9 * k + speed * t) for t in range(21)] for k in range(3)])
    assert left_out(u[..., None]) == ()


@pytest.mark.parametrize("value", [-999, 9999, 0.0])
def test_a_starting_frame_is_screened(value):
    truth = unseen()
    start = truth[:, 0].copy()
    start[:, 20] = value
    with pytest.warns(UserWarning, match="Left out of X"):
        predicted = predict(clean_fit(), start)
    assert abs(predicted - predict(clean_fit(), truth[:, 0])).mean() < 5e-4


@given(step=st.sampled_from([0.005, 0.01, 0.02, 0.05]), every=st.integers(1, 6))
def test_rounded_readings_are_neither_dead_nor_frozen(step, every):
    u = (runs(frames=61)[:, 40:, ::every] / step).round() * step
    assert left_out(u, sensors=every > 1) == ()


def test_a_sensor_that_sticks_is_named():
    u = runs()[:, :, ::4]
    u[:, :, 5] = 0.9
    assert [(kind.kind, kind.cell) for kind in left_out(u, True)] == [
        ("readings of dead sensors", (5,))
    ]


@given(n=st.integers(2, 30), seed=st.integers(0, 99))
def test_a_river_that_falls_by_one_digit_at_a_time_is_kept(n, seed):
    level = 500 + np.random.default_rng(seed).uniform(0, 0.2, n) - np.arange(60)[:, None] / 15
    level[45:] += 40 * (np.arange(15)[:, None] - np.arange(n)).clip(0)
    assert left_out(level.round()[None, ..., None], sensors=True) == ()


@given(n=st.integers(8, 23), seed=st.integers(0, 99))
def test_a_blockage_that_reaches_every_detector_in_one_frame_is_no_join(n, seed):
    rng = np.random.default_rng(seed)
    density = 150 + 20 * rng.standard_normal((21, n))
    density[10:] += np.where(np.arange(n) < 2 * n // 3, 1, -1) * rng.uniform(20, 80, n)
    assert left_out(density[None, ..., None], sensors=True) == ()


@pytest.mark.parametrize("width", [1, 2])
def test_a_thin_slab_that_splits_into_two_waves_is_kept(width):
    x, t = np.arange(64), np.arange(21)[:, None]
    halves = sum(np.exp(-(((x - 30 + way * t) / (0.5 + t)) ** 2) / 2) for way in (-1, 1))
    u = 1 + 0.8 * width * halves / halves.sum(1, keepdims=True)
    u[0] = 1 + 0.8 * ((x >= 30) & (x < 30 + width))
    assert left_out(np.stack([u, u + 1])[..., None]) == ()


@pytest.mark.parametrize("scorer", ["skill", "relative_l1", "total_variation"])
def test_scorers_leave_out_fill_values_as_score_does(scorer):
    scorer, filled, marked = getattr(metrics, f"{scorer}_scorer"), unseen(), unseen()
    filled[0, 9, 7], marked[0, 9, 7] = -999, np.nan
    with pytest.warns(UserWarning, match="Left out of X"):
        assert scorer(clean_fit(), filled) == scorer(clean_fit(), marked)
        assert clean_fit().score(filled) == clean_fit().score(marked)


def test_a_surprising_reading_counts_in_the_score():
    odd = unseen()
    odd[0, 9, 7] = 5.0
    missed, targets = predict(clean_fit(), odd) - odd[:, 1:], odd[:, 1:]
    assert clean_fit().score(odd) == pytest.approx(1 - np.mean(missed**2) / targets.var())


def test_a_flood_may_pass_through_a_value_that_loggers_use_for_gaps():
    flood = unseen()
    flood[0, 5:10, 7, 0] = [40, 80, 99, 120, 60]
    missed, targets = predict(clean_fit(), flood) - flood[:, 1:], flood[:, 1:]
    assert clean_fit().score(flood) == pytest.approx(1 - np.mean(missed**2) / targets.var())


def test_a_fill_value_is_screened_in_a_field_of_one_value():
    u = np.concatenate([runs(), np.full_like(runs(), 9.81)], axis=-1)
    spoiled = u.copy()
    spoiled[0, 0, 5, 1] = -999
    model, said = fit(spoiled, max_epochs=1)
    assert "fill values of -999" in said
    with pytest.warns(UserWarning, match="Left out of X"):
        np.testing.assert_allclose(model.predict(spoiled[:1]), model.predict(u[:1]))


def test_without_screening_every_reading_is_taken_as_it_is():
    model, said = fit(FAULTS["dropouts"][0](runs()), screening=False, max_epochs=1)
    assert "Left out" not in said and model.report_.left_out == ()
    model, u = deepcopy(clean_fit()).set_params(screening=False), unseen()
    u[0, 9, 7], u[1, 0, 20] = -999, 0
    assert model.score(u) < 0.01 and metrics.skill_scorer(model, u) < 0.01
    assert predict(model, u, times=[1e-9])[1, 0, 20] == pytest.approx(0, abs=1e-6)
    with pytest.raises(ValueError, match="screening"):
        model.set_params(screening="no").predict(u)


@pytest.mark.parametrize("growth", [1.7, 10.0])
@pytest.mark.parametrize("system", [s.TRAFFIC, s.WATER], ids=["scalar", "system"])
def test_the_end_of_a_run_that_blew_up_is_left_out(system, growth):
    u = runs(system).copy()
    zigzag = (-1) ** np.arange(u.shape[2]) * np.hanning(u.shape[2])
    u[3, -16:, :, 0] += 1e-3 * growth ** np.arange(1, 17)[:, None] * zigzag
    model, said = fit(u)
    assert "blew up (first in trajectory 3" in said
    assert miss(model, unseen(system)) < 1.2 * miss(clean_fit(system), unseen(system))


@pytest.mark.parametrize("width", [1, 3])
def test_a_halo_of_zeros_does_not_spoil_the_flux(width):
    u = np.pad(runs(s.TRAFFIC), [(0, 0), (0, 0), (width, width), (0, 0)])
    model, said = fit(u)
    assert "ghost cells" in said
    states = np.quantile(runs(s.TRAFFIC), [0.1, 0.5, 0.9])[:, None]
    assert abs(model.wave_speeds(states) - clean_fit(s.TRAFFIC).wave_speeds(states)).max() < 0.02


@pytest.mark.parametrize("shape", [lambda x: x, lambda x: (x - 0.2).clip(0)], ids=["held", "dry"])
def test_zeros_that_the_solution_comes_down_to_are_no_halo(shape):
    u = shape(np.linspace(0, 1, 32))[:, None] * np.linspace(1, 1.2, 12)[:, None, None]
    assert left_out(u[None]) == ()


@pytest.mark.parametrize("width", [1, 2, 4])
def test_ghost_cells_round_a_ring_are_named_with_their_width(width):
    u = np.pad(runs(s.TRAFFIC), [(0, 0), (0, 0), (width, width), (0, 0)], "wrap")
    assert f"X[:, :, {width}:-{width}]" in fit(u)[1]


@pytest.mark.parametrize("height", [2.0, 2.2, 2.4, 2.7])
def test_a_solver_past_its_limit_is_left_out(height):
    x = (np.arange(32) + 0.5) / 32
    u = 1 + 0.4 * np.sin(2 * np.pi * (x + np.arange(6)[:, None] / 7))
    u[1] *= height
    frames = [u]
    with np.errstate(all="ignore"):
        for _ in range(26):
            frames.append(
                frames[-1] - 0.45 * (frames[-1] ** 2 - np.roll(frames[-1], 1, 1) ** 2) / 2
            )
    data = np.stack(frames[::2], 1)[..., None]
    model, _ = fit(np.where(np.isinf(data), np.nan, data))
    assert [(k.kind, k.trajectory) for k in model.report_.left_out] == [
        ("frames after a solver blew up", 1)
    ]
    assert model.report_.verdict == "holds"


def test_a_gap_hides_no_ghost_cells():
    for mode, words in [("wrap", "exact copies"), ("constant", "zeros in ghost cells")]:
        u = np.pad(runs(s.TRAFFIC), [(0, 0), (0, 0), (2, 2), (0, 0)], mode)
        u[0, 3, [0, -1]] = np.nan
        assert words in fit(u)[1]
