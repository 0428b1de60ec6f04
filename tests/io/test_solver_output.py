"""Output as solvers lay it out."""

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
DATES = pd.Timestamp("2024-02-29 23:59:40") + pd.to_timedelta(T, unit="s")


def run(times=T):
    return xr.Dataset({"u": (("time", "x"), U)}, {"time": times, "x": X})


FRAME_WRITERS = {
    "axis.nc": lambda path, i: run().isel(time=[i]).to_netcdf(path),
    "scalar.nc": lambda path, i: run().isel(time=i).to_netcdf(path),
    "dates.nc": lambda path, i: run(DATES).isel(time=[i]).to_netcdf(path),
    "date.nc": lambda path, i: run(DATES).isel(time=i).to_netcdf(path),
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
