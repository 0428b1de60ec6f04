import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from dask import array as da
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn.trajectories import fill_gaps, for_prediction, for_training

# Whole numbers, which every dtype holds exactly.
U = np.random.default_rng(0).integers(0, 100, (3, 5, 8)).astype(float)
GAPS = np.random.default_rng(1).random(U.shape) < 0.2
HOLED = np.where(GAPS, np.nan, U)


def intake(X, y=None, dx=None, dt=None, names=None):
    return for_training(X, y, dx, dt, names)


def frames(recordings):
    return np.array([recording.read(0, recording.n_frames)[..., 0] for recording in recordings])


def objects(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


FORMS = {
    "nested lists": (np.ndarray.tolist, False),
    "tuple": (tuple, False),
    "lists of frames": (lambda u: [list(run) for run in u], False),
    "array of arrays": (objects, False),
    "objects": (lambda u: u.astype(object), False),
    "series of arrays": (lambda u: pd.Series(list(u), index=[7, 5, 6]), False),
    "data frames": (lambda u: [pd.DataFrame(run) for run in u], False),
    "big-endian": (lambda u: u.astype(">f8"), False),
    "big-endian single": (lambda u: u.astype(">f4"), True),
    "half": (lambda u: u.astype(np.float16), True),
    "long double": (lambda u: u.astype(np.longdouble), False),
    "bytes": (lambda u: u.astype(np.uint8), False),
    "fortran": (np.asfortranarray, False),
    "tensor with gradient": (lambda u: torch.tensor(u, requires_grad=True), False),
    "short tensor": (lambda u: torch.tensor(u).short(), False),
    "bfloat16": (lambda u: torch.tensor(u).bfloat16(), True),
    "tensor frames": (lambda u: [list(torch.tensor(run).requires_grad_()) for run in u], False),
    "dask": (lambda u: da.from_array(u, chunks=2), False),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same_frames(form):
    convert, single = FORMS[form]
    data, layout = intake(convert(U))
    assert_array_equal(frames(data.starts), U)
    assert (data.single_precision, layout.n_steps, layout.n_fields) == (single, 4, 1)


MASKED = np.ma.masked_invalid(np.where(GAPS, np.inf, U))
GAPPED = {
    "masked infinities": lambda: MASKED,
    "masked integers": lambda: np.ma.array(U.astype(int), mask=GAPS),
    "list of masked": lambda: list(MASKED),
    "lists of masked frames": lambda: [list(run) for run in MASKED],
    "None": MASKED.tolist,
    "nullable columns": lambda: [pd.DataFrame(run).convert_dtypes() for run in HOLED],
    "masked dask": lambda: da.from_array(MASKED, chunks=2, asarray=False),
}


@pytest.mark.parametrize("form", GAPPED)
def test_every_mark_of_a_gap_becomes_nan(form):
    assert_array_equal(frames(intake(GAPPED[form]())[0].starts), HOLED)


def test_a_netcdf_variable_keeps_its_gaps(tmp_path):
    with netCDF4.Dataset(tmp_path / "u.nc", "w") as file:
        for name, n in zip("ntx", U.shape, strict=True):
            file.createDimension(name, n)
        file.createVariable("u", "f8", tuple("ntx"), fill_value=-999.0)[:] = MASKED
        assert_array_equal(frames(intake(file["u"])[0].starts), HOLED)


def test_infinities_on_disk_are_refused_when_they_are_read(tmp_path):
    with h5py.File(tmp_path / "u.h5", "w") as file:
        data, _ = intake(file.create_dataset("u", data=MASKED.data))
        with pytest.raises(ValueError, match="infinities"):
            frames(data.starts)


@pytest.mark.parametrize("start", [U, U[:, 0]], ids=["trajectories", "states"])
@pytest.mark.parametrize("flat", [False, True])
def test_y_goes_behind_the_first_frame_of_x(start, flat):
    y = U[:, 1:] + 1
    data, layout = intake(start, y.reshape(3, -1) if flat else y)
    assert_array_equal(frames(data.targets), np.concatenate([U[:, :1], y], axis=1))
    assert_array_equal(frames(data.starts), U if start is U else frames(data.targets))
    assert (layout.flat, layout.n_steps) == (flat, 4)


def test_tables_of_states_and_flat_futures():
    data, layout = intake(pd.DataFrame(U[:, 0]), pd.DataFrame(U[:, 1:].reshape(3, -1)))
    assert_array_equal(frames(data.targets), U)
    assert layout.flat


def test_a_pair_of_spacings_tells_a_plane_from_a_system():
    V = np.zeros((2, 3, 8, 6))
    assert intake(V)[1].n_fields == 6
    data, layout = intake(V, dx=(1, 2))
    assert (data.starts[0].cells, layout.n_fields, layout.dx) == ((8, 6), 1, (1.0, 2.0))


@pytest.mark.parametrize(
    ("dt", "expected"),
    [
        (np.float32(0.1), 0.1),
        (np.diff(np.float32([0, 0.1, 0.2, 0.3, 0.4])), 0.1),
        (np.float32([0.1, 0.2, 0.3, 0.7]), (0.1, 0.2, 0.3, 0.7)),
        (np.timedelta64(2, "m"), 120.0),
        (pd.Timedelta("10s"), 10.0),
        (torch.tensor(0.25), 0.25),
    ],
)
def test_forms_of_dt(dt, expected):
    assert intake(U, dt=dt)[1].dt == expected


def test_a_fold_of_a_list_may_leave_intervals_over():
    assert intake([U[0, :3], U[1, :2]], dt=[3, 1, 2, 5])[1].n_steps == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": U[0]}, r"ambiguous.*X\[None\]"),
        ({"X": U[0, 0]}, "Expected|ambiguous"),
        ({"X": U[:0]}, "empty"),
        ({"X": U[:, :1]}, "two frames"),
        ({"X": U + 1j}, "Complex"),
        ({"X": U.astype(str)}, "must hold numbers"),
        ({"X": [[[1, 2, 3], [1, 2]]]}, "different lengths"),
        ({"X": [U[0], U[1, ..., None]]}, "different numbers of axes"),
        ({"X": [np.ones((3, 8, 2)), np.ones((3, 8, 3))]}, "Expected 2 fields"),
        ({"X": np.ones((2, 3, 32, 32))}, r"dx=\(dx, dy\)"),
        ({"X": U, "y": U}, "frames after the first"),
        ({"X": U, "y": U[:2, 1:]}, "inconsistent numbers"),
        ({"X": U, "dt": [1, 2, 3, 4, 5]}, "np.diff"),
        ({"X": list(U), "dt": [1, 2, 3, 4, 5]}, "np.diff"),
        ({"X": U, "dt": [1, 2]}, "2 entries"),
        ({"X": U, "dt": np.nan}, "finite"),
        ({"X": U, "dx": "1"}, "number"),
        ({"X": U, "names": ["a", "b"]}, "2 names"),
    ],
)
def test_refusals_name_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        intake(**arguments)


def test_a_bunch_and_a_sparse_matrix_are_told_what_to_pass():
    with pytest.raises(TypeError, match=r"\.data"):
        intake({"data": U})
    with pytest.raises(TypeError, match="toarray"):
        intake(scipy.sparse.eye(4).tocsr())


def test_prediction_tells_states_from_trajectories_by_rank():
    layout = intake(U)[1]
    assert for_prediction(U[:, :2], None, layout).timed
    assert not for_prediction(U[0], None, layout).timed
    with pytest.raises(ValueError, match=r"X\[None\]"):
        for_prediction(U[0, 0], None, layout)


def test_gaps_in_a_linear_profile_are_filled_exactly():
    times = np.array([0, 1, 4, 5.0])
    exact = 3 * times[:, None] + np.arange(6)
    holed = exact.copy()
    holed[1], holed[2, 3] = np.nan, np.nan
    assert_allclose(fill_gaps(holed, (0, 1), times)[0], exact)


def test_a_gap_beside_a_shock_is_filled_from_its_own_side():
    step = np.tile([1.0, 1, 1, 0, 0], (3, 1))
    step[1, 2] = np.nan
    assert fill_gaps(step, (0, 1))[0][1, 2] == 1
