import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fluxlearn.io import read_trajectories

U = np.random.default_rng(0).normal(size=(3, 4, 2, 5)).round(6)


def write_run(folder, frames, widths):
    for number, q in enumerate(frames):
        *cells, n_fields = q.shape
        t_lines = [f"{number / 3:.8e} time", f"{n_fields} meqn", "1 ngrids", "0 naux"]
        (folder / f"fort.t{number:04}").write_text("\n".join([*t_lines, f"{len(cells)} ndim"]))
        lines = ["1 grid_number", "1 AMR_level", *(f"{n} m" for n in cells)]
        lines += [*("-1.0 low" for _ in cells), *(f"{width} d" for width in widths), ""]
        for index in np.ndindex(*cells[::-1]):
            lines.append(" ".join(f"{value:.8e}" for value in q[index[::-1]]))
        (folder / f"fort.q{number:04}").write_text("\n".join(lines))


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(("frames", "dx"), [(U[:, :, 0], 0.5), (U, (0.5, 0.25))])
def test_one_and_two_dimensions(tmp_path, frames, dx):
    write_run(tmp_path, frames, np.ravel(dx))
    result = read_trajectories(tmp_path, variables=list("abcde"))
    assert_array_equal(result.data[0], frames)
    assert (result.dx, result.dt, result.field_names) == (dx, pytest.approx(1 / 3), list("abcde"))


def test_fortran_exponents(tmp_path):
    write_run(tmp_path, np.array([[[2.0], [3.0]]] * 2), [0.5])
    edit(tmp_path / "fort.q0001", "2.00000000e+00\n3.00000000e+00", "0.2D+01\n0.3-100")
    assert_array_equal(read_trajectories(tmp_path).data[0, 1], [2, 0.3e-100])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("fort.t0001", "1 ngrids", "3 ngrids", "3 patches"),
        ("fort.t0001", "1 ndim", "1 ndim\n2 nghost\nbinary64 format", "binary"),
        ("fort.t0002", "6.66666667e-01", "0.1", "turns back"),
        ("fort.q0001", "4 m", "5 m", "cut short"),
        ("fort.q0001", "4 m", "4000000000000 m", "too large"),
        ("fort.q0002", "0.5 d", "0.25 d", "another grid"),
    ],
)
def test_faults_are_named(tmp_path, name, old, new, message):
    write_run(tmp_path, U[:, :, 0], [0.5])
    edit(tmp_path / name, old, new)
    with pytest.raises(ValueError, match=message):
        read_trajectories(tmp_path)


def test_wrong_paths_are_explained(tmp_path):
    with pytest.raises(ValueError, match="list of their paths"):
        read_trajectories(tmp_path)
    write_run(tmp_path, U[:, :, 0], [0.5])
    with pytest.raises(ValueError, match="Pass the folder"):
        read_trajectories(tmp_path / "fort.q0000")
    (tmp_path / "fort.t0001").unlink()
    with pytest.raises(ValueError, match="fort.t0001 is missing"):
        read_trajectories(tmp_path)


@pytest.mark.parametrize(("form", "dtype"), [("binary", "f8"), ("binary32", "f4")])
@pytest.mark.parametrize("frames", [U[:, :, 0], U])
def test_binary_output_loses_its_ghost_cells(tmp_path, frames, form, dtype):
    n_dims = frames.ndim - 2
    write_run(tmp_path, frames, [0.5] * n_dims)
    for number, q in enumerate(frames):
        edit(tmp_path / f"fort.t{number:04}", "ndim", f"ndim\n2 nghost\n{form} format")
        q_file = tmp_path / f"fort.q{number:04}"
        q_file.write_text(q_file.read_text().split("\n\n")[0])
        padded = np.pad(np.moveaxis(q, -1, 0), [(0, 0)] + [(2, 2)] * n_dims)
        padded.ravel("F").astype(dtype).tofile(tmp_path / f"fort.b{number:04}")
    assert_array_equal(read_trajectories(tmp_path).data[0], frames.astype(dtype))


def write_stamped(folder, seconds):
    write_run(folder, np.ones((len(seconds), 4, 1)), [0.5])
    for number, second in enumerate(seconds):
        for path in folder.glob(f"fort.?{number:04}"):
            os.utime(path, (1e9 + second, 1e9 + second))


@pytest.mark.parametrize("seconds", [[900, 901, 902, 3, 4, 5], [7, 8, 9, 3, 4, 5]])
def test_older_frames_are_named_and_read(tmp_path, seconds):
    write_stamped(tmp_path, seconds)
    with pytest.warns(UserWarning, match="fort.q0003.*earlier run"):
        assert read_trajectories(tmp_path).data.shape[1] == 6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seconds", [[5, 4, 3, 2, 1], [2, 5, 1, 4, 3], [0, 1, 2, 900, 901]])
def test_a_copied_or_restarted_run_is_read_whole(tmp_path, seconds):
    write_stamped(tmp_path, seconds)
    assert read_trajectories(tmp_path).data.shape[1] == 5


@pytest.mark.parametrize("has_settings", [True, False])
def test_geoclaws_surface_is_not_a_field(tmp_path, has_settings):
    write_run(tmp_path, np.concatenate([U[..., :3], U[..., :1] + U[0, ..., 4:]], -1), [1, 1])
    if has_settings:
        (tmp_path / "claw.data").write_text("3    =: num_eqn\n")
        (tmp_path / "geoclaw.data").write_text("1    =: coordinate_system\n")
    else:
        edit(tmp_path / "fort.t0000", "0 naux", "1 naux")
    with pytest.warns(UserWarning, match="surface elevation"):
        assert_array_equal(read_trajectories(tmp_path).data[0], U[..., :3])
    assert read_trajectories(tmp_path, variables=["h", "hu", "hv", "eta"]).data.shape[-1] == 4
