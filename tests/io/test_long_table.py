import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn.io import read_trajectories

U = np.random.default_rng(0).normal(size=(3, 4)).round(4)
ROWS = [f"{0.5 * i},{0.25 * j},{U[i, j]}" for i in range(3) for j in range(4)]
TABLE = "\n".join(["t,x,u", *ROWS]) + "\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, saved_as="utf-8", **keywords):
        (tmp_path / "table.csv").write_bytes(text.encode(saved_as))
        return read_trajectories(tmp_path / "table.csv", **keywords)

    return write_and_read


def stamped(stamps):
    return "time;x;u\n" + "".join(f"{s};{x};{i}\n" for i, s in enumerate(stamps) for x in (0, 1))


FORMS = {
    "plain": TABLE,
    "windows": TABLE.replace("\n", "\r\n"),
    "old mac": TABLE.replace("\n", "\r"),
    "tabs": TABLE.replace(",", "\t"),
    "spaces": TABLE.replace(",", "   "),
    "comma and space": TABLE.replace(",", ", "),
    "decimal comma": TABLE.replace(",", ";").replace(".", ","),
    "decimal comma and spaces": TABLE.replace(",", " ").replace(".", ","),
    "quoted": "\n".join(
        ",".join(f'"{cell}"' for cell in line.replace(",", ";").replace(".", ",").split(";"))
        for line in TABLE.split()
    ),
    "fenced": f"```csv\n{TABLE}```\n",
    "sep line": "sep=;\n" + TABLE.replace(",", ";"),
    "title": "Flume 3, day 2\ntime,12:00\n\n" + TABLE,
    "numpy header": "# " + TABLE.replace(",", " "),
    "names with units": TABLE.replace("t,x,u", "Time (s), Position [m], u (m/s)"),
    "units row": TABLE.replace("t,x,u", "T,X,u\ns,m,m/s"),
    "empty rows": TABLE.replace("\n0.5,0.0", "\n\n,,\n0.5,0.0") + ",,\n",
    "totals": TABLE + "Total,,3.2\n",
    "trailing separator": TABLE.replace("\n", ",\n"),
    "pandas index": "\n".join([",t,x,u", *(f"{i},{row}" for i, row in enumerate(ROWS))]),
    "reversed rows": "\n".join(["t,x,u", *ROWS[::-1]]),
    "repeated header": "\n".join(["t,x,u", *ROWS[:4], "t,x,u", *ROWS[4:]]),
    "typographic minus": TABLE.replace("-", "\u2212"),
    "float noise": TABLE.replace("0.5,0.75", "0.5,0.7500000000000001"),
}


