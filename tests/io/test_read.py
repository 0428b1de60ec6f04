"""Several files, the caller's spacings, limits and missing libraries."""

import struct
import sys
import zipfile
from datetime import timedelta

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import torch
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn.io import read_trajectories

U = np.random.default_rng(0).normal(size=(4, 6))
HUGE = (10**6, 10**7)


@pytest.fixture
def save(tmp_path):
    def write(name, t, dx=0.5, field="u"):
        np.savez(tmp_path / name, t=t, x=dx * np.arange(6), **{field: U[: len(t)]})
        return tmp_path / f"{name}.npz"

    return write


def test_files_of_one_shape_are_stacked(save):
    result = read_trajectories(iter([save("a", [0, 1, 2]), str(save("b", [5, 6, 7]))]))
    assert_array_equal(result.data, [U[:3], U[:3]])


def test_files_of_different_lengths_give_a_list(save):
    result = read_trajectories([save("a", [0, 1]), save("b", [0, 1, 3, 7])])
    assert [run.shape for run in result.data] == [(2, 6), (4, 6)]
    assert_allclose(result.dt, [1, 2, 4])


@pytest.mark.parametrize(
    ("other", "message"),
    [({"dx": 1}, "different dx"), ({"field": "v"}, "fields")],
)
def test_files_that_disagree_are_refused(save, other, message):
    with pytest.raises(ValueError, match=message):
        read_trajectories([save("a", [0, 1]), save("b", **({"t": [0, 1]} | other))])


def test_the_callers_spacings_replace_the_files(save):
    result = read_trajectories(save("a", [0, 1, 2]), dx=3, dt=[1, 2])
    assert (result.dx, list(result.dt)) == (3, [1, 2])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dt": 0}, "dt must be positive"),
        ({"dt": 1}, "uneven"),
        ({"dt": [1, 2, 3]}, "one interval or 2"),
        ({"dx": (1, 2)}, "1-D"),
        ({"axes": "tq"}, "Unknown axis 'q'"),
        ({"axes": "ttx"}, "twice"),
    ],
)
def test_wrong_keywords_are_named(save, keywords, message):
    with pytest.raises(ValueError, match=message):
        read_trajectories(save("a", [0, 1, 3]), **keywords)


def test_no_file(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_trajectories(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="nothing matched"):
        read_trajectories(tmp_path.glob("*.npy"))


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    h5py.File(tmp_path / "a.h5", "w").close()
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        read_trajectories(tmp_path / "a.h5")


def declare_huge_array(path):
    header = {"descr": "<f8", "fortran_order": False, "shape": HUGE}
    if path.suffix == ".npy":
        with path.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
    elif path.suffix == ".npz":
        with zipfile.ZipFile(path, "w") as archive, archive.open("u.npy", "w") as file:
            np.lib.format.write_array_header_1_0(file, header)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("u", HUGE, "f8", chunks=(10, 10))
    elif path.suffix == ".nc":
        with netCDF4.Dataset(path, "w") as file:
            file.createDimension("t", HUGE[0]), file.createDimension("x", HUGE[1])
            file.createVariable("u", "f8", ("t", "x"), chunksizes=(10, 10))
    elif path.suffix == ".pt":
        torch.save(torch.zeros(1, 1).expand(HUGE), path)
    else:
        scipy.io.savemat(path, {"u": U})
        shapes = (struct.pack("=ii", *shape) for shape in (U.shape, HUGE))
        path.write_bytes(path.read_bytes().replace(*shapes))


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".nc", ".pt", ".mat"])
def test_an_absurd_size_is_refused_from_the_header(tmp_path, suffix):
    path = tmp_path / f"huge{suffix}"
    declare_huge_array(path)
    with pytest.raises(ValueError, match="too large.*h5py data set or a memory map"):
        read_trajectories(path, axes="tx")


def test_a_table_that_implies_an_absurd_grid_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("t,x,y,u\n" + "".join(f"{i},{i},{i},1\n" for i in range(10**4)))
    with pytest.raises(ValueError, match="too large"):
        read_trajectories(tmp_path / "a.csv")


@pytest.mark.parametrize("minute", [np.timedelta64(1, "m"), timedelta(minutes=1)])
def test_durations_become_seconds(save, minute):
    path = save("a", [0, 1, 2])
    assert read_trajectories(path, dt=5 * minute).dt == 300
    assert_array_equal(read_trajectories(path, dt=[minute, 2 * minute]).dt, [60, 120])


def test_bare_matrices_with_a_name_for_each_are_fields(tmp_path):
    paths = [tmp_path / "a.txt", tmp_path / "b.npy"]
    np.savetxt(paths[0], U), np.save(paths[1], -U)
    result = read_trajectories(paths, variables=["rho", "q"], axes="tx")
    assert_array_equal(result.data[0], np.stack([U, -U], axis=-1))
    assert result.field_names == ["rho", "q"]
    assert_array_equal(read_trajectories(paths, axes="tx").data, [U, -U])
    np.save(paths[1], U[1:])
    with pytest.raises(ValueError, match="different grids"):
        read_trajectories(paths, variables=["rho", "q"], axes="tx")
