from itertools import permutations
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn.trajectories import for_prediction, for_training

U = np.random.default_rng(0).random((3, 4, 8, 2))
GRID = {"time": 0.1 * np.arange(4), "x": 0.25 * np.arange(8), "field": ["h", "q"]}
CLOCKS_CHANGE = pd.date_range("2024-03-31 00:59:45Z", periods=4, freq="10s")
DATA = xr.DataArray(U, GRID, ("run", "time", "x", "field"))


def intake(X, y=None, dx=None, dt=None, names=None):
    return for_training(X, y, dx, dt, names)


def frames(data):
    return np.array([recording.read(0, recording.n_frames) for recording in data.targets])


def test_dimensions_in_any_order():
    for order in permutations(DATA.dims):
        data, layout = intake(DATA.transpose(*order))
        assert_array_equal(frames(data), U)
        assert (layout.dx, layout.dt, layout.field_names) == ((0.25,), 0.1, ("h", "q"))


@pytest.mark.parametrize(
    "form",
    [
        lambda: (DATA.to_dataset("field"),),
        lambda: (list(DATA),),
        lambda: (DATA.chunk(run=1, x=4),),
        lambda: (DATA.rename(time="Time (s)", x="position_m", run="case", field="var"),),
        lambda: (DATA.assign_coords(time=DATA.time.astype("f4"), x=DATA.x.astype(">f4")),),
        lambda: (DATA.assign_coords(step=("time", range(4))).swap_dims(time="step"),),
        lambda: (DATA.isel(time=0), DATA.isel(time=slice(1, None)).transpose()),
        lambda: (DATA, U[:, 1:]),
        lambda: (U, DATA.isel(time=slice(1, None))),
    ],
    ids=["dataset", "list", "dask", "names", "float32", "counter", "futures", "bare y", "bare X"],
)
def test_other_forms_of_the_same_data(form):
    data, layout = intake(*form())
    assert_array_equal(frames(data), U)
    assert (layout.dx, layout.dt) == ((0.25,), 0.1)


def test_a_dask_array_is_read_only_where_it_is_needed():
    def poison(block, block_id=None):
        assert block_id[0] != 2, "the third run was read"
        return block

    lazy = DATA.chunk(run=1)
    data, _ = intake(lazy.copy(data=lazy.data.map_blocks(poison, meta=U[:0])))
    assert_array_equal(data.starts[1].read(0, 4), U[1])


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-01-01", periods=4, freq="10s"),
        pd.date_range("2024-01-01", periods=4, freq="10s", tz="UTC"),
        pd.Index(CLOCKS_CHANGE.tz_convert(ZoneInfo("Europe/Berlin")).to_pydatetime(), object),
        xr.date_range("2024-01-01", periods=4, freq="10s", calendar="noleap"),
        pd.to_timedelta([0, 10, 20, 30], "s"),
        np.uint8([0, 10, 20, 30]),
    ],
)
@pytest.mark.filterwarnings("ignore:DatetimeIndex.values")  # xarray's own use of pandas
def test_dates_give_seconds(times):
    assert intake(DATA.assign_coords(time=times))[1].dt == 10


def test_uneven_times_count_from_the_state_that_y_follows():
    uneven = DATA.assign_coords(time=np.float32([0, 0.01, 0.03, 0.07]))
    assert_allclose(intake(uneven)[1].dt, [0.01, 0.02, 0.04], rtol=1e-12)
    assert intake(uneven[:, 0], uneven[:, 1:])[1].dt == intake(uneven)[1].dt


def test_a_plane_is_ordered_x_then_y():
    grid = {"y": [0, 2, 4], "t": [0, 1], "x": [0, 0.5, 1, 1.5]}
    values = np.arange(24.0).reshape(3, 2, 4)
    data, layout = intake(xr.DataArray(values, grid))
    assert layout.dx == (0.5, 2.0)
    assert_array_equal(frames(data)[0, ..., 0], values.transpose(1, 2, 0))


def test_fields_are_matched_by_name():
    swapped = DATA.sel(field=["q", "h"])
    assert_array_equal(frames(for_prediction(swapped, None, intake(DATA)[1])), U)
    assert_array_equal(frames(intake(swapped, names=["h", "q"])[0]), U)
    renamed = intake(DATA, names=["depth", "flow"])[1]
    assert renamed.field_names == ("depth", "flow")
    assert_array_equal(frames(for_prediction(swapped, None, renamed)), U)
    with pytest.raises(ValueError, match="Expected the fields"):
        for_prediction(DATA.assign_coords(field=["h", "v"]), None, renamed)


def test_coordinates_count_in_prediction_only_if_they_did_in_training():
    coarse = DATA[:, ::2, ::2]
    data = for_prediction(coarse, None, intake(DATA)[1])
    assert (data.dx, data.intervals[0]) == ((0.5,), 0.2)
    data = for_prediction(DATA, None, intake(DATA, dx=250, dt=6)[1])
    assert (data.dx, data.intervals[0]) == ((250,), 6)
    with pytest.warns(UserWarning, match="coordinates of X disagree"):
        data = for_prediction(DATA, None, intake(U)[1])
    assert (data.dx, data.intervals[0]) == ((1,), 1)


def test_states_of_a_system_are_not_taken_for_scalar_trajectories():
    with pytest.raises(ValueError, match="has 1 field"):
        for_prediction(DATA.isel(time=0), None, intake(DATA.sel(field="h"))[1])


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (DATA.assign_coords(time=[0, 1, 1, 2]), "repeated or falling"),
        (DATA.assign_coords(time=[3, 2, 1, 0]), "repeated or falling"),
        (DATA.assign_coords(time=[0, 1, np.nan, 2]), "none missing"),
        (DATA.assign_coords(x=list("abcdefgh")), "pass dx="),
        (DATA[:, :, ::-1], "sortby"),
        (xr.DataArray(U), "Rename"),
        ([DATA[0], DATA[1, :, ::2]], "different grid spacings"),
        ([DATA[0], DATA[1].drop_vars("time")], "Only some"),
        ([DATA[0], U[1]], "mixes"),
        (xr.Dataset({"h": DATA[..., 0], "bed": DATA.x}), "Select the conserved"),
    ],
)
def test_refusals_name_the_cause(X, message):
    with pytest.raises(ValueError, match=message):
        intake(X)


def test_times_that_are_stored_for_each_run():
    frames = DATA.drop_vars("time").rename(time="frame")
    shared = frames.assign_coords(time=(("run", "frame"), GRID["time"] + np.arange(3)[:, None]))
    assert intake(shared)[1].dt == pytest.approx(0.1)
    own = frames.assign_coords(time=(("run", "frame"), np.outer([1, 2, 3], GRID["time"])))
    with pytest.warns(UserWarning, match="their own times"):
        intake(own)
    assert_allclose(intake(list(own))[0].intervals, [0.1, 0.2, 0.3])


def test_periods_are_times():
    hours = pd.period_range("2024", periods=4, freq="h")
    assert intake(DATA.assign_coords(time=hours))[1].dt == 3600


def test_named_cells_are_put_in_order_or_refused():
    tables = [pd.DataFrame(run[..., 0], columns=list("abcdefgh")) for run in U]
    layout = intake(tables)[1]
    state = for_prediction([tables[0].iloc[0, ::-1]], None, layout).starts[0]
    assert_array_equal(state.read(0, 1)[0, :, 0], U[0, 0, :, 0])
    with pytest.raises(ValueError, match=r"\['A', 'a'\] are not in both"):
        for_prediction([tables[0].iloc[:, ::-1].rename(columns={"a": "A"})], None, layout)
