"""What may stand beside a scalar law at sensors: inflows, given fields and a medium."""

import numpy as np
import pytest

import fluxlearn
from fluxlearn import ConservativeFluxRegressor, metrics

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves")

HOURS = np.arange(240.0)
RIVER = {"positions": [0, 18, 30], "dt": 1.0, "flux_field": 0, "inflows": [1]}
RIVER["boundary"] = ("observed", "extrapolate")
CELLS, COLUMNS, DT = 200, np.array([0, 35, 70, 110, 150, 199]), 0.1
X = (np.arange(CELLS) + 0.5) / CELLS
ROAD = {"positions": X[COLUMNS], "dt": DT, "boundary": ("observed", "extrapolate")}


def fit(data, **params):
    return ConservativeFluxRegressor(random_state=0, **params).fit(data)


def gauges(first=0, last=240):
    """A weir, a brook and a town, with waves that take ten hours."""
    t = HOURS[first:last]
    main, brook = (lambda t: 900 + 300 * np.sin(t / 9)), (lambda t: 120 + 60 * np.sin(t / 5))
    return np.stack([main(t), brook(t), main(t - 10) + brook(t - 4)], axis=-1)[None]


def upwind(flux, entering, source=lambda t: 0.0, n_frames=200):
    """States and fluxes at the sensors, for waves that run one way at speeds below one."""
    u, frames, n_steps = np.full(CELLS, entering(0.0)), [], int(DT * CELLS)
    for frame in range(-30, n_frames):
        frames.append(np.stack([u, flux(u)], axis=-1)[COLUMNS])
        for t in DT * (frame + (1 + np.arange(n_steps)) / n_steps):
            u[1:] += DT / n_steps * (source(t) - np.diff(flux(u)) * CELLS)
            u[0] = entering(t)
    return np.array(frames[30:])


def traffic(phase):
    return lambda t: 0.3 + 0.12 * np.sin(1.3 * t + phase) + 0.06 * np.sin(2.9 * t)


def road(lanes, phase=0.0, ramp=None):
    """Density, flow and lanes, ``(n_frames, n_sensors, 3)``."""
    read = upwind(lambda u: u * (1 - u / lanes), traffic(phase), ramp or (lambda t: 0.0))
    return np.dstack([read, np.broadcast_to(lanes[COLUMNS], read.shape[:2])])


def unseen_error(model, data):
    """Over the spread of each field, when only the inputs are shown."""
    shown, inputs = data.copy(), model._rollout.blueprint.inputs
    shown[:, 1:, 1:] = np.nan
    shown[inputs] = data[inputs]
    missed = (model.predict(shown) - data[:, 1:])[:, 30:, 1:]
    return np.sqrt(np.mean(missed**2, axis=(0, 1, 2))) / data.std((0, 1, 2)).clip(1e-9)


@pytest.fixture(scope="module")
def river():
    return fit(gauges(0, 160), **RIVER)


@pytest.mark.parametrize("scorer", ["skill", "relative_l1", "one_step"])
def test_a_gap_in_an_inflow_is_no_blow_up(river, scorer):
    scorer, data = getattr(metrics, f"{scorer}_scorer"), gauges(160)
    data[0, 1, 1] = np.nan
    assert scorer(river, data) == pytest.approx(scorer(river, gauges(160)), rel=0.1, abs=0.01)


def test_fill_values_in_an_inflow_are_left_out_of_a_fit():
    data, test = gauges(0, 160), gauges(160)
    data[0, [40, 41, 90], 1] = -999
    with pytest.warns(UserWarning, match="3 fill values of -999 .* frame 40, cell 1"):
        model = fit(data, **RIVER)
    assert abs(model.predict(test) - test[:, 1:])[0, 20:, 2].max() < 10


def test_fill_values_in_an_inflow_are_left_out_of_a_prediction(river):
    data = gauges(160)
    data[0, 30, 1] = -999
    with pytest.warns(UserWarning, match="Left out of X"):
        routed = river.predict(data)
    assert abs(routed - river.predict(gauges(160)))[..., 2].max() < 10


def test_a_brook_may_read_99(river):
    data = gauges(160)
    data[0, :, 1] = 99
    assert (river.predict(data)[..., 1] == 99).all()


def test_a_brook_does_not_widen_the_range_of_its_river(river):
    assert river.state_range_[0, 0] == pytest.approx(600, abs=2)


def test_score_finds_minus_999_however_large_the_river_is():
    data = 15_000 + 12_000 * np.sin((HOURS[None, :, None] - [0, 10]) / 9)
    model = fit(data[:, :160], **RIVER | {"positions": [0, 30], "inflows": None})
    filled = data[:, 160:].copy()
    filled[0, 30, 1] = -999
    with pytest.warns(UserWarning, match="-999"):
        assert model.score(filled) == pytest.approx(model.score(data[:, 160:]), abs=1e-4)


