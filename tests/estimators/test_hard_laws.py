"""Broad families of states, corners and dry beds, against an independent solver."""

from dataclasses import replace

import numpy as np
import pytest

from tests.recordings import fit, miss, predict
from tests.reference import systems
from tests.reference.solver import BalanceLaw, coarsen

CELLS = 64
RIGHT = ((np.arange(systems.FINER * CELLS) + 0.5) / (systems.FINER * CELLS) > 0.5).astype(int)
TUBE = {"dx": 1 / CELLS, "boundary": "extrapolate"}


def gas(density, velocity, pressure):
    energy = pressure / 0.4 + density * velocity**2 / 2
    return np.stack(np.broadcast_arrays(density, density * velocity, energy), -1)


def tubes(law, sides, dt):
    return coarsen(replace(law, open=True).solve(sides[:, RIGHT], dt, 20), CELLS)


@pytest.fixture(scope="module")
def shock_tubes():
    """Densities and pressures that differ by up to thirty times."""
    a, b, c = np.random.default_rng(0).random((3, 30, 2))
    return tubes(systems.GAS.law, gas(30.0**-a, 1.2 * b - 0.6, 30.0**-c), 0.004)


@pytest.mark.parametrize("flux_model", ["structured", "symbolic"])
def test_a_gas_is_learned_from_shock_tubes_and_holds_far_beyond_them(shock_tubes, flux_model):
    model, said = fit(shock_tubes, **TUBE, dt=0.004, flux_model=flux_model)
    assert not said
    a, b, c = np.random.default_rng(1).random((3, 200))
    states = gas(10 * 100**-a, 4 * b - 2, 100 * 1000**-c)
    true = systems.GAS.law.flux(states)
    assert ((model.predict_flux(states) - true).std(0) / true.std(0)).max() < 0.01


def test_a_formula_is_found_beside_a_dry_bed():
    depths = np.random.default_rng(0).uniform(0.4, 1.4, (20, 2))
    depths[::2, 1] = 0
    flux = systems.fields(lambda h, q: [q, q * (q / h.clip(1e-8)).clip(-3, 3) + h**2 / 2])
    law = BalanceLaw(flux, lambda u: 3 + 0 * u[..., :1])
    data = tubes(law, np.stack([depths, 0 * depths], -1), 0.008)
    model, _ = fit(data[:16], **TUBE, dt=0.008, flux_model="symbolic")
    assert miss(model, data[16:]) < 0.1


def scalar(flux, fastest, low, high):
    return systems.System(BalanceLaw(flux, lambda u: fastest + 0 * u), ((low, high),))


@pytest.mark.parametrize("seed", range(3))
def test_a_triangular_flux_has_its_two_speeds(seed):
    rng = np.random.default_rng(seed)
    back, cells = rng.uniform(0.2, 0.8), int(rng.integers(50, 90))
    road = scalar(lambda u: np.minimum(u, back * (1 - u)), 1, 0.02, 0.9)
    data = road.runs(12, 31, cells, 0.01, seed)
    model, said = fit(data[:9], dx=1 / cells, dt=0.01)
    corner = back / (1 + back)
    speeds = model.wave_speeds([[0.06], [corner - 0.04], [corner + 0.04], [0.8]])[:, 0]
    np.testing.assert_allclose(speeds, [1, 1, -back, -back], atol=0.03)
    assert not said and miss(model, data[9:]) < 0.05


@pytest.mark.parametrize("flux_model", ["structured", "symbolic"])
def test_a_law_outside_the_library_forecasts_close_to_zero(flux_model):
    rock = scalar(lambda s: s**2 / (s**2 + 0.8 * (1 - s) ** 2), 2.2, 0.002, 0.998)
    data = rock.runs(14, 31, CELLS, 0.004, 0)
    model, _ = fit(data[:11], dx=1 / CELLS, dt=0.004, flux_model=flux_model)
    assert miss(model, data[11:]) < 0.1


def test_a_plasma_whose_field_hides_a_negative_pressure_does_not_blow_up():
    """Brio and Wu's equations, with a tube in which the pressure is a tenth of the field's."""
    total = "u4 - (u1**2 + u2**2 + u3**2)/(2*u0)"
    fluxes = [
        "u1",
        f"u1**2/u0 + {total}",
        "u1*u2/u0 - 0.75*u5",
        "u1*u3/u0 - 0.75*u6",
        f"(u4 + {total} - 0.5625)*u1/u0 - 0.75*(u2*u5 + u3*u6)/u0",
        "(u1*u5 - 0.75*u2)/u0",
        "(u1*u6 - 0.75*u3)/u0",
    ]
    sides = np.array(
        [
            [1.02, -0.57, -0.68, 0.84, 1.37, 0.51, -0.37],
            [0.27, 0.03, 0.23, -0.26, 0.78, 0.44, -0.21],
        ]
    )
    start = sides[RIGHT][None]
    still = np.stack([start, start], axis=1)
    model, _ = fit(still, **TUBE | {"dx": 1 / 256}, dt=0.004, known_flux=dict(enumerate(fluxes)))
    rho, *m, energy, by, bz = predict(model, start, n_steps=20)[0, -1].T
    assert rho.min() > 0 and np.ptp(rho[100:156]) > 0
    assert (energy - np.square(m).sum(0) / rho / 2 - (by**2 + bz**2 + 0.5625) / 2).min() > 0


@pytest.mark.parametrize("given_fields", [None, [1]], ids=["constant", "given"])
def test_a_water_flood_that_is_learned_with_a_rate_keeps_its_saturation(given_fields):
    """Buckley and Leverett's front moves at 1.366 times the rate."""
    term = "u1*u0**2/(u0**2 + 0.5*(1 - u0)**2)"

    def flux(u, rate):
        return [rate * u**2 / (u**2 + 0.5 * (1 - u) ** 2), 0 * rate]

    flood = systems.with_parameter(flux, lambda u, rate: 2.1 * rate, (0, 1), (0.5, 1.5))
    law = {"flux_model": "symbolic", "extra_terms": [term], "given_fields": given_fields}
    model = fit(flood.runs(10, 21, CELLS, 0.003, 0), dx=1 / CELLS, dt=0.003, **law)[0]
    x = (np.arange(200) + 0.5) / 200
    start = np.stack([x < 0.1, 1 + 0 * x], -1)[None]
    saturation = predict(model, start, times=[0.4], dx=1 / 200, boundary="extrapolate")[0, 0, :, 0]
    assert saturation.max() < 1 + 1e-9
    assert x[saturation > 0.3].max() == pytest.approx(0.1 + 0.4 * 1.366, abs=0.02)
