"""NetCDF, PDEBench, The Well and plain HDF5."""

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn.io import read_trajectories

# Every axis has the same length, so that only names and layouts can tell them apart.
U = np.random.default_rng(0).normal(size=(4, 4, 4, 4, 4)).astype(np.float32)
T, X, Y = (np.float32(step * np.arange(4)) for step in (0.01, 0.1, 0.3))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
def test_netcdf_dimensions_in_any_order(tmp_path, form):
    h, hu = (xr.DataArray(U[..., i], dims=("run", "time", "x", "y")) for i in (0, 1))
    time = pd.date_range("2024-01-31 23:58", periods=4, freq="min")
    fields = {"h": h.T, "hu": hu.transpose("x", "run", "y", "time"), "bed": h[0, 0]}
    file = xr.Dataset(fields, {"time": time, "x": X, "y": Y}, {"boundary": "periodic"})
    file.isel(y=slice(None, None, -1)).to_netcdf(tmp_path / "a.nc", format=form)
    result = read_trajectories(tmp_path / "a.nc")
    assert_array_equal(result.data, U[..., :2])
    assert (result.dx, result.dt, result.field_names) == ((0.1, 0.3), 60, ["h", "hu"])
    assert result.boundary == ("periodic", "periodic")


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
def test_netcdf_field_dimension_and_durations(tmp_path, form):
    coords = {"field": ["a", "bb"], "x": X, "t": pd.to_timedelta([0, 1, 3, 7], unit="h")}
    array = xr.DataArray(U[0, 0, 0, :2, None] + U[0, 0, 0], coords)
    array.to_netcdf(tmp_path / "a.nc", format=form)
    result = read_trajectories(tmp_path / "a.nc")
    assert_array_equal(result.data[0], array.values.T)
    assert_array_equal(result.dt, [3600, 7200, 14400])
    assert result.field_names == ["a", "bb"]


@pytest.mark.parametrize("fill", [None, -999])
def test_netcdf_packed_and_unwritten_values(tmp_path, fill):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("t", 2), file.createDimension("x", 2)
        u = file.createVariable("u", "i2", ("t", "x"), fill_value=fill)
        u.scale_factor = 0.5
        u[0] = [1.5, 2.5]
    assert_array_equal(read_trajectories(tmp_path / "a.nc").data[0], [[1.5, 2.5], [np.nan] * 2])


def test_netcdf_unknown_dimensions(tmp_path):
    file = xr.Dataset({"u": (("km", "hour"), U[0, 0, 0])}, {"km": X, "hour": T})
    file.to_netcdf(tmp_path / "a.nc")
    with pytest.raises(ValueError, match="'km', 'hour'.*axes="):
        read_trajectories(tmp_path / "a.nc")
    for keywords in ({"axes": "xt"}, {"coordinates": {"x": "km", "t": "hour"}}):
        result = read_trajectories(tmp_path / "a.nc", **keywords)
        assert_array_equal(result.data[0], U[0, 0, 0].T)
        assert (result.dx, result.dt) == (0.1, 0.01)


@pytest.mark.parametrize("n_bytes", [4, 200])
def test_a_truncated_classic_netcdf_file_is_not_padded_with_zeros(tmp_path, n_bytes):
    path = tmp_path / "a.nc"
    xr.Dataset({"u": (("t", "x"), U.reshape(32, 32))}).to_netcdf(path, format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:-n_bytes])
    with pytest.raises(ValueError, match="cut short"):
        read_trajectories(path)


