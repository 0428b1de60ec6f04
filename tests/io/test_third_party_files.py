"""Files written by other people's programs, against each format's own library."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from fluxlearn.io import read_trajectories


@pytest.mark.parametrize(
    "name", ["dam_break_64", "dam_break_512", "shu_osher_128", "shu_osher_512"]
)
def test_pyclaw_training_sets(shared_data, name):
    path = shared_data / "pyclaw" / f"{name}.npz"
    result = read_trajectories(path)
    with np.load(path) as file:
        assert np.array_equal(result.data, file["train"])
        assert (result.dx, result.dt, result.boundary) == (file["dx"], file["dt"], file["boundary"])


def test_clawpack_dam_break(shared_data):
    folder = shared_data / "pyclaw" / "dam_break_output"
    result = read_trajectories(folder)
    assert (result.data.shape, result.dx, result.dt) == ((1, 11, 128, 2), 10 / 128, 0.05)
    assert_array_equal(result.data[0, 10], np.loadtxt(folder / "fort.q0010", skiprows=5))


def test_clawpack_acoustics(shared_data):
    folder = shared_data / "pyclaw" / "acoustics_2d_output"
    result = read_trajectories(folder)
    assert (result.data.shape, result.dx, result.dt) == ((1, 2, 50, 50, 3), (0.04, 0.04), 0.6)
    assert_array_equal(result.data[0, 1, :, 0], np.loadtxt(folder / "fort.q0020", skiprows=8)[:50])


def test_i24(shared_data):
    paths = sorted((shared_data / "i24").glob("*.npy"))
    result = read_trajectories(paths, axes="tx", dx=64.3736, dt=10)
    assert (result.data.shape, result.dx, result.dt) == ((4, 1300, 90), 64.3736, 10)
    assert_array_equal(result.data[2], np.load(paths[2]))


@pytest.mark.parametrize("name", ["density", "flow"])
def test_ngsim(shared_data, name):
    path = shared_data / "ngsim" / f"us101_{name}.txt"
    assert_array_equal(read_trajectories(path, axes="xt").data, np.loadtxt(path).T[None])


def test_pinns_burgers(shared_data):
    path = shared_data / "pinns" / "burgers_shock.mat"
    result = read_trajectories(path)
    assert_array_equal(result.data, scipy.io.loadmat(path)["usol"].T[None])
    assert (result.dx, result.dt) == (pytest.approx(2 / 255), 0.01)


def test_river(shared_data):
    path = shared_data / "river" / "Q.csv"
    with pytest.raises(ValueError, match="positions="):
        read_trajectories(path)
    km = {100000: 0.01, 200000: 9.16, 300000: 17.02, 400000: 29.27}
    result = read_trajectories(path, positions=km)
    assert (result.data.shape, result.dx, result.dt) == ((1, 2976, 4), None, 900)
    assert_array_equal(result.positions, list(km.values()))
    assert_array_equal(result.data[0].mean(axis=0).round(1), [30.6, 33.3, 34.8, 45.5])


@pytest.mark.parametrize("name", ["loop/croma_female_08_1.txt", "corridor/uo-050-180-180.txt"])
@pytest.mark.parametrize("axes", [None, "tx"])
def test_pedestrians(shared_data, name, axes):
    with pytest.raises(ValueError, match="table of tracks.*bin_tracks"):
        read_trajectories(shared_data / "pedestrians" / name, axes=axes)
