"""The cache on disk never runs old code, and never stops a prediction."""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fluxlearn.compiled import jit

PACKAGE = Path(jit.__file__).parents[1]
KERNEL = """
from typing import NamedTuple
from fluxlearn.compiled.jit import entry, ready
from fluxlearn.numerics.constant import FACTOR

class Pair(NamedTuple):
    a: float
    b: float

@entry
def scaled(pair):
    return FACTOR * (pair.a + pair.b)

def main():
    (function,) = ready([scaled], Pair(0.0, 0.0))
    print(function(Pair(1.0, 2.0)), len(function.stats.cache_hits))
"""


@pytest.fixture(scope="module")
def warmed(tmp_path_factory):
    """A package with the real cache, round a kernel that compiles in a moment."""
    root = tmp_path_factory.mktemp("warmed")
    for folder in ("compiled", "numerics", "weak_form"):
        (root / "fluxlearn" / folder).mkdir(parents=True)
    (root / "fluxlearn" / "__init__.py").touch()
    shutil.copy(PACKAGE / "compiled" / "jit.py", root / "fluxlearn" / "compiled")
    (root / "fluxlearn" / "compiled" / "small.py").write_text(KERNEL)
    (root / "fluxlearn" / "numerics" / "constant.py").write_text("FACTOR = 2")
    assert run(root) == (6, False)
    return root


@pytest.fixture
def root(warmed, tmp_path):
    return shutil.copytree(warmed, tmp_path / "installed")


def run(root, before="", says=None):
    """The kernel's result, and whether it came from the cache."""
    code = f"import os; os.environ.pop('NUMBA_CACHE_DIR', 0)\n{before}\n"
    code += "from fluxlearn.compiled.small import main; main()"
    done = subprocess.run([sys.executable, "-Bc", code], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    value, hits = done.stdout.split()
    assert done.stderr.count(says) == 1 if says else "cannot be used" not in done.stderr
    return float(value), hits == "1"


def test_an_edit_elsewhere_keeps_the_cache_and_a_changed_constant_does_not(root):
    (root / "fluxlearn" / "weak_form" / "new.py").write_text("UNRELATED = 1")
    assert run(root) == (6, True)
    (root / "fluxlearn" / "numerics" / "constant.py").write_text("FACTOR = 3")
    assert run(root) == (9, False)


def test_an_index_that_names_a_class_which_is_gone(root):
    (root / "fluxlearn" / "compiled" / "small.py").write_text(KERNEL.replace("Pair", "Couple"))
    assert run(root) == (6, False)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_passed_over_and_its_folder_named(root, suffix):
    (file,) = root.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:200])
    assert run(root, says=str(file.parent)) == (6, False)


def test_a_long_wait_is_explained(root):
    (root / "fluxlearn" / "numerics" / "constant.py").write_text("FACTOR = 3")
    impatient = "from fluxlearn.compiled import jit; jit.PATIENCE = 0"
    assert run(root, impatient, says="is compiling") == (9, False)


def test_numba_is_used_through_its_public_modules_alone():
    files = (PACKAGE / "compiled").glob("*.py")
    used = {name for file in files for name in re.findall(r"numba\.\w+", file.read_text("utf-8"))}
    assert used == {"numba.njit", "numba.extending"}


def test_a_full_disk(root):
    pytest.importorskip("resource")
    for file in list(root.rglob("*.nb[ic]")):
        file.unlink()
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert run(root, quota, says="Free some space") == (6, False)


def test_kernels_read_only_names_from_the_folders_that_the_cache_watches():
    for file in (PACKAGE / "compiled").glob("*.py"):
        tree = ast.parse(file.read_text("utf-8"))
        foreign = {
            alias.asname or alias.name
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fluxlearn.")
            for alias in node.names
            if node.module.split(".")[1] not in jit.SOURCES
        }
        for node in tree.body:
            marks = {getattr(mark, "id", "") for mark in getattr(node, "decorator_list", [])}
            if marks & {"kernel", "entry"}:
                assert not foreign & {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