def test_hdf5_labels_attributes_and_fill_values(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        u = file.create_dataset("flume/u", data=[[1, 2, 3], [4, -999, 6]])
        u.dims[0].label, u.dims[1].label = "x", "time"
        u.attrs.update(_FillValue=-999, dx=0.5)
        file.attrs["dt"] = 2
        file.create_dataset("flume/v", data=U[0, 0, 0]).attrs["dx"] = 7
    result = read_trajectories(tmp_path / "a.h5")
    assert_array_equal(result.data[0], [[1, 4], [2, np.nan], [3, 6]])
    assert (result.dx, result.dt) == (0.5, 2)


def write_pdebench(path, arrays):
    with h5py.File(path, "w") as file:
        file.update({"x-coordinate": X, "t-coordinate": np.float32(0.01 * np.arange(5)), **arrays})
    return path


def test_pdebench_burgers(tmp_path):
    result = read_trajectories(write_pdebench(tmp_path / "a.hdf5", {"tensor": U[0, 0]}))
    assert_array_equal(result.data, U[0, 0])
    assert (result.dx, result.dt, result.field_names) == (0.1, 0.01, ["u0"])


@pytest.mark.parametrize(
    ("names", "data", "grid"),
    [
        (["density", "Vx", "pressure"], U[0, ..., :3], {}),
        (["density", "Vx", "pressure"], U[0, 0, ..., :3], {}),
        (["density", "Vx", "Vy", "pressure"], U, {"y-coordinate": Y}),
    ],
    ids=["1-D", "one run", "2-D"],
)
def test_pdebench_gas_is_flagged_as_primitive(tmp_path, names, data, grid):
    arrays = {name: data[..., i] for i, name in enumerate(names)}
    with pytest.warns(UserWarning, match="PrimitiveToConserved"):
        result = read_trajectories(write_pdebench(tmp_path / "a.hdf5", arrays | grid))
    assert_array_equal(result.data, data if data.ndim > 3 else data[None])
    assert (result.dx, result.field_names) == ((0.1, 0.3) if grid else 0.1, names)


def test_pdebench_group_for_each_run(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for i, run in enumerate(U):
            arrays = {"data": run[..., :1], "grid/t": T, "grid/x": X, "grid/y": Y}
            file.create_group(f"{i:04}").update(arrays)
    result = read_trajectories(tmp_path / "a.h5")
    assert_array_equal(result.data, U[..., 0])
    assert (result.dx, result.dt) == ((0.1, 0.3), 0.01)


@pytest.fixture
def well(tmp_path):
    with h5py.File(tmp_path / "well.hdf5", "w") as file:
        file.attrs["grid_type"] = "cartesian"
        file.update({"dimensions/time": T, "dimensions/x": X, "dimensions/y": Y})
        file["dimensions"].attrs["spatial_dims"] = ["x", "y"]
        scalars = {"energy": U[..., 3], "density": U[..., 0], "pressure": -U[..., 0]}
        file.create_group("t0_fields").update(scalars | {"bed": U[:, 0, :, :1, 0]})
        file["t0_fields/bed"].attrs.update(time_varying=False, dim_varying=[True, False])
        file["t1_fields/momentum"] = U[..., 1:3]
        for dim, kind, ends in [("x", "PERIODIC", [0, 3]), ("y", "WALL", [0]), ("y", "OPEN", [3])]:
            group = file.create_group(f"boundary_conditions/{dim}_{kind}")
            group.attrs.update(associated_dims=[dim], bc_type=kind)
            group["mask"] = np.isin(np.arange(4), ends)
    return tmp_path / "well.hdf5"


def test_the_well_gas_gives_its_conserved_variables(well):
    result = read_trajectories(well)
    assert_array_equal(result.data, U)
    assert result.field_names == ["density", "momentum_x", "momentum_y", "energy"]
    assert_allclose([*result.dx, result.dt], [0.1, 0.3, 0.01])
    assert result.boundary == ("periodic", ("reflect", "extrapolate"))


def test_the_well_components_and_constant_fields_by_name(well):
    data = read_trajectories(well, variables=["momentum_y", "bed"]).data
    assert_array_equal(data[..., 0], U[..., 2])
    assert_array_equal(data[..., 1], np.broadcast_to(U[:, :1, :, :1, 0], U.shape[:-1]))


def test_the_well_on_a_sphere_is_refused(well):
    with h5py.File(well, "a") as file:
        file.attrs["grid_type"] = "spherical"
    with pytest.raises(ValueError, match="Cartesian"):
        read_trajectories(well)


@pytest.mark.parametrize("components", [(2, 2), (4,)])
def test_the_well_tensors(well, components):
    with h5py.File(well, "a") as file:
        file["t2_fields/strain"] = U.reshape(*U.shape[:-1], *components)
    with pytest.warns(UserWarning, match="strain"):
        read_trajectories(well)
    result = read_trajectories(well, variables="strain")
    assert_array_equal(result.data, U)
    assert result.field_names == ["strain_xx", "strain_xy", "strain_yx", "strain_yy"]


@pytest.mark.parametrize("n_devices", [1, 2])
def test_pdebench_axis_of_devices(tmp_path, n_devices):
    tensor = U[0, :n_devices, :3]
    result = read_trajectories(write_pdebench(tmp_path / "a.hdf5", {"tensor": tensor}))
    assert_array_equal(result.data, tensor.reshape(-1, 4, 4))
