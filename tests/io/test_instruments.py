"""Tables as gauges, detectors and loggers write them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn.io import read_trajectories

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
PLACES = {"weir": 0.0, "mill": 2.0, "ford": 5.0}
Q = RNG.uniform(20, 90, (RNG.integers(12, 18), 3)).round(2)
# They pass midnight, the end of a month, and the start of summer time in Europe.
TIMES = [datetime(2024, 3, 31, 0, tzinfo=UTC) + timedelta(hours=i - 3) for i in range(len(Q))]
PLAIN = [f"{t:%Y-%m-%d %H:%M}" for t in TIMES]
BERLIN = [t.astimezone(ZoneInfo("Europe/Berlin")) for t in TIMES]


def block(j, form="{gauge},{t},{q}", times=PLAIN):
    gauge = list(PLACES)[j]
    return [form.format(gauge=gauge, t=t, q=Q[i, j], i=i, j=j) for i, t in enumerate(times)]


def table(header, form="{gauge},{t},{q}", times=PLAIN):
    return [header, *(row for j in range(3) for row in block(j, form, times))]


def check(result, values=Q, dt=3600):
    assert_array_equal(result.data, values[None])
    assert_allclose(result.dt, dt)
    assert_array_equal(result.positions, list(PLACES.values()))


@pytest.mark.parametrize(
    ("above", "form"),
    [
        (["gauge,time,Q"], "{gauge},{t},{q}"),
        (["", "Station {j} of 3,,", "gauge,time,Q", ",UTC,m3/s"], "{gauge},{t},{q}"),
        (['"TOA5","{gauge}","CR1000","812"', "gauge,time,Q"], "{gauge},{t},{q}"),
        (["# gauge,time,Q"], "{gauge},{t},{q}"),
        (["# Site {j}", "site_no\tdatetime\t699{j}_00060", "15s\t20d\t14n"], "{gauge}\t{t}\t{q}"),
        (["Gauge: {gauge}", "time,Q"], "{t},{q}"),
        (["# Station name = {gauge}", "# 3 readings lost", "time,Q"], "{t},{q}"),
        (["{gauge},", "time,Q"], "{t},{q}"),
        (["time,{gauge}"], "{t},{q}"),
    ],
)
def test_a_header_above_each_station(read_lines, above, form):
    lines = []
    for j, gauge in enumerate(PLACES):
        lines += [*(line.format(gauge=gauge, j=j) for line in above), *block(j, form)]
    check(read_lines(lines, positions=PLACES))
    assert_array_equal(read_lines(lines, positions={"ford": 1, "mill": 0}).data[0], Q[:, 1:])


def test_headers_that_differ(read_lines):
    lines = ["gauge,time,Q", *block(0), *block(1)]
    check(read_lines([*lines, "q,Gauge,Time", *block(2, "{q},{gauge},{t}")], positions=PLACES))
    with pytest.warns(UserWarning, match=r"Only some headers.*\['Q', 'flow'\]"):
        read_lines([*lines, "gauge,time,flow", *block(2)], positions=PLACES)


@pytest.mark.parametrize(
    ("header", "form", "positions"),
    [
        ("gauge,time,Q", "{gauge},{t},{q}", PLACES),
        ("time,Q", "{t},{q}", PLACES),
        ("time,{gauge}", "{t},{q}", PLACES),
        ("time,x,Q", "{t},{x},{q}", None),
    ],
)
def test_a_file_for_each_station_is_one_recording(tmp_path, header, form, positions):
    expected = Q.copy()
    for j, (gauge, x) in enumerate(PLACES.items()):
        # Each gauge was started at its own time.
        rows, expected[:j, j] = block(j, form.replace("{x}", str(x)))[j:], np.nan
        (tmp_path / f"{gauge}.csv").write_text("\n".join([header.format(gauge=gauge), *rows]))
    paths = sorted(tmp_path.iterdir())
    check(read_trajectories(paths, positions=positions), expected)
    if positions:
        two = read_trajectories(paths, positions={"weir": 0, "mill": 2})
        assert_array_equal(two.data[0], expected[:, :2])


def test_files_of_the_same_stations_are_runs():
    frame = pd.DataFrame(Q, pd.to_datetime(PLAIN), list(PLACES))
    runs = read_trajectories([frame, frame.drop(columns="mill")], positions=PLACES)
    assert_array_equal(runs.data, [Q, Q * [1, np.nan, 1]])


@pytest.mark.parametrize("name", ["Samples", "sample", "Batch"])
@pytest.mark.parametrize("count", ["3{j}", "{j}{i}", "{i}"])
def test_a_count_of_samples_is_not_the_run(read_lines, name, count):
    lines = table(f"gauge,time,{name},Q", "{gauge},{t}," + count + ",{q}")
    check(read_lines(lines, positions=PLACES, variables="Q"))
    with pytest.warns(UserWarning, match=f"{name}.*left out"):
        check(read_lines(lines, positions=PLACES))


def test_samples_that_share_their_times_are_runs(read_lines):
    header, *rows = table("gauge,time,Q")
    lines = [f"sample,{header}", *(f"{run},{row}" for run in (1, 2) for row in rows)]
    assert_array_equal(read_lines(lines, positions=PLACES).data, [Q, Q])


@pytest.mark.parametrize(
    ("names", "end", "keywords"),
    [
        ("begin,end", 60, {}),
        ("from,to", 59, {}),
        ("time,t_end (s)", 59, {}),
        ("von,bis", 59, {"coordinates": {"t": "von"}}),
    ],
)
def test_the_end_of_an_interval_is_not_a_field(read_lines, names, end, keywords):
    intervals = [f"{60 * i},{60 * i + end}" for i in range(len(Q))]
    with pytest.warns(UserWarning, match="restate a time"):
        result = read_lines(
            table(f"gauge,{names},Q", times=intervals), positions=PLACES, **keywords
        )
    check(result, dt=60)


@pytest.mark.parametrize(
    ("names", "form"),
    [
        ("TIMESTAMP_START,TIMESTAMP_END", "%Y%m%d%H00,%Y%m%d%H59"),
        ("Date,From,To", "%Y-%m-%d,%H:00,%H:59"),
        ("Date,Start time,End time", "%Y-%m-%d,%H:00,%H:59"),
    ],
)
def test_the_end_of_an_interval_as_a_timestamp(read_lines, names, form):
    lines = table(f"gauge,{names},Q", times=[t.strftime(form) for t in TIMES])
    with pytest.warns(UserWarning, match=f"{names.split(',')[-1]}.*left out"):
        check(read_lines(lines, positions=PLACES))


def test_a_field_that_is_named_like_an_end_stays_a_field(read_lines):
    lines = table("gauge,time,Q,T_o", "{gauge},{t},{q},{q}")
    assert read_lines(lines, positions=PLACES).field_names == ["Q", "T_o"]


@pytest.mark.parametrize(
    ("names", "form"),
    [
        ("datetime,tz_cd", "%Y-%m-%d %H:%M,%Z"),
        ("date,time,zone", "%d.%m.%Y,%H:%M,%Z"),
        ("time,utc_offset", "%Y%m%d%H,%z"),
        ("time,shift", "%Y-%m-%d %H:%M,%z"),
        ("time,timezone", "%Y-%m-%d %H:%M,Europe/Berlin"),
        ("time", "%Y-%m-%d %H:%M %Z"),
        ("time", "%Y-%m-%d %H:%M UTC%z"),
        ("time", "%Y-%m-%dT%H:%M%z[Europe/Berlin]"),
        ("time", "%Y%m%dT%H%M%z"),
        ("time", "%a %b %d %Y %H:%M:%S GMT%z (Central European Time)"),
        ("time", "%a %b %d %H:%M:%S %Z %Y"),
    ],
)
def test_the_zone_is_part_of_the_time(read_lines, names, form):
    times = [t.strftime(form) for t in BERLIN]
    check(read_lines(table(f"gauge,{names},Q", times=times), positions=PLACES))


@pytest.mark.parametrize("zones", [("IST", "IDT"), ("-300", "-240"), ("", "UTC")])
def test_zones_that_are_not_understood_are_refused(read_lines, zones):
    times = [f"{t},{zones[i > 3]}" for i, t in enumerate(PLAIN)]
    with pytest.raises(ValueError, match="time zone"):
        read_lines(table("gauge,time,tz,Q", times=times), positions=PLACES)


@pytest.mark.parametrize(
    ("names", "form", "keywords"),
    [
        ("time", "%Y-%m-%d {:02}:00", {}),
        ("time", "%Y-%m-%dT{:02}:00:00Z", {}),
        ("time", "%m/%d/%Y {}:00", {"date_format": "%m/%d/%Y %H:%M"}),
        ("time", "%Y%m%d{:02}", {}),
        ("time", "%Y%m%d{:02}00", {}),
        ("date,hour", "%Y-%m-%d,{}", {}),
        ("year,month,day,hour,minute", "%Y,%m,%d,{},0", {}),
    ],
)
@pytest.mark.parametrize("first_hour", [0, 1])
def test_hours_run_from_0_or_up_to_24(read_lines, names, form, keywords, first_hour):
    earlier = [t - timedelta(hours=first_hour) for t in TIMES]
    times = [t.strftime(form.format(t.hour + first_hour)) for t in earlier]
    check(read_lines(table(f"gauge,{names},Q", times=times), positions=PLACES, **keywords))


def test_digits_that_may_be_a_time_of_day_are_named(read_lines):
    lines = table("gauge,time,Q", times=["0930", "0945", "1000", "1015"])
    with pytest.warns(UserWarning, match="date_format='%H%M'"):
        read_lines(lines, positions=PLACES)
    check(read_lines(lines, positions=PLACES, date_format="%H%M"), Q[:4], 900)


@pytest.mark.parametrize(
    "header",
    [
        ['"TOA5","Flume","812"', "TIMESTAMP,RECORD,Volts,ford,mill,weir", "TS,RN,V,cm,cm,cm"],
        [",RECORD,Status,ford,mill,weir"],
        ["Date Time,n,weir (flag),Ford (cm),Mill (cm),weir", ",,Min,Avg,Avg,Avg"],
    ],
)
def test_a_loggers_table_with_a_column_for_each_sensor(read_lines, header):
    rows = [",".join(map(str, [f'"{t}"', i, "ok", *Q[i, ::-1]])) for i, t in enumerate(PLAIN)]
    result = read_lines([*header, *rows], positions=PLACES, variables="level")
    check(result)
    assert result.field_names == ["level"]


@pytest.mark.parametrize("word", ["Ice", "***", "E04", "#DIV/0!", "no data"])
@pytest.mark.parametrize("wide", [False, True])
def test_a_status_word_is_a_gap(read_lines, word, wide):
    gaps = np.random.default_rng(len(word)).random(Q.shape) < 0.2
    gaps[0] = gaps[-1] = True
    cells = pd.DataFrame(np.where(gaps, word, Q), pd.Index(PLAIN, name="time"), list(PLACES))
    cells = cells if wide else cells.rename_axis(columns="gauge").stack().rename("Q")
    with pytest.warns(UserWarning, match="Words in place of readings"):
        result = read_lines(cells.to_csv().splitlines(), positions=PLACES)
    check(result, np.where(gaps, np.nan, Q))


def test_a_misspelt_station_is_not_dropped_in_silence(read_lines):
    lines = table("gauge,time,Q")
    with pytest.warns(UserWarning, match="'wier'.*misspelt"):
        read_lines([lines[0], lines[1].replace("weir", "wier"), *lines[2:]], positions=PLACES)
    with pytest.warns(UserWarning, match="'frod'.*'ford'"):
        read_lines(lines, positions={"weir": 0, "mill": 1, "frod": 2})


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shared", [False, True])
def test_readings_that_are_slightly_late_are_on_time(seed, shared):
    rng = np.random.default_rng(seed)
    step, late = rng.choice([60, 300, 900]), rng.integers(-1, 3, (len(Q), 1 if shared else 3))
    seconds = np.broadcast_to(step * np.arange(len(Q))[:, None] + late, Q.shape)
    rows = {"time": pd.to_datetime(seconds.ravel(), unit="s"), "gauge": [*PLACES] * len(Q)}
    with pytest.warns(UserWarning, match="early or late"):
        check(read_trajectories(pd.DataFrame(rows).assign(Q=Q.ravel()), positions=PLACES), dt=step)


def test_sensors_that_take_turns_keep_their_own_times(read_lines):
    rows = [
        f"{gauge},{30 * i + 10 * j},{Q[i, j]}" for j, gauge in enumerate(PLACES) for i in range(9)
    ]
    with pytest.warns(UserWarning, match="no rows"):
        result = read_lines(["gauge,time,Q", *rows], positions=PLACES)
    expected = np.where(np.eye(3, dtype=bool), Q[:9, None], np.nan)
    check(result, expected.reshape(-1, 3), dt=10)


def test_a_solvers_slightly_uneven_frames_stay_uneven(read_lines):
    steps = np.random.default_rng(0).uniform(0.98, 1.02, len(Q)).round(4)
    check(read_lines(table("gauge,t,Q", times=steps.cumsum()), positions=PLACES), dt=steps[1:])


WIDE = pd.DataFrame(Q, pd.DatetimeIndex(BERLIN), list(PLACES))
LONG = WIDE.rename_axis(index="time", columns="gauge").stack().to_frame("Q")
FRAMES = {
    "wide": WIDE,
    "wide with a column of times": WIDE.reset_index(names="time"),
    "wide with durations": WIDE.set_axis(WIDE.index - WIDE.index[0]),
    "stations as rows": WIDE.T.rename_axis("gauge"),
    "two levels of rows": LONG,
    "two levels of columns": LONG.unstack(),
    "long": LONG.reset_index(),
    "shuffled": LONG.reset_index().sample(frac=1, random_state=0),
    "other types": LONG.reset_index().astype({"gauge": "category", "Q": "Float64"}),
}


@pytest.mark.parametrize("form", FRAMES)
def test_a_dataframe_is_read_and_left_alone(form):
    frame = FRAMES[form].copy()
    check(read_trajectories(frame, positions=PLACES))
    pd.testing.assert_frame_equal(frame, FRAMES[form])


def test_a_dataframe_of_text_takes_a_decimal_mark():
    frame = pd.DataFrame({"t": [0, 0, 0.5, 0.5], "x": [0, 1, 0, 1], "u": ["1,250"] * 4})
    result = read_trajectories(frame, decimal=",")
    assert (result.data[0].tolist(), result.dt) == ([[1.25, 1.25]] * 2, 0.5)


def test_the_default_labels_of_a_dataframe_are_no_coordinates():
    result = read_trajectories(pd.DataFrame(Q), axes="tx")
    assert_array_equal(result.data[0], Q)
    assert (result.dx, result.dt) == (None, None)


@pytest.mark.parametrize("form", ["wide", "two levels of rows", "other types"])
def test_parquet(tmp_path, form):
    pytest.importorskip("pyarrow")
    FRAMES[form].to_parquet(tmp_path / "river.parquet")
    check(read_trajectories(tmp_path / "river.parquet", positions=PLACES))
