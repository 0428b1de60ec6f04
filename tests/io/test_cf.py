"""NetCDF files, as the CF conventions define them."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn.io import read_trajectories

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
U = np.random.default_rng(0).normal(size=(4, 4))
STEPS = np.arange(4.0)


@pytest.fixture
def write(tmp_path):
    def write_variables(file_name="a.nc", **variables):
        """Each variable is (dimensions, values), and perhaps attributes."""
        with netCDF4.Dataset(tmp_path / file_name, "w") as file:
            for name, (dims, values, *attributes) in variables.items():
                values = np.asarray(values)
                for dim, length in zip(dims.split(), values.shape, strict=True):
                    if dim not in file.dimensions:
                        file.createDimension(dim, length)
                dtype = str if values.dtype.kind == "U" else values.dtype
                file.createVariable(name, dtype, dims.split())[...] = values
                file[name].setncatts(dict(*attributes))
        return tmp_path / file_name

    return write_variables


@pytest.fixture
def dt_of(write):
    def read(times, units, calendar="standard"):
        time = ("time", times, {"units": units, "calendar": calendar})
        return read_trajectories(write(time=time, h=("time x", np.ones((len(times), 2))))).dt

    return read


@pytest.mark.parametrize(
    ("times", "units", "calendar", "dt"),
    [
        (np.float32(1_090_003 + np.arange(6)), "hours since 1900-01-01", "standard", 3600),
        (np.float32(1_090_003 + np.arange(12)), "hours since 1900-01-01", "standard", 3600),
        (np.float32(400 + np.arange(5) / 144), "days since 2020-01-01", "standard", 600),
        (np.float32([0, 1, 2, 4]), "hours since 2020-01-01", "standard", [3600, 3600, 7200]),
        ([20240131.5, 20240131.75, 20240201.0], "day as %Y%m%d.%f", "standard", 21600),
        ([20230229.0, 20230230.0, 20230301.0], "day as %Y%m%d.%f", "360_day", 86400),
        (STEPS, "3 hours since 2020-01-01", "standard", 10800),
        (STEPS, "hours @ 2020-01-01", "standard", 3600),
        (np.int32([-2e9, 0, 2e9]), "seconds since 1970-01-01", "standard", 2e9),
        (STEPS, "weeks since 2020-01-01", "standard", 7 * 86400),
        (STEPS, "millisec since 2020-01-01", "standard", 1e-3),
        (STEPS, "Hrs after 2020-01-01", "standard", 3600),
        (STEPS, "months since 2020-01-01", "360_day", 30 * 86400),
        (STEPS, "years since 2020-01-01", "noleap", 365 * 86400),
    ],
)
def test_times_become_seconds(dt_of, times, units, calendar, dt):
    assert_allclose(dt_of(times, units, calendar), dt, rtol=1e-12)


@pytest.mark.parametrize(
    ("times", "units", "dt"),
    [
        (1.7e9 + 300 * np.arange(40), "seconds since 1970-01-01", 300),
        (45000 + np.arange(6) / 24, "days since 1900-01-01", 3600),
        (1.7e9 + 300 * np.arange(40), "s", 300),
    ],
)
def test_coarse_single_precision_is_named_and_undone(dt_of, times, units, dt):
    with pytest.warns(UserWarning, match="single precision"):
        assert dt_of(np.float32(times), units) == dt


@pytest.mark.parametrize("units", ["months since 2020-01-01", "month as %Y%m.%f"])
def test_ordinary_months_have_no_fixed_length(dt_of, units):
    with pytest.raises(ValueError, match="month.*no fixed length"):
        dt_of(STEPS, units)


@pytest.mark.parametrize(
    ("of_time", "of_space"),
    [
        ({"axis": "T"}, {"axis": "X"}),
        ({"standard_name": "time"}, {"standard_name": "projection_y_coordinate"}),
        ({"units": "seconds since 2024-05-01"}, {"axis": "Z"}),
    ],
)
@pytest.mark.parametrize(
    ("clock", "dim"), [("record",) * 2, ("stamp", "record"), ("stamp", "step")]
)
def test_axes_known_by_their_attributes(write, of_time, of_space, clock, dim):
    grid = {clock: (dim, 30 * STEPS, of_time), "reach": ("reach", 2.5 * STEPS, of_space)}
    result = read_trajectories(write(**grid, h=(f"reach {dim}", U.T), q=(f"{dim} reach", -U)))
    assert_array_equal(result.data[0], np.stack([U, -U], axis=-1))
    assert (result.dx, result.dt) == (2.5, 30)


def test_variables_about_the_data_are_not_fields(write):
    path = write(
        h=("time x", U, {"ancillary_variables": "spread", "coordinates": "height"}),
        spread=("time x", U),
        height=("time x", U),
        qc=("time x", np.int8(U > 0), {"flag_meanings": "good bad"}),
        count=("time x", U, {"standard_name": "depth number_of_observations"}),
    )
    assert read_trajectories(path).field_names == ["h"]
    assert read_trajectories(path, variables=["h", "spread"]).field_names == ["h", "spread"]


def test_a_variable_on_faces_is_not_shifted(write):
    grid = {"xc": ("xc", STEPS + 0.5), "x": ("x", STEPS)}
    with pytest.raises(ValueError, match="staggered"):
        read_trajectories(write(**grid, h=("time xc", U), q=("time x", U)))


@pytest.mark.parametrize("attributes", [{}, {"axis": "X"}])
def test_a_variable_on_faces_is_not_lost_in_silence(write, attributes):
    faces = {"edge": ("edge", np.arange(5.0), attributes), "q": ("time edge", np.ones((4, 5)))}
    with pytest.warns(UserWarning, match="'q'.*left out"):
        assert_array_equal(read_trajectories(write(h=("time x", U), **faces)).data[0], U)


def test_both_axes_get_one_unit(write):
    grid = {"x": ("x", 2 * STEPS, {"units": "km"}), "y": ("y", 500 * STEPS, {"units": "meters"})}
    with pytest.warns(UserWarning, match="both in metres"):
        assert read_trajectories(write(**grid, h=("t x y", U[None]))).dx == (2000, 500)


def test_megametres_are_not_millimetres(write):
    grid = {"x": ("x", STEPS, {"units": "Mm"}), "y": ("y", STEPS, {"units": "mm"})}
    with pytest.warns(UserWarning, match="both in metres"):
        assert read_trajectories(write(**grid, h=("t x y", U[None]))).dx == (1e6, 1e-3)


def test_files_in_different_units_are_not_joined(write):
    paths = [write(f"{u}.nc", x=("x", STEPS, {"units": u}), h=("t x", U)) for u in ("m", "km")]
    with pytest.raises(ValueError, match="different units"):
        read_trajectories(paths)


def test_degrees_are_not_passed_off_as_lengths(write):
    path = write(lon=("lon", STEPS, {"units": "degrees_east"}), h=("time lon", U))
    with pytest.warns(UserWarning, match="degrees"):
        assert read_trajectories(path).dx == 1


@pytest.mark.parametrize("names", [[100, 200, 300, 400], ["a", "b", "c", "d"]])
@pytest.mark.parametrize("axes", [None, "tx"])
def test_a_dimension_of_stations(write, names, axes):
    path = write(station=("station", names), h=("time station", U))
    with pytest.raises(ValueError, match="positions="):
        read_trajectories(path, axes=axes)
    result = read_trajectories(
        path, axes=axes, positions=dict(zip(names, [7, 0, 1, 3], strict=True))
    )
    assert_array_equal(result.data[0], U[:, [1, 2, 3, 0]])
    assert_array_equal(result.positions, [0, 1, 3, 7])
    two = read_trajectories(path, axes=axes, positions={names[3]: 0, names[1]: 2})
    assert_array_equal(two.data[0], U[:, [3, 1]])


@pytest.mark.parametrize("dim", ["particle", "trajectory"])
def test_tracks_are_refused_as_such(write, dim):
    with pytest.raises(ValueError, match="bin_tracks"):
        read_trajectories(write(x=(f"{dim} time", U), speed=(f"{dim} time", U)), axes="xt")


def test_stations_with_their_own_positions(write):
    grid = {"station": ("station", [1, 2, 3, 4]), "distance": ("station", [7.0, 0, 1, 3])}
    result = read_trajectories(write(**grid, h=("time station", U)))
    assert_array_equal(result.data[0], U[:, [1, 2, 3, 0]])
    assert_array_equal(result.positions, [0, 1, 3, 7])
