import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fluxlearn.io import read_trajectories

U = np.random.default_rng(0).normal(size=(4, 5))
FRAME = pd.DataFrame(U, index=0.5 * np.arange(4), columns=0.25 * np.arange(5))
BARE = FRAME.to_csv(header=False, index=False, lineterminator="\n")


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **keywords):
        (tmp_path / "matrix.csv").write_text(text)
        return read_trajectories(tmp_path / "matrix.csv", **keywords)

    return write_and_read


def test_a_bare_matrix_is_never_guessed_at(read):
    with pytest.raises(ValueError, match="axes='xt' if rows are cells"):
        read(BARE)


@pytest.mark.parametrize("axes", ["xt", "x, time", ("x", "t"), ["cell", "Time"]])
def test_rows_as_cells(read, axes):
    result = read(BARE, axes=axes, variables="rho", dt=5)
    assert_array_equal(result.data, U.T[None])
    assert (result.dx, result.dt, result.field_names) == (None, 5, ["rho"])


@given(
    seed=st.integers(0, 2**32 - 1),
    shape=st.tuples(st.integers(2, 6), st.integers(2, 6)),
    separator=st.sampled_from([",", ";", "\t", " ", ", "]),
    title=st.sampled_from(["", "Density\n", "# 1 2 3\n", "Run 7 of 9\n\n"]),
)
def test_any_matrix_round_trips(tmp_path_factory, seed, shape, separator, title):
    rng = np.random.default_rng(seed)
    data = np.where(rng.random(shape) < 0.1, np.nan, rng.normal(size=shape))
    path = tmp_path_factory.mktemp("matrix") / "matrix.txt"
    np.savetxt(path, data, delimiter=separator, header=title, comments="")
    assert_array_equal(read_trajectories(path, axes="tx").data[0], data)


@pytest.mark.parametrize(
    "text",
    [
        "Density,,,,\ndx,0.25,,,\n,,,,\n" + BARE + ",,,,\n",
        BARE.replace("\n", "\n\n"),
        "a,b,c,d,e\n" + BARE,
        FRAME.set_axis([f"c{i}" for i in range(8, 13)], axis=1).iloc[:, ::-1].to_csv(index=False),
    ],
)
def test_titles_margins_and_names_are_not_data(read, text):
    assert_array_equal(read(text, axes="tx").data[0], U)


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        (FRAME.to_csv(), {"axes": "tx"}),
        (FRAME.to_csv(index_label="time (s)"), {}),
        (FRAME.T.to_csv(index_label="x\\t", sep=";", decimal=","), {}),
        (FRAME.iloc[[2, 0, 3, 1], ::-1].to_csv(index_label="t"), {}),
        (FRAME.add_prefix("x=").to_csv(index_label="t"), {}),
        (FRAME.to_csv(index_label="0"), {"axes": "tx", "labels": "both"}),
    ],
)
def test_labels_give_the_spacings(read, text, keywords):
    result = read(text, **keywords)
    assert_array_equal(result.data[0], U)
    assert (result.dx, result.dt) == (0.25, 0.5)


@pytest.mark.parametrize(
    ("text", "labels"), [(FRAME.to_csv(index=False), "top"), (FRAME.to_csv(header=False), "left")]
)
def test_a_side_that_looks_like_coordinates_must_be_declared(read, text, labels):
    with pytest.raises(ValueError, match="labels="):
        read(text, axes="tx")
    assert_array_equal(read(text, axes="tx", labels=labels).data[0], U)


def test_empty_margins_are_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="Empty columns"):
        result = read("".join(f",{line},\n" for line in BARE.split()), axes="tx")
    assert_array_equal(result.data[0], U)


def test_a_snapshot_of_numbered_fields_is_not_taken_for_frames(read):
    with pytest.raises(ValueError, match="not values of t"):
        read("x,q1,q2\n0,5,6\n1,7,8\n")


@pytest.mark.parametrize("gap", ["", "#N/A", "NaN"])
def test_a_gap_in_the_corner_is_data(read, gap):
    expected = U.copy()
    expected[0, 0] = np.nan
    assert_array_equal(read(gap + BARE[BARE.index(",") :], axes="tx").data[0], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n" + BARE, "line 1 has 2 cells"),
        (BARE + "1,2\n", "line 5 has 2 cells"),
        (BARE + ",,,,\n" + BARE, "line 5 is a row of empty cells"),
        ("1,oops,7,3,2\n" + BARE, "'oops' on line 1"),
        (FRAME.T.to_csv(index_label="x"), "contradicts"),
        ("0,0,5\n0,1,3\n1,0,9\n1,1,4\n", "long table"),
        ("Nothing here\n", "no table of numbers"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, axes="tx")
