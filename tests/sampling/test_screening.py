"""Bad readings are left out and named, and what only looks like one is kept."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluxlearn import NonConservativeRegressor
from fluxlearn.sampling.reading import Window
from fluxlearn.sampling.screening import screen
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


def left_out(u):
    frames = np.arange(u.shape[1])
    windows = [
        Window(v, v, frames * 1.0, (0,) * (u.ndim - 3), k, frames) for k, v in enumerate(u.copy())
    ]
    return screen(windows)[1]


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
