"""Output as solvers lay it out."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn.io import read_trajectories
from fluxlearn.trajectories import for_training

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
U = np.random.default_rng(0).normal(size=(5, 8)).round(4)
X, T = np.arange(8) / 8, 10 * np.arange(5)
SINCE_START = {"units": "seconds since start"}
DATES = pd.Timestamp("2024-02-29 23:59:40") + pd.to_timedelta(T, unit="s")


def run(times=T):
    return xr.Dataset({"u": (("time", "x"), U)}, {"time": times, "x": X})


FRAME_WRITERS = {
    "axis.nc": lambda path, i: run().isel(time=[i]).to_netcdf(path),
    "scalar.nc": lambda path, i: run().isel(time=i).to_netcdf(path),
    "dates.nc": lambda path, i: run(DATES).isel(time=[i]).to_netcdf(path),
    "date.nc": lambda path, i: run(DATES).isel(time=i).to_netcdf(path),
    "start.nc": lambda path, i: run(("time", T, SINCE_START)).isel(time=[i]).to_netcdf(path),
    "a.npz": lambda path, i: np.savez(path, u=U[i], x=X, t=T[i]),
    "a.csv": lambda path, i: run(DATES).isel(time=[i]).to_dataframe().to_csv(path),
}


@pytest.mark.parametrize("name", FRAME_WRITERS)
def test_a_file_for_each_frame_is_one_run(tmp_path, name):
    paths = [tmp_path / f"{i}{name}" for i in range(5)]
    for i, path in enumerate(paths):
        FRAME_WRITERS[name](path, i)
    result = read_trajectories([paths[i] for i in (3, 0, 4, 1, 2)])
    assert_array_equal(result.data, U[None])
    assert (result.dx, result.dt, result.field_names) == (1 / 8, 10, ["u"])


def test_a_file_for_each_frame_of_a_plane(tmp_path):
    for i in range(3):
        np.savez(tmp_path / f"{i}.npz", h=U + i, x=X, y=np.arange(5.0), time=i / 2)
    result = read_trajectories(sorted(tmp_path.iterdir()))
    assert_array_equal(result.data[0], U.T + np.arange(3)[:, None, None])
    assert (result.dx, result.dt) == ((1 / 8, 1), 0.5)


def test_a_final_time_beside_a_recording_makes_no_frame(tmp_path):
    np.savez(tmp_path / "a.npz", u=U, last=U[-1], x=X, T=40.0)
    assert_array_equal(read_trajectories(tmp_path / "a.npz", axes="tx").data[0], U)


@pytest.mark.parametrize("flat", ["x", "y"])
def test_a_line_that_is_stored_as_a_plane_of_one_cell(tmp_path, flat):
    line = run().rename(x="y") if flat == "x" else run()
    plane = line.expand_dims({flat: [0.5]}, axis=1)
    plane.to_netcdf(tmp_path / "a.nc")
    for source in (tmp_path / "a.nc", plane.to_dataframe()):
        result = read_trajectories(source)
        assert_array_equal(result.data, U[None])
        assert result.dx == 1 / 8


def test_runs_with_their_own_times_carry_them(tmp_path):
    intervals = np.random.default_rng(0).uniform(0.6, 1.4, (3, 4))
    for i, own in enumerate(intervals):
        np.savez(tmp_path / f"{i}.npz", u=U + i, x=X, t=np.cumsum([0, *own]))
    with pytest.warns(UserWarning, match="xarray"):
        runs = read_trajectories(sorted(tmp_path.iterdir()))
    data, layout = for_training(runs.data, None, runs.dx, runs.dt, runs.field_names)
    assert_allclose(data.intervals, intervals)
    assert_array_equal([start.read(0, 5)[..., 0] for start in data.starts], [U, U + 1, U + 2])
    assert layout.dx == (1 / 8,)


@pytest.mark.parametrize(
    ("arrays", "role", "name"),
    [
        ({"ts": T * 1.0, "dt": 0.4, "x": X}, "t", "ts"),
        ({"ts": T, "dt": 0.4, "x": X}, "t", "ts"),
        ({"mesh": X, "dx": 0.01, "t": T}, "x", "mesh"),
    ],
)
def test_the_solvers_own_spacing_is_doubted(tmp_path, arrays, role, name):
    np.savez(tmp_path / "a.npz", u=U, **arrays)
    with pytest.warns(UserWarning, match=f"coordinates={{'{role}': '{name}'}}"):
        read_trajectories(tmp_path / "a.npz", axes="tx")
    result = read_trajectories(tmp_path / "a.npz", coordinates={role: name})
    assert (result.dx, result.dt) == (1 / 8, 10)


def test_a_mesh_shows_which_axis_of_a_square_is_x(tmp_path):
    xx, yy = np.meshgrid(X, 2 * X)
    np.savez(tmp_path / "a.npz", u=xx + 10 * yy + T[:, None, None], x=xx, y=yy, t=T)
    with pytest.warns(UserWarning, match="meshgrid"):
        read_trajectories(tmp_path / "a.npz", axes="txy")
    for axes in (None, "tyx"):
        plane = read_trajectories(tmp_path / "a.npz", axes=axes)
        assert_allclose(plane.data[0, 0], X[:, None] + 20 * X)
        assert plane.dx == (1 / 8, 1 / 4)


def frame_files(folder, entries):
    paths = [folder / f"{i}.npz" for i in range(5)]
    for i, path in enumerate(paths):
        np.savez(path, **entries(i))
    return paths


@pytest.mark.parametrize(
    "entries",
    [
        lambda i: {"x": X, "t": T[i], "step": 100 * i},
        lambda i: {"x": X, "time": T[i], "timestep": [3, 5, 1, 4, 2][i] / 100},
        lambda i: {"x": X, "t": T[i], "timestamp": 1.7e9 + 3.3 * i, "T": 40.0},
        lambda i: {"dx": 1 / 8, "t": T[i]},
        lambda i: {"x": np.arange(9) / 8, "t": T[i]},
    ],
)
def test_a_frame_finds_its_time_and_cells_as_a_recording_does(tmp_path, entries):
    result = read_trajectories(frame_files(tmp_path, lambda i: {"u": U[i], **entries(i)}))
    assert_array_equal(result.data, U[None])
    assert (result.dx, result.dt) == (1 / 8, 10)


def test_a_frame_may_have_its_time_in_an_attribute(tmp_path):
    for i in range(5):
        with h5py.File(tmp_path / f"{i}.h5", "w") as file:
            file.update(u=U[i], x=X)
            file.attrs["time"] = T[i]
    result = read_trajectories(sorted(tmp_path.iterdir()))
    assert_array_equal(result.data, U[None])
    assert result.dt == 10


def test_frames_of_several_fields(tmp_path):
    both = np.stack([U, U + 1], axis=-1)
    paths = frame_files(tmp_path, lambda i: {"rho": U[i], "T": U[i] + 1, "x": X, "time": T[i]})
    assert_array_equal(read_trajectories(paths).data[0], both)
    assert_array_equal(read_trajectories(paths, variables="rho").data[0], U)
    paths = frame_files(tmp_path, lambda i: {"q": both[i].T, "x": X, "t": T[i]})
    with pytest.raises(ValueError, match="'tfx'"):
        read_trajectories(paths)
    assert_array_equal(read_trajectories(paths, axes="tfx").data[0], both)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (lambda i: {"x": X + i / 4, "t": T[i]}, "different grids"),
        (lambda i: {"x": X, "t": T[min(i, 3)]}, "several have the time 30"),
    ],
)
def test_frames_that_are_not_of_one_run_are_refused(tmp_path, entries, message):
    with pytest.raises(ValueError, match=message):
        read_trajectories(frame_files(tmp_path, lambda i: {"u": U[i], **entries(i)}))


def test_square_recordings_with_a_final_time_are_no_frames(tmp_path):
    square = np.outer(X, X + 1)
    paths = frame_files(tmp_path, lambda i: {"u": square, "x": X, "y": X, "T": 2.0, "dt": 0.5})
    assert_array_equal(read_trajectories(paths, axes="tx").data, [square] * 5)


def test_a_counter_counts_the_stored_spacing(tmp_path):
    np.savez(tmp_path / "a.npz", u=U, cell=np.arange(8), dx=1 / 8, step=20 * np.arange(5), dt=0.5)
    with pytest.warns(UserWarning, match="is taken to count"):
        result = read_trajectories(tmp_path / "a.npz")
    assert (result.dx, result.dt) == (1 / 8, 10)


def test_times_for_each_run_put_the_solvers_step_in_doubt(tmp_path):
    np.savez(tmp_path / "a.npz", u=[U, U], x=X, dt=0.001, t=[T, 2 * T])
    with pytest.warns(UserWarning, match="a file of its own"):
        read_trajectories(tmp_path / "a.npz", axes="ntx", variables="u")
    assert read_trajectories(tmp_path / "a.npz", axes="ntx", variables="u", dt=10).dt == 10


def test_a_mesh_does_not_overrule_the_layout_of_a_saved_data_set(tmp_path):
    data = np.random.default_rng(0).normal(size=(1, 5, 8, 8))
    xx, yy = np.meshgrid(X, X)
    np.savez(tmp_path / "a.npz", data=data, dx=[1 / 8, 1 / 8], dt=10, x=xx, y=yy, t=T)
    with pytest.warns(UserWarning, match="meshgrid"):
        assert_array_equal(read_trajectories(tmp_path / "a.npz").data, data)


@pytest.mark.parametrize("model", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("attribute", ["title", "mode", "variables", "dimensions"])
def test_a_classic_file_is_refused_only_if_it_is_cut(tmp_path, model, attribute):
    path = tmp_path / "a.nc"
    long = xr.Dataset({"u": (("time", "x"), np.tile(U, 50))}, {"time": T}, {attribute: "forecast"})
    long.to_netcdf(path, format=f"NETCDF3_{model}", engine="netcdf4")
    assert_array_equal(read_trajectories(path).data[0], long.u)
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(ValueError, match="cut short"):
        read_trajectories(path)


def test_a_column_of_lists_is_left_out():
    table = run().to_dataframe().reset_index().assign(tags=[["a"]] * U.size)
    with pytest.warns(UserWarning, match="tags"):
        assert_array_equal(read_trajectories(table).data[0], U)


@pytest.mark.parametrize("given", [run(), run().u, U, run().u.to_series()])
def test_what_is_no_file_or_table_is_sent_to_fit(given):
    with pytest.raises(TypeError, match="straight to fit"):
        read_trajectories(given)


@pytest.mark.parametrize(("stored", "axes"), [(U[None], "ntx"), (U[..., None], "txf")])
def test_recordings_with_a_spare_axis_are_no_frames(tmp_path, stored, axes):
    paths = frame_files(tmp_path, lambda i: {"u": stored, "x": X, "timestamp": 60.0 * i})
    assert_array_equal(read_trajectories(paths, axes=axes).data, [U] * 5)


def test_a_frame_with_arrays_of_other_sizes_needs_variables(tmp_path):
    paths = frame_files(tmp_path, lambda i: {"u": U[i], "mass": np.ones(20), "mesh": X, "when": i})
    names = {"t": "when", "x": "mesh"}
    with pytest.raises(ValueError, match="variables="):
        read_trajectories(paths, coordinates=names)
    assert_array_equal(read_trajectories(paths, coordinates=names, variables="u").data[0], U)


def test_frames_that_stay_apart_are_noted(tmp_path):
    with pytest.warns(UserWarning, match="Every run has one frame"):
        read_trajectories(frame_files(tmp_path, lambda i: {"u": U[i], "x": X, "t": 0.0}))


@pytest.mark.parametrize("stored", [0.0, np.nan, 0.1])
def test_the_callers_dt_overrules_a_counter(tmp_path, stored):
    np.savez(tmp_path / "a.npz", u=U, x=X, step=20 * np.arange(5), dt=stored)
    assert read_trajectories(tmp_path / "a.npz", dt=10).dt == 10
