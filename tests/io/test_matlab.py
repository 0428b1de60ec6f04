"""Structs and cell arrays."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from fluxlearn.io import read_trajectories

U, V = np.random.default_rng(0).normal(size=(2, 4, 6))
T, X = 0.1 * np.arange(4), 0.5 * np.arange(6)


def save_classic(path, variables):
    def convert(value):
        if isinstance(value, dict):
            return {name: convert(item) for name, item in value.items()}
        if not isinstance(value, list):
            return value
        structs = isinstance(value[0], dict)
        row = np.empty(
            (1, len(value)), [(name, object) for name in value[0]] if structs else object
        )
        for i, item in enumerate(value):
            row[0, i] = tuple(item.values()) if structs else item
        return row

    savemat(path, convert(variables))


def save_hdf5(path, variables):
    def references(group, name, items):
        hidden = group.file.require_group("#refs#")
        entries = [[put(hidden, str(len(hidden)), item).ref] for item in items]
        return group.create_dataset(name, data=entries, dtype=h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key in value:
                put(item, key, value[key])
        elif not isinstance(value, list):
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        elif isinstance(value[0], dict):
            item, kind = group.create_group(name), "struct"
            for key in value[0]:
                references(item, key, [struct[key] for struct in value])
        else:
            item, kind = references(group, name, value), "cell"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name in variables:
            put(file, name, variables[name])
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=[save_classic, save_hdf5])
def read(request, tmp_path):
    def write_and_read(variables, /, **keywords):
        request.param(tmp_path / "a.mat", variables)
        return read_trajectories(tmp_path / "a.mat", **keywords)

    return write_and_read


def test_a_struct_keeps_axes_of_length_one(read):
    data = np.stack([U, V], axis=-1)[None]
    assert_array_equal(read({"flume": {"data": data, "dx": 0.5, "dt": 0.1}}).data, data)
    assert_array_equal(read({"flume": {"h": U.T[:, None]}}, axes="xnt").data, U[None])


def test_a_cell_array_of_fields(read):
    variables = {"sol": [U.T, V.T], "x": X, "t": T, "xs": [X, T]}
    with pytest.warns(UserWarning, match="read as fields"):
        results = [read(variables), read(variables, variables="sol", axes="xt")]
    for result in [*results, read(variables, axes="fxt")]:
        assert_array_equal(result.data[0], np.stack([U, V], axis=-1))
        assert (result.dx, result.dt, result.field_names) == (0.5, 0.1, ["sol0", "sol1"])


@pytest.mark.parametrize(
    ("variables", "keywords"),
    [
        ({"h": [U, V], "x": X, "t": T}, {"axes": "ntx"}),
        ({"runs": [{"h": U, "t": T}, {"h": V, "t": T + 5}], "x": X}, {}),
    ],
)
def test_entries_as_runs(read, variables, keywords):
    result = read(variables, **keywords)
    assert_array_equal(result.data, [U, V])
    assert (result.dx, result.dt) == (0.5, pytest.approx(0.1))


def test_entries_of_different_lengths_are_runs(read):
    long, short = read({"h": [U, V[:3]], "t": [T, T[:3]], "x": X}).data
    assert_array_equal(long, U)
    assert_array_equal(short, V[:3])


def test_entries_as_frames(read):
    result = read({"frames": [{"t": t, "h": h} for t, h in zip(T, U, strict=True)], "x": X})
    assert_array_equal(result.data[0], U)
    assert (result.dx, result.dt) == (0.5, 0.1)


def test_a_cell_array_is_not_passed_over_in_silence(read):
    with pytest.warns(UserWarning, match="'more'.*left out"):
        assert_array_equal(read({"h": U, "more": [U, V]}, axes="tx").data[0], U)
