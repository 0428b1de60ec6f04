import tracemalloc

import h5py
import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

from fluxlearn.io import read_trajectories

U = 1 + np.random.default_rng(0).integers(0, 8, (100, 300)) / 8


@pytest.fixture
def peak():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.fixture(params=["long table", "matrix"])
def text_file(request, tmp_path):
    if request.param == "matrix":
        np.savetxt(tmp_path / "a.csv", U, "%.5f")
    else:
        table = np.c_[np.indices(U.shape).reshape(2, -1).T, U.ravel()]
        np.savetxt(tmp_path / "a.csv", table, "%.1f,%.1f,%.5f", header="t,x,h")
    return tmp_path / "a.csv"


def test_text_is_read_in_under_ten_times_its_size(text_file, peak):
    data = read_trajectories(text_file, axes="tx").data
    assert peak() < 10 * text_file.stat().st_size
    assert_array_equal(data[0], U)


def test_no_grid_is_built_for_scattered_rows(read_lines, peak):
    with pytest.raises(ValueError, match="scattered"):
        read_lines(["t,x,y,u", *(f"{i},{i},{i},1" for i in range(300))])
    assert peak() < 5e6


def test_a_sound_file_above_the_limit_of_the_process_is_too_large(tmp_path):
    resource = pytest.importorskip("resource")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("u", (500, 1_000_000), "f4", chunks=True)
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, limits[1]))
    try:
        with pytest.raises(ValueError, match="too large"):
            read_trajectories(tmp_path / "a.h5", axes="tx")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def test_running_out_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    def read_array(*args, **keywords):
        raise MemoryError

    np.save(tmp_path / "a.npy", U)
    monkeypatch.setattr(np.lib.format, "read_array", read_array)
    with pytest.raises(ValueError, match="too large for the memory"):
        read_trajectories(tmp_path / "a.npy", axes="tx")