@pytest.mark.parametrize("form", FORMS)
def test_spreadsheet_forms_give_the_same_result(read, form):
    result = read(FORMS[form])
    assert_array_equal(result.data, U[None])
    assert (result.dx, result.dt, result.boundary, result.field_names) == (0.25, 0.5, "auto", ["u"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert_array_equal(read("Höhe über Grund\n" + TABLE, encoding).data, U[None])


def test_a_name_in_an_unknown_code_page_is_flagged(read):
    text = TABLE.replace("u", "поток")
    with pytest.warns(UserWarning, match="encoding="):
        read(text, "cp1251")
    assert read(text, "cp1251", encoding="cp1251").field_names == ["поток"]
    with pytest.warns(UserWarning, match="order of its runs"):
        read("\n".join(["run,t,x,u", *(f"утро,{row}" for row in ROWS)]), "cp1251")


@given(
    seed=st.integers(0, 2**32 - 1),
    shape=st.tuples(st.integers(1, 3), st.integers(2, 4), st.integers(2, 5), st.integers(1, 3)),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,", "|."]),
    dx=st.floats(1e-6, 1e6),
    dt=st.floats(1e-6, 1e6),
)
def test_any_table_round_trips_in_any_row_order(tmp_path_factory, seed, shape, marks, dx, dt):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=shape)
    rows = [[r, i * dt, j * dx, *data[r, i, j].tolist()] for r, i, j in np.ndindex(shape[:3])]
    lines = [marks[0].join(repr(v).replace(".", marks[1]) for v in row) for row in rows]
    header = marks[0].join(["run", "t", "x", *"abc"[: shape[3]]])
    path = tmp_path_factory.mktemp("table") / "table.txt"
    path.write_text("\n".join([header, *rng.permutation(lines)]))
    result = read_trajectories(path)
    assert_array_equal(result.data, data if shape[3] > 1 else data[..., 0])
    assert_allclose([result.dx, result.dt], [dx, dt], rtol=1e-12)


def test_absent_rows_and_empty_cells_are_nan(read):
    rows = [*ROWS[1:5], "0.5,0.25,", "0.5,0.5,#N/A", *ROWS[7:]]
    expected = U.copy()
    expected.flat[[0, 5, 6]] = np.nan
    assert_array_equal(read("\n".join(["t,x,u", *rows])).data[0], expected)


def test_a_dead_sensor_is_a_column_of_nan(read):
    text = "t,x,u\n" + "".join(f"{t},{x},{x}\n" for t in (0, 1) for x in (0, 2, 6, 8, 10))
    with pytest.warns(UserWarning, match="no rows"):
        result = read(text)
    assert_array_equal(result.data[0, 1], [0, 2, np.nan, 6, 8, 10])
    assert result.dx == 2


def test_runs_of_different_lengths_come_in_natural_order(read):
    times = {"day10": (7, 8), "day2": (0, 1, 3), "day1": (0, 1, 2)}
    rows = [f"{run},{t},{x},{t}" for run in times for t in times[run] for x in (0, 1)]
    result = read("\n".join(["run,t,x,u", *rows]))
    assert result.dt == 1
    for run, expected in zip(result.data, ([0, 1, 2], [0, 1, np.nan, 3], [7, 8]), strict=True):
        assert_array_equal(run[:, 0], expected)


def test_uneven_frames(read):
    assert_allclose(read(stamped([0, 0.01, 0.03, 0.07])).dt, [0.01, 0.02, 0.04])


def test_two_dimensions(read):
    rows = [f"{j / 2},{i},{t},{100 * t + 10 * i + j}" for t, i, j in np.ndindex(2, 3, 4)]
    result = read("\n".join(["y,x,t,h", *rows]))
    assert (result.data.shape, result.data[0, 1, 2, 3], result.dx) == ((1, 2, 3, 4), 123, (1, 0.5))


def test_names_can_be_given(read):
    text = "Zeit;Ort;a;T\n0;0;1;5\n0;2;2;6\n3;0;3;7\n3;2;4;8\n"
    result = read(text, coordinates={"t": "zeit", "x": "Ort"}, variables=["T", "a"])
    assert_array_equal(result.data[0, 1], [[7, 3], [8, 4]])
    assert (result.dx, result.dt, result.field_names) == (2, 3, ["T", "a"])


def test_a_column_of_words_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="note"):
        result = read("\n".join(["t,x,u,note", *(row + ",fine" for row in ROWS)]))
    assert_array_equal(result.data[0], U)


@pytest.mark.parametrize(
    ("stamps", "dt"),
    [
        (["2024-02-28T23:59:30", "2024-02-29 00:00:00"], 30),
        (["2024-03-31T01:30:00+01:00", "2024-03-31T03:30:00+02:00"], 3600),
        (["31.01.2024 23:00", "01.02.2024 01:00"], 7200),
        (["1/31/2024 11:00 PM", "2/1/2024 1:00 AM"], 7200),
        (["01/02/2024 10:00", "01/02/2024 10:05"], 300),
        (["31 Jan 2024", "1 Feb 2024"], 86400),
        (["09:59:59,5", "10:00:00"], 0.5),
        (["20240131235900", "20240201000000"], 60),
    ],
)
def test_timestamps_become_seconds(read, stamps, dt):
    result = read(stamped(stamps))
    assert result.dt == dt
    assert_array_equal(result.data[0, :, 0], [0, 1])


