"""The cache on disk never runs old code, and never stops a prediction."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fluxlearn.compiled import cache

PACKAGE = Path(cache.__file__).parents[1]
KERNEL = """
from typing import NamedTuple
from fluxlearn.compiled.jit import entry
from fluxlearn.numerics.constant import FACTOR

class Pair(NamedTuple):
    a: float
    b: float

@entry
def scaled(pair):
    return FACTOR * (pair.a + pair.b)

def main():
    print(scaled(Pair(1.0, 2.0)), len(scaled.stats.cache_hits))
"""


@pytest.fixture(scope="module")
def warmed(tmp_path_factory):
    """A package with the real cache, round a kernel that compiles in a moment."""
    root = tmp_path_factory.mktemp("warmed")
    for folder in ("compiled", "numerics", "weak_form"):
        (root / "fluxlearn" / folder).mkdir(parents=True)
    (root / "fluxlearn" / "__init__.py").touch()
    for name in ("cache.py", "jit.py"):
        shutil.copy(PACKAGE / "compiled" / name, root / "fluxlearn" / "compiled")
    (root / "fluxlearn" / "compiled" / "small.py").write_text(KERNEL)
    (root / "fluxlearn" / "numerics" / "constant.py").write_text("FACTOR = 2")
    assert run(root) == (6, False)
    return root


@pytest.fixture
def root(warmed, tmp_path):
    return shutil.copytree(warmed, tmp_path / "installed")


def run(root, before=""):
    """The kernel's result, and whether it came from the cache."""
    code = f"import os; os.environ.pop('NUMBA_CACHE_DIR', 0)\n{before}\n"
    code += "from fluxlearn.compiled.small import main; main()"
    done = subprocess.run([sys.executable, "-Bc", code], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    value, hits = done.stdout.split()
    assert done.stderr.count("is compiling") == (hits == "0")
    return float(value), hits == "1"


def test_an_edit_elsewhere_keeps_the_cache_and_a_changed_constant_does_not(root):
    (root / "fluxlearn" / "weak_form" / "new.py").write_text("UNRELATED = 1")
    assert run(root) == (6, True)
    (root / "fluxlearn" / "numerics" / "constant.py").write_text("FACTOR = 3")
    assert run(root) == (9, False)


def test_an_index_that_names_a_class_which_is_gone(root):
    (root / "fluxlearn" / "compiled" / "small.py").write_text(KERNEL.replace("Pair", "Couple"))
    assert run(root) == (6, False)


@pytest.mark.parametrize(("suffix", "cut"), [("nbi", True), ("nbc", True), ("nbc", False)])
def test_a_damaged_file_is_replaced(root, suffix, cut):
    (file,) = root.rglob(f"*.{suffix}")
    data = file.read_bytes()
    at = np.random.default_rng(0).integers(200, len(data) // 2)
    file.write_bytes(data[:at] if cut else data[:at] + b"\xff" * 64 + data[at + 64 :])
    assert [run(root), run(root)] == [(6, False), (6, True)]


def test_a_full_disk(root):
    pytest.importorskip("resource")
    for file in list(root.rglob("*.nb[ic]")):
        file.unlink()
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert run(root, quota) == (6, False)


def test_kernels_read_only_names_from_the_folders_that_the_cache_watches():
    for file in (PACKAGE / "compiled").glob("*.py"):
        tree = ast.parse(file.read_text("utf-8"))
        foreign = {
            alias.asname or alias.name
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fluxlearn.")
            for alias in node.names
            if node.module.split(".")[1] not in cache.SOURCES
        }
        for node in tree.body:
            marks = {getattr(mark, "id", "") for mark in getattr(node, "decorator_list", [])}
            if marks & {"kernel", "inline", "entry", "linked"}:
                assert not foreign & {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