def test_a_merge_is_no_other_unit():
    def main(t):
        return 20 + 6 * np.sin(t / 7) + 3 * np.sin(t / 2.3)

    def ramp(t):
        return 0.9 * main(t - 2) + np.sin(t / 3.1)

    t = HOURS[:160]
    columns = [main(t), ramp(t), main(t - 4) + ramp(t - 2), main(t - 8) + ramp(t - 6)]
    data = np.stack(columns, axis=-1)[None, ..., None] * [1, 60]
    model = fit(data, **RIVER | {"positions": [0, 2, 4, 8], "dt": 1 / 60, "flux_field": 1})
    assert not model.report_.faults and model.score(data) > 0.95


def test_without_screening_no_sensor_is_mended():
    data = road(np.full(CELLS, 2.0))[None, ..., 0] * [1, 1, 3, 1, 1, 1]
    with pytest.warns(UserWarning, match="another unit"):
        fit(data, **ROAD)
    assert not fit(data, **ROAD, screening=False).report_.faults


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 0, 2]], ids=str)
def test_a_road_has_lanes(order, tmp_path):
    """The flow and the lanes may stand anywhere among the fields."""
    names = [["density", "flow", "lanes"][k] for k in order]
    train = np.array([road(np.full(CELLS, n), n) for n in (1.2, 1.8, 3.0)])[..., order]
    model = fit(train, **ROAD, field_names=names, flux_field="flow", given_fields=["lanes"])
    test = road(np.interp(X, X[COLUMNS], [2.5, 2.5, 2.5, 1.6, 1.6, 1.6]), 5.0)[None][..., order]
    assert unseen_error(model, test).max() < 0.08
    state = np.array([[0.4, 0.0, 2.0]])[:, order]
    assert model.predict_flux(state).sum() == pytest.approx(0.32, rel=0.01)
    assert model.wave_speeds(state) == pytest.approx(0.6, rel=0.02)

    low, high = model.predict_interval(test)
    assert (low <= high).all() and np.isfinite(model.estimate_state(test[:, :20])).all()
    assert metrics.skill_scorer(model, test) > 0.85
    fluxlearn.save(model, tmp_path / "road")
    assert np.array_equal(fluxlearn.load(tmp_path / "road").predict(test), model.predict(test))


@pytest.mark.parametrize("law", [{"flux_model": "symbolic"}, {"known_flux": {1: "u0-u0**2/u2"}}])
def test_a_formula_reads_lanes_that_stand_behind_the_flow(law):
    train = np.array([road(np.full(CELLS, n), n) for n in (1.2, 3.0)])
    model = fit(train, **ROAD, flux_field=1, given_fields=[2], **law)
    assert model.predict_flux([[0.4, 3.0]])[0, 0] == pytest.approx(0.4 - 0.16 / 3, rel=0.01)
    if "flux_model" in law:
        assert {str(name) for name in model.formula_[0].free_symbols} == {"u0", "u2"}


def test_a_road_has_lanes_and_a_ramp():
    def run(lanes, phase):
        def joining(t):
            return 0.03 * (1 + np.sin(1.9 * t + 2 * phase))

        data = road(np.full(CELLS, lanes), phase, lambda t: joining(t) * CELLS * (X[1:] == X[70]))
        data[:, 2, 0] = joining(DT * np.arange(len(data)))
        return data[..., [0, 2]]

    model = fit(np.array([run(1.5, 0), run(3.0, 1)]), **ROAD, inflows=[2], given_fields=[1])
    assert unseen_error(model, run(3.0, 4)[None])[0] < 0.1


def test_a_river_has_rain():
    def run(phase):
        def rain(t):
            return 0.1 * np.sin(0.8 * t + phase) ** 4

        discharge = upwind(lambda u: 0.6 * u**1.4, traffic(3 * phase), rain)[..., 1]
        falling = rain(DT * np.arange(len(discharge)))[:, None] + 0 * discharge
        return np.stack([discharge, falling], axis=-1)[None]

    river = ROAD | {"flux_field": 0, "given_fields": [1]}
    wet = fit(run(0), **river, source=True)
    with pytest.warns(UserWarning, match="not used without source=True"):
        dry = fit(run(0), **river)
    assert unseen_error(wet, run(2))[0] < min(0.1, unseen_error(dry, run(2))[0] / 3)


def test_the_flow_that_is_read_in_a_medium_is_that_of_its_place():
    limit = np.interp(X, X[COLUMNS], [1, 1, 1, 0.6, 0.6, 0.6])
    train, test = (upwind(lambda u: limit * u, traffic(phase))[None] for phase in (0, 4))
    model = fit(train, **ROAD, flux_field=1, heterogeneous=True)
    flows = model.predict_flux([0.35], positions=[0.1, 0.9])
    assert flows.ravel() == pytest.approx([0.35, 0.21], rel=0.03)
    assert unseen_error(model, test).max() < 0.08


