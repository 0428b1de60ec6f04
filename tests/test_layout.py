import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "fluxlearn"
# The table of docs/code.md, from the top.
LAYERS = [
    {"__init__"},
    {"plotting"},
    {"metrics", "preprocessing", "datasets", "persistence"},
    {"estimators"},
    {"fitting"},
    {"paper"},
    {"report"},
    {"judging", "weak_form"},
    {"windows"},
    {"forecasting", "net", "settings"},
    {"compiled"},
    {"models"},
    {"readings", "io"},
    {"numerics", "formulas", "trajectories"},
    {"validation", "version", "warn"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
# The lowest layer that may know each library.
LOWEST_USER = {
    "matplotlib": "plotting",
    "skorch": "net",
    "numba": "compiled",
    "torch": "numerics",
}
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imports(source, path):
    """The absolute name of all that a module imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = ".".join(["fluxlearn", *path.parent.parts])
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def misplaced_imports(source, path):
    """Imports from a higher row, or from another folder of the same row."""
    own, found = path.with_suffix("").parts[0], []
    for name in imports(source, path):
        library, part, *_ = [*name.split("."), "__init__"]
        if library == "fluxlearn":
            allowed = part == own or DEPTH.get(part, 0) > DEPTH[own]
        else:
            allowed = DEPTH[LOWEST_USER.get(library, "warn")] >= DEPTH[own]
        if not allowed:
            found.append(name)
    return found


def test_every_part_has_a_layer():
    assert {path.with_suffix("").parts[0] for path in FILES} == DEPTH.keys()


def test_imports_point_down():
    found = {path: misplaced_imports((PACKAGE / path).read_text("utf-8"), path) for path in FILES}
    assert {str(path): names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "source",
    [
        "import fluxlearn",
        "import fluxlearn.fitting.fit",
        "from fluxlearn import save",
        "from ..fitting import fit",
        "def late():\n    from fluxlearn import estimators",
        "from skorch import NeuralNet",
    ],
)
def test_an_upward_import_is_seen(source):
    assert misplaced_imports(source, Path("models/new.py"))


def test_a_sideways_import_is_seen():
    source = "from fluxlearn.metrics.errors import relative_l1_error"
    assert misplaced_imports(source, Path("preprocessing/new.py"))
    assert not misplaced_imports(source, Path("metrics/new.py"))


def test_the_tests_follow_the_package():
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert folders - {"examples", "released"} <= DEPTH.keys()
