"""The package's names are imported on first use."""

import ast
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import fluxlearn

FRESH = """
import sys
import fluxlearn.io
heavy = {"torch", "sklearn", "skorch", "sympy", "numba"} & sys.modules.keys()
assert not heavy, heavy
assert {*fluxlearn.__all__, "datasets", "io", "metrics", "plotting"} <= set(dir(fluxlearn))
assert fluxlearn.validation.check_number
import numpy
numpy.save(sys.argv[1], numpy.ones((3, 4)))
assert fluxlearn.io.read_trajectories(sys.argv[1], axes="tx").data.shape == (1, 3, 4)
assert "torch" not in sys.modules
"""


def test_reading_a_file_does_not_wait_for_torch(tmp_path):
    command = [sys.executable, "-c", FRESH, str(tmp_path / "a.npy")]
    root = Path(fluxlearn.__file__).parents[1]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", fluxlearn.__all__)
def test_type_checkers_and_pickle_find_the_object_that_is_exported(name):
    exported = getattr(fluxlearn, name)
    nodes = ast.walk(ast.parse(Path(fluxlearn.__file__).read_text("utf-8")))
    declared = {(n.module, a.name) for n in nodes if type(n) is ast.ImportFrom for a in n.names}
    assert (exported.__module__, name) in declared
    assert pickle.loads(pickle.dumps(exported)) is exported


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(fluxlearn, "ConservativeRegressor")
