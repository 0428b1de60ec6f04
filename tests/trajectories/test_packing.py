import h5py
import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from fluxlearn.io import read_trajectories
from fluxlearn.trajectories import for_training
from fluxlearn.trajectories.arrays import is_lazy

STORED = np.int16([[[2, -9], [4, 0]]])


@pytest.mark.parametrize(
    ("attributes", "fill", "expected"),
    [
        ({}, None, [2, -9, 4, 0]),
        ({}, -9, [2, nan, 4, 0]),
        ({"missing_value": [-9, 4]}, None, [2, nan, nan, 0]),
        ({"scale_factor": 0.5, "add_offset": [1.0], "_FillValue": -9}, None, [2, nan, 3, 1]),
        ({"scale_factor": 2, "valid_range": [0, 3]}, None, [4, nan, nan, 0]),
        ({"_Unsigned": "true"}, None, [2, 65527, 4, 0]),
    ],
)
def test_fit_and_the_reader_unpack_hdf5_alike(tmp_path, attributes, fill, expected):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("u", data=STORED, fillvalue=fill).attrs.update(attributes)
        (trajectory,) = for_training(file["u"], None, 1.0, 1.0, None)[0].starts
        assert is_lazy(trajectory.source)
        assert_array_equal(trajectory.read(0, 2).ravel(), expected)
    assert_array_equal(read_trajectories(tmp_path / "a.h5", axes="ntx").data.ravel(), expected)
