import pytest

from fluxlearn.io import read_trajectories


@pytest.fixture
def read_lines(tmp_path):
    def write_and_read(lines, **keywords):
        (tmp_path / "table.csv").write_text("\n".join(lines), "utf-8")
        return read_trajectories(tmp_path / "table.csv", **keywords)

    return write_and_read