def test_a_flux_that_is_read_alone_is_conserved_in_a_medium():
    exponent = np.interp(X, [0, 1], [1.1, 1.7])
    train, test = (upwind(lambda u: 0.6 * u**exponent, traffic(k))[None, ..., 1] for k in (0, 4))
    model = fit(train, **ROAD, flux_field=0, heterogeneous=True)
    steady = model.predict(np.full_like(test, 0.16))
    # The start is guessed between the sensors, and how well depends on the libraries' versions.
    assert abs(steady - 0.16).max() < 0.004
    assert abs(steady - 0.16)[:, 30:].max() < 0.0003
    assert abs(model.predict(test) - test[:, 1:])[:, 30:].mean() < 0.05 * test.std()


@pytest.mark.parametrize("first", [0.0, 100.0])
def test_the_cells_of_an_xarray_are_sensors_of_its_flux(first):
    xarray, miles = pytest.importorskip("xarray"), 1.5 * np.arange(4)
    density = 150 + 40 * np.sin((HOURS[:60, None] + 5 * miles) / 4)
    coordinates = {"time": HOURS[:60] / 60, "x": first + miles, "field": ["density", "flow"]}
    values = np.stack([density, 9000 - 12 * density], axis=-1)
    data = xarray.DataArray(values, coordinates, ("time", "x", "field"))
    model = fit(data, boundary="observed", flux_field="flow")
    assert model.score(data) > 0.9
    assert np.array_equal(model.predict(values[None], dx=1.5), model.predict(values[None]))
    with pytest.raises(ValueError, match="flux_field"):
        model.predict(values[None, :, :3])


@pytest.mark.parametrize("runs", [[(0, 89)], [(0, 109)], [(0, 100), (130, 138)]])
def test_the_guessed_start_of_a_short_piece_is_not_fitted(runs):
    model = fit([gauges(*run)[0] for run in runs], **RIVER)
    unseen = gauges(140)
    assert abs(model.predict(unseen) - unseen[:, 1:])[0, 15:, 2].mean() < 5


@pytest.mark.parametrize("n_frames", [60, 61])
def test_a_held_out_window_that_begins_a_run_is_judged(n_frames):
    density = road(np.ones(CELLS))[..., 0]
    runs = np.array([density[first : first + n_frames] for first in (0, 62, 124)])
    assert fit(runs, **ROAD).report_.verdict == "holds"


def test_an_even_source_does_not_zigzag():
    density = upwind(lambda u: u * (1 - u), traffic(0), lambda t: -0.05)[None, :, :, 0]
    model = fit(density, **ROAD, source=True)
    found = model.predict_source(np.full((len(COLUMNS), 1), 0.25), x=X[COLUMNS])
    np.testing.assert_allclose(found, -0.05, atol=0.015)


def test_a_known_flux_may_run_towards_falling_positions():
    backwards = {"positions": -X[COLUMNS], "dt": DT, "boundary": ("extrapolate", "observed")}
    data = road(np.ones(CELLS))[None, :, :, :2]
    model = fit(data, **backwards, flux_field=1, known_flux={0: "-u0*(1 - u0)"})
    assert model.report_.verdict == "holds"
    np.testing.assert_allclose(model.predict_flux([0.3]), 0.21, atol=0.005)


def test_a_known_flux_is_checked_and_leaves_no_room_for_extra_terms():
    density = road(np.ones(CELLS))[None, :, :, 0]
    with pytest.raises(ValueError, match=r"sqrt\(u0\) is not finite"):
        fit(density - 0.3, **ROAD, known_flux={0: "sqrt(u0)"})
    with pytest.warns(UserWarning, match="extra_terms is not used"):
        fit(density, **ROAD, known_flux={0: "u0*(1 - u0)"}, extra_terms=["sqrt(u0)"])


def test_an_observed_end_has_to_read_the_state():
    data = road(np.ones(CELLS))[None, :, :, :2]
    data[:, :, 0, 0] = np.nan
    with pytest.raises(ValueError, match="no reading of the state"):
        fit(data, **ROAD, flux_field=1)


def test_a_long_gap_in_an_inflow_is_bridged_for_the_error_bars_too():
    data = gauges(0, 200)
    data[:, 50:110, 1] = np.nan
    low, high = fit(data, **RIVER).predict_interval(gauges(200))
    assert metrics.coverage(gauges(216)[..., 2], low[:, 15:, 2], high[:, 15:, 2]) > 0.8


@pytest.mark.filterwarnings("error:Left out")
@pytest.mark.parametrize("gap", [slice(0, 40), slice(50, 90)])
def test_what_came_in_during_a_gap_is_not_charged_to_the_law(gap):
    density = road(np.ones(CELLS))[None, :161, :, 0]
    density[:, gap, 0] = np.nan
    assert fit(density, **ROAD).report_.verdict == "holds"


def test_a_given_field_may_have_a_gap_in_the_last_frame():
    x, t = (np.arange(32) + 0.5) / 32, 0.01 * np.arange(21)[:, None]
    speeds = np.linspace(0.5, 1.5, 6)[:, None, None]
    wave = np.sin(2 * np.pi * (x - speeds * t - t**2))
    data = np.stack(np.broadcast_arrays(wave, speeds + 2 * t), axis=-1).copy()
    data[1, -1, :, 1] = np.nan
    assert fit(data, dx=1 / 32, dt=0.01, given_fields=[1]).report_.verdict == "holds"