@pytest.mark.parametrize(
    ("text", "keywords", "dt"),
    [
        (stamped(["01/02/2024", "02/02/2024"]), {"date_format": "%d/%m/%Y"}, 86400),
        (stamped(["00:10", "00:20"]), {"date_format": "%M:%S"}, 10),
        (stamped(["0", "1,500"]), {"decimal": ","}, 1.5),
        (stamped(["0", "1.500"]), {"decimal": ","}, 1500),
    ],
)
def test_an_ambiguity_names_the_keyword_that_settles_it(read, text, keywords, dt):
    with pytest.raises(ValueError, match=f"{next(iter(keywords))}="):
        read(text)
    assert read(text, **keywords).dt == dt


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "0.0,0.0,1\n", "lines 2 and 14 have the same time"),
        (TABLE + "1.5,0.0,about 3\n", "'about 3' on line 14 is not a number"),
        (TABLE + "1.5,0.0,inf\n", "line 14 is infinite"),
        (TABLE + "1.5,0.0,1,5\n", "line 14 has 4 cells"),
        (TABLE + "1.5,0.0", "line 14 has 2 cells"),
        (TABLE + ",0.0,1\n", "line 14 has no 't'"),
        (TABLE + '1.5,0.0,"1\n', "never closed"),
        (TABLE.replace("0.0,0.0", "0.0,#DIV/0!"), "on line 2 is not a number"),
        ("t,x,u\n", "no rows"),
        ("time,x,T\n0,0,1\n", "could each be t"),
        (stamped(["23:59:50", "00:00:00"]), "midnight"),
        (stamped(["2024-01-01T00:00Z", "2024-01-01T01:00"]), "time zone"),
        (stamped(["2024-01-01", "soon"]), "'soon' on line 4"),
        (stamped(["0.25", "0,75"]), "decimal mark"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "stamps", "keywords"),
    [
        ("Date;Time", ["2024-05-01;23:45:00", "2024-05-02;00:00:00"], {}),
        ("Time;Date", ["23:45;31.01.2024", "24:00;31.01.2024"], {}),
        ("Date;Time", ["20240501;11:45 PM", "20240502;12:00 AM"], {"coordinates": {"t": "Time"}}),
        ("Date;Time", ["01/02/24;23:45", "02/02/24;00:00"], {"date_format": "%d/%m/%y"}),
        ("Date;Time", ["01/02/24;23:45", "02/02/24;00:00"], {"date_format": "%d/%m/%y %H:%M"}),
    ],
)
@pytest.mark.parametrize("separator", [";", "\t"])
def test_the_date_and_the_time_in_two_columns(read, header, stamps, keywords, separator):
    result = read(stamped(stamps).replace("time", header).replace(";", separator), **keywords)
    assert (result.dt, result.field_names) == (900, ["u"])
    assert_array_equal(result.data[0, :, 0], [0, 1])


def test_the_date_and_the_time_between_blanks(read):
    text = stamped(["2024-05-01 23:45", "2024-05-02 00:00"]).replace("time", "date time")
    assert read(text.replace(";", " ")).dt == 900


def test_serial_dates_are_named(read):
    with pytest.warns(UserWarning, match="dt is in days"):
        assert read(stamped(45425 + np.arange(3) / 96)).dt == pytest.approx(1 / 96)


def test_headings_in_two_units_of_length(read):
    rows = [f"{t},{2 * i},{500 * j},1" for t, i, j in np.ndindex(2, 2, 2)]
    with pytest.warns(UserWarning, match="both in metres"):
        assert read("\n".join(["t,x (km),y [m],h", *rows])).dx == (2000, 500)
