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
