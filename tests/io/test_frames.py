"""DataFrames keep their types, and dates that can be read in two ways are not guessed at."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn.io import read_trajectories

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
H = 1.5 + np.arange(6)


def long_table(times, **columns):
    rows = pd.DataFrame({"time": times, "h": H[: len(times)], **columns})
    return rows.merge(pd.DataFrame({"x": [0.0, 1.0, 2.0]}), how="cross")


@given(
    seed=st.integers(0, 2**32 - 1),
    shape=st.tuples(st.integers(2, 6), st.integers(2, 6)),
    clock=st.sampled_from(["numbers", "dates", "zoned", "durations"]),
    form=st.sampled_from(["long", "index", "wide", "two levels", "objects", "nullable"]),
)
def test_any_frame_gives_its_own_numbers(seed, shape, clock, form):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-9, 9)
    values[0, 0] = np.nan
    hours = pd.date_range("2024-03-31", periods=shape[0], freq="h", tz="Europe/Berlin")
    times = {
        "numbers": pd.Index(3600 * np.arange(shape[0])),
        "dates": hours.tz_convert(None),
        "zoned": hours,
        "durations": hours - hours[1],
    }[clock]
    wide = pd.DataFrame(values, times.rename("time"), pd.Index(np.arange(shape[1]) / 4, name="x"))
    long = wide.stack(future_stack=True).to_frame("h")
    frame = {
        "long": long.reset_index().sample(frac=1, random_state=seed),
        "index": long,
        "wide": wide,
        "two levels": long.unstack(),
        "objects": long.reset_index().astype(object),
        "nullable": long.reset_index().astype({"h": "Float64"}),
    }[form]
    result = read_trajectories(frame, decimal=",")
    assert_array_equal(result.data[0], values)
    assert (result.dx, result.dt) == (0.25, 3600)


def test_floats_among_words_keep_their_value():
    with pytest.warns(UserWarning, match="Ice"):
        result = read_trajectories(long_table([0, 1, 2], h=[1.125, "1,375", "Ice"]), decimal=",")
    assert_array_equal(result.data[0, :, 0], [1.125, 1.375, np.nan])


def test_single_precision_coordinates_mean_their_decimals():
    table = long_table(np.float32(0.1 * np.arange(6)))
    assert read_trajectories(table).dt == pytest.approx(0.1, rel=1e-12)


def test_a_header_that_pandas_left_among_the_cells():
    table = long_table(range(6))
    cells = pd.DataFrame([["Flume 3", None, None], list(table), *table.to_numpy()])
    assert_array_equal(read_trajectories(cells).data[0, :, 0], H)


@pytest.mark.parametrize(("first", "step"), [(0, 86400), (-20, 10), (-86400, 43200)])
def test_durations_as_pandas_holds_and_writes_them(tmp_path, first, step):
    table = long_table(pd.to_timedelta(first + step * np.arange(6), unit="s"))
    table.to_csv(tmp_path / "a.csv", index=False)
    for source in (table, tmp_path / "a.csv"):
        result = read_trajectories(source)
        assert result.dt == step
        assert_array_equal(result.data[0, :, 0], H)


@pytest.mark.parametrize(
    ("start", "step", "form"),
    [("2023-12-29", "D", "%d-%b"), ("1968-12-29", "D", "%d.%m.%y")],
)
@pytest.mark.parametrize("stated", [False, True])
def test_dates_that_come_round_again_are_refused(start, step, form, stated):
    table = long_table(pd.date_range(start, periods=6, freq=step).strftime(form))
    with pytest.raises(ValueError, match="date_format="):
        read_trajectories(table, date_format=form if stated else None)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("start", "step"), [("2023-10-01", "MS"), ("2020-01-01", "YS")])
def test_a_month_and_a_short_year_need_their_format(start, step):
    dates = pd.date_range(start, periods=6, freq=step)
    table = long_table(dates.strftime("%b-%y"))
    with pytest.raises((ValueError, UserWarning), match="date_format="):
        read_trajectories(table)
    result = read_trajectories(table, date_format="%b-%y")
    assert_array_equal(result.data[0, :, 0], H)
    assert_allclose(result.dt, (dates[1:] - dates[:-1]).total_seconds())


@pytest.mark.parametrize(
    ("name", "zone", "start"),
    [
        ("Pacific/Auckland", "Pacific/Auckland", "2024-09-28 11:00"),
        ("EST5EDT", "America/New_York", "2024-03-10 04:00"),
    ],
)
@pytest.mark.parametrize("column", ["tz", "where"])
def test_any_zone_of_the_database_is_used(column, name, zone, start):
    instants = pd.date_range(start, periods=6, freq="h", tz="UTC").tz_convert(zone)
    assert read_trajectories(long_table(instants.tz_localize(None), **{column: name})).dt == 3600


def test_a_zone_that_is_not_known_is_named():
    table = long_table(pd.date_range("2024", periods=6, freq="h"), tz="W. Europe Standard Time")
    with pytest.warns(UserWarning, match="time zone 'W. Europe"):
        assert read_trajectories(table).dt == 3600


@pytest.mark.parametrize("space", ["\u202f", "\u00a0"])
def test_any_space_before_am_and_pm(space):
    times = pd.date_range("2024-01-13 10:00", periods=6, freq="h")
    stamps = [f"{time:%m/%d/%Y, %I:%M:%S}{space}{time:%p}" for time in times]
    assert read_trajectories(long_table(stamps)).dt == 3600


@pytest.mark.parametrize("units", ["UTC;name;veh/km", "datetime;id;veh/km", "local time;km;1/m"])
def test_a_row_of_units_that_sound_like_axes(read_lines, units):
    rows = [
        f"2024-03-05 08:{i}0;{name};{H[i] + j}" for i in range(6) for j, name in enumerate("AB")
    ]
    lines = ["# export", "timestamp;detector;density", units, *rows]
    road = read_lines(lines, positions={"A": 0.0, "B": 1.2})
    assert_array_equal(road.data[0], H[:, None] + [0, 1])
    assert road.field_names == ["density"]
