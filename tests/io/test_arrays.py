"""NumPy, PyTorch and MATLAB files, and what all containers of named arrays share."""

import os

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fluxlearn.io import read_trajectories

U = np.random.default_rng(0).normal(size=(4, 6))
T, X = 0.1 * np.arange(4), 0.5 * np.arange(6)


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = np.atleast_2d(array).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


WRITERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "a.pt": lambda path, arrays: torch.save(
        {name: torch.tensor(np.array(array)) for name, array in arrays.items()}, path
    ),
    "a.mat": scipy.io.savemat,
    "struct.mat": lambda path, arrays: scipy.io.savemat(path, {"solution": arrays}),
    "v73.mat": save_mat73,
    "a.h5": save_hdf5,
}


@pytest.fixture(params=WRITERS)
def read(request, tmp_path):
    def write_and_read(arrays, **keywords):
        WRITERS[request.param](tmp_path / request.param, arrays)
        return read_trajectories(tmp_path / request.param, **keywords)

    return write_and_read


@pytest.mark.parametrize(
    "arrays",
    [
        {"u": U, "t": T, "x": X},
        {"u": U.T + 1e-14j, "tt": np.float32(T), "x": X[:, None]},
        {"u": U[::-1, ::-1], "time": T[::-1], "x": X[::-1]},
        {"u": U, **dict(zip("XT", np.meshgrid(X, T), strict=True))},
        {"u": U, "t": T, "x": X, "dt": 1e-5, "T": 0.3},
    ],
    ids=["plain", "transposed and complex", "falling", "mesh", "solver's step"],
)
def test_coordinates_give_axes_and_spacings(read, arrays):
    result = read(arrays)
    assert_array_equal(result.data, U[None])
    assert (result.dx, result.dt, result.field_names) == (0.5, 0.1, ["u"])


def test_a_square_array_needs_axes(read):
    arrays = {"u": U[:, :4], "t": T, "x": X[:4]}
    with pytest.raises(ValueError, match="axes="):
        read(arrays)
    assert_array_equal(read(arrays, axes="xt").data[0], U[:, :4].T)


def test_several_arrays_need_variables(read):
    arrays = {"h": U, "hu": 2 * U.T, "t": T, "x": X}
    with pytest.raises(ValueError, match="variables="):
        read(arrays)
    result = read(arrays, variables=["hu", "H"])
    assert_array_equal(result.data[0], np.stack([2 * U, U], axis=-1))
    assert result.field_names == ["hu", "h"]


@pytest.mark.parametrize(
    ("changes", "keywords", "message"),
    [
        ({"u": U + 0.1j}, {}, "complex"),
        ({"u": U + np.inf}, {}, "infinity"),
        ({"x": X**2}, {"dx": 1}, "non-uniform"),
        ({"t": T[[0, 1, 1, 2]]}, {}, "repeated"),
        ({"u": np.stack([U, U, U], axis=-1)}, {}, "axes="),
        ({}, {"axes": "xt"}, "coordinate t has 4 entries"),
        ({}, {"axes": "ntx"}, "names 3 axes"),
        ({}, {"variables": "v"}, "no variable 'v'"),
    ],
)
def test_faults_are_named(tmp_path, changes, keywords, message):
    np.savez(tmp_path / "a.npz", **({"u": U, "t": T, "x": X} | changes))
    with pytest.raises(ValueError, match=message):
        read_trajectories(tmp_path / "a.npz", **keywords)


@given(order=st.permutations(range(5)), dtype=st.sampled_from(["<f4", ">f8", "i2", "u1"]))
def test_any_axis_order_round_trips(tmp_path_factory, order, dtype):
    data = np.arange(2 * 3 * 4 * 5 * 2).reshape(2, 3, 4, 5, 2)
    path = tmp_path_factory.mktemp("npy") / "a.npy"
    np.save(path, data.transpose(order).astype(dtype))
    result = read_trajectories(path, axes="".join("ntxyf"[i] for i in order), dx=(1, 2))
    assert_array_equal(result.data, data)
    assert result.data.dtype == (np.float32 if dtype == "<f4" else np.float64)
    assert (result.dx, result.dt, result.field_names) == ((1, 2), None, ["u0", "u1"])


@pytest.mark.parametrize("names", [("arr_0", "arr_1"), ("rho", "T")])
def test_no_array_is_passed_over_in_silence(tmp_path, names):
    np.savez(tmp_path / "a.npz", **dict.fromkeys(names, U))
    with pytest.raises(ValueError, match="variables="):
        read_trajectories(tmp_path / "a.npz", axes="tx")


def test_a_bare_array_is_never_guessed_at(tmp_path):
    np.save(tmp_path / "a.npy", U)
    with pytest.raises(ValueError, match="axes="):
        read_trajectories(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("shape", "dx", "boundary"),
    [((2, 3, 4, 2), 0.5, "periodic"), ((2, 3, 4, 5, 2), (0.5, 0.25), ("periodic", "reflect"))],
)
def test_a_saved_data_set_comes_back(tmp_path, shape, dx, boundary):
    data = np.random.default_rng(0).normal(size=shape)
    saved = {"dx": dx, "dt": 0.1, "boundary": boundary, "field_names": ["h", "hu"]}
    np.savez(tmp_path / "a.npz", data=data, initial=data[:, 0], **saved)
    result = read_trajectories(tmp_path / "a.npz")
    assert_array_equal(result.pop("data"), data)
    assert result == saved | {"positions": None}


def test_a_list_of_tensors_is_a_list_of_trajectories(tmp_path):
    torch.save([torch.tensor(U, requires_grad=True), torch.tensor(U[:2])], tmp_path / "a.pt")
    long, short = read_trajectories(tmp_path / "a.pt", axes="tx").data
    assert_array_equal(long, U)
    assert_array_equal(short, U[:2])


@pytest.mark.parametrize("name", ["a.npy", "a.pt"])
def test_no_code_in_a_file_is_run(tmp_path, name):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.save(tmp_path / "a.npy", np.full((2, 2), MakesAFolder()))
    torch.save({"u": MakesAFolder()}, tmp_path / "a.pt")
    with pytest.raises(ValueError, match="could run code"):
        read_trajectories(tmp_path / name, axes="tx")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_an_error_that_names_it(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, {"t": T, "x": X, "u": U})
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=f"Cannot read .*{name}"):
        read_trajectories(path)
