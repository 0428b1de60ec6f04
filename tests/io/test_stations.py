"""Uneven cells, stations known by their identifiers, and tracks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fluxlearn.io import read_trajectories

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
U = np.random.default_rng(0).normal(size=(5, 4)).round(4)
# Rounded, an even grid would look like this.
KM = [0, 9, 17, 27]
NUMBERS, WORDS = [300, 100, 400, 200], ["Weir", "Bridge 2", "Mill", "A7"]


def table(header, *columns):
    rows = (",".join(map(str, [*(c[j] for c in columns), i, U[i, j]])) for i, j in np.ndindex(5, 4))
    return [f"{header},time,q", *rows]


def at(identifiers, places=KM):
    return dict(zip(identifiers, places, strict=True))


def assert_is_the_river(result):
    assert_array_equal(result.data[0], U)
    assert_array_equal(result.positions, KM)
    assert (result.dx, result.dt) == (None, 1)


@pytest.mark.parametrize("name", ["ID", "Station ID", "detector", "loop_sensor_no", "Gauge"])
@pytest.mark.parametrize("identifiers", [NUMBERS, WORDS])
def test_identifiers_need_positions(read_lines, name, identifiers):
    lines = table(name, identifiers)
    for keywords in ({}, {"axes": "tx"}, {"coordinates": {"x": name}}):
        with pytest.raises(ValueError, match=f"{name}.*positions=.*{identifiers[0]}"):
            read_lines(lines, **keywords)
    assert_is_the_river(read_lines(lines, positions=at(identifiers) | {"elsewhere": 50}))


def test_identifiers_under_another_name(read_lines):
    assert_is_the_river(read_lines(table("location", WORDS), positions=at(WORDS)))
    lines = table("Pegel", ["007", "8.0", "9", "bru\u0308cke"])
    assert_is_the_river(
        read_lines(lines, coordinates={"x": "Pegel"}, positions=at([7, 8, 9, "Brücke"]))
    )


@pytest.mark.parametrize("identifiers", [NUMBERS, WORDS])
def test_identifiers_beside_positions_are_not_a_field(read_lines, identifiers):
    assert_is_the_river(read_lines(table("detector,x", identifiers, KM)))


def test_evenly_placed_stations_give_dx(read_lines):
    result = read_lines(table("gauge", NUMBERS), positions=at(NUMBERS, [6, 4, 2, 0]))
    assert_array_equal(result.data[0], U[:, ::-1])
    assert (result.dx, result.positions) == (2, None)


def test_a_column_for_each_station(read_lines):
    lines = [",".join(map(str, row)) for row in [["time", *WORDS], *np.c_[range(5), U].tolist()]]
    with pytest.raises(ValueError, match="positions="):
        read_lines(lines)
    assert_is_the_river(read_lines(lines, positions=at(WORDS)))


def test_long_numbers_over_the_columns_may_be_identifiers(read_lines):
    with pytest.warns(UserWarning, match="positions="):
        read_lines(["time,100000,200000", "0,1.5,2.5", "1,3.5,4.5"])


def test_a_run_that_lacks_a_station_has_a_gap_there(read_lines):
    header, *rows = table("gauge", WORDS)
    lines = [f"run,{header}", *(f"{r},{row}" for r in "ab" for row in rows)]
    result = read_lines([row for row in lines if "b,Mill" not in row], positions=at(WORDS))
    assert_array_equal(result.data, [U, U * [1, 1, np.nan, 1]])


@pytest.mark.parametrize(
    ("header", "keywords", "message"),
    [
        ("gauge", {"positions": {"Dam": 0}}, "names none of .*'Weir'"),
        ("gauge", {"positions": at(WORDS, [0, 1, 1, 2])}, "both Bridge 2 and Mill at 1"),
        ("gauge", {"positions": at(WORDS, [0, 1, np.nan, 2])}, "finite"),
        ("gauge", {"positions": KM}, "must be a dict"),
        ("gauge", {"positions": at(WORDS), "dx": 1}, "only one"),
    ],
)
def test_wrong_positions_are_named(read_lines, header, keywords, message):
    with pytest.raises(ValueError, match=message):
        read_lines(table(header, WORDS), **keywords)


def test_uneven_coordinates_are_positions(tmp_path, read_lines):
    assert_is_the_river(read_lines(table("x", KM)))
    for name, x in {"a": KM[::-1], "b": [0, 2, 17, 27]}.items():
        np.savez(tmp_path / name, u=U[:, ::-1], x=x, t=np.arange(5))
    assert_is_the_river(read_trajectories(tmp_path / "a.npz"))
    with pytest.raises(ValueError, match="different positions"):
        read_trajectories([tmp_path / "a.npz", tmp_path / "b.npz"])
    with pytest.raises(ValueError, match="shows none"):
        read_trajectories(tmp_path / "a.npz", positions=at(WORDS))


def test_an_uneven_plane_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", u=np.ones((2, 4, 3)), t=[0, 1], x=[0, 1, 3, 7], y=[0, 1, 2])
    with pytest.raises(ValueError, match="non-uniform"):
        read_trajectories(tmp_path / "a.npz")


PERSON, FRAME = (index.ravel() for index in np.indices((6, 60)))
ANGLE = 0.7 * PERSON + 0.021 * FRAME
TRACKS = np.c_[PERSON, FRAME + PERSON, 2 * np.cos(ANGLE), 2 * np.sin(ANGLE)]


@pytest.mark.parametrize(
    ("header", "columns", "keywords"),
    [
        ("id frame x/m y/m", TRACKS, {}),
        ("id frame x/m y/m", TRACKS, {"coordinates": {"run": "id"}}),
        ("vehicle t x v", np.c_[PERSON, FRAME, (PERSON + FRAME) % 8, PERSON], {}),
        ("person time s v", TRACKS, {}),
        ("who t x v", TRACKS, {}),
        ("a b c d", TRACKS, {"axes": "tx"}),
        ("", TRACKS, {}),
        ("", TRACKS[:, [1, 0, 2]], {"axes": "tx", "labels": "none"}),
        ("", np.random.default_rng(0).permutation(TRACKS), {"axes": "xt"}),
    ],
)
def test_tracks_are_refused_as_such(tmp_path, header, columns, keywords):
    np.savetxt(tmp_path / "a.txt", columns, "%g", header=header)
    with pytest.raises(ValueError, match="bin_tracks") as caught:
        read_trajectories(tmp_path / "a.txt", **keywords)
    assert "axes=" not in str(caught.value)


def test_tracks_in_an_array_are_refused_as_such(tmp_path):
    np.save(tmp_path / "a.npy", TRACKS)
    with pytest.raises(ValueError, match="bin_tracks"):
        read_trajectories(tmp_path / "a.npy", axes="tx")


def test_fields_that_are_named_like_identifiers_stay_fields(read_lines):
    rows = [f"{i},{j},{(i + j) % 5},{U[i, j]}" for i, j in np.ndindex(5, 4)]
    assert read_lines(["t,x,car,gauge", *rows]).field_names == ["car", "gauge"]


def test_a_matrix_of_counts_is_not_taken_for_tracks(tmp_path):
    for seed in range(30):
        counts = np.random.default_rng(seed).poisson(1 + seed % 5, (12 + seed, 5))
        np.save(tmp_path / "a.npy", counts)
        assert_array_equal(read_trajectories(tmp_path / "a.npy", axes="tx").data[0], counts)


def test_columns_of_two_levels_may_hold_units():
    columns = pd.MultiIndex.from_product([WORDS, ["m3/s"]])
    wide = pd.DataFrame(U, pd.Index(range(5), name="time"), columns)
    assert_is_the_river(read_trajectories(wide, positions=at(WORDS)))


@pytest.mark.parametrize(
    "header",
    [
        ["time,Weir,Bridge 2,Mill,A7", "s,m,m,cm,m"],
        ["time,Weir (m),Bridge 2 (m),Mill [cm],A7 (m)"],
    ],
)
def test_stations_in_different_units_are_noted(read_lines, header):
    rows = [",".join(map(str, [i, *U[i]])) for i in range(5)]
    with pytest.warns(UserWarning, match="both 'm' and 'cm' for the stations"):
        read_lines([*header, *rows], positions=at(WORDS))
    read_lines([*(line.replace("cm", "m") for line in header), *rows], positions=at(WORDS))


def test_a_heading_over_two_fields_is_noted(tmp_path):
    hours = pd.date_range("2024-06-01", periods=5, freq="h")
    both = {name: pd.DataFrame({"Q": q, "h": q}, hours) for name, q in zip(WORDS, U.T, strict=True)}
    pd.concat(both, axis=1).to_excel(tmp_path / "a.xlsx")
    with pytest.warns(UserWarning, match="only the first is read"):
        read_trajectories(tmp_path / "a.xlsx", positions=at(WORDS))


def test_dates_that_look_like_numbers_are_noted(read_lines):
    days = pd.date_range("2024-01-29", periods=5).strftime("%d%m%Y")
    rows = [",".join(map(str, [day, *row])) for day, row in zip(days, U, strict=True)]
    lines = [",".join(["date", *WORDS]), *rows]
    with pytest.warns(UserWarning, match="date_format="):
        read_lines(lines, positions=at(WORDS))
    assert_array_equal(read_lines(lines, positions=at(WORDS), date_format="%d%m%Y").data[0], U)
