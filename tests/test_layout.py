import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "fluxlearn"
# The table of docs/code.md, from the top.
LAYERS = [
    {"__init__", "io", "plotting", "metrics", "preprocessing", "datasets"},
    {"estimators"},
    {"training"},
    {"models"},
    {"numerics"},
    {"trajectories"},
    {"warn"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
# The lowest layer that may know each library.
LOWEST_USER = {"matplotlib": "plotting", "skorch": "training", "torch": "numerics"}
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


def upward_imports(source, path):
    depth, found = DEPTH[path.with_suffix("").parts[0]], []
    for name in imports(source, path):
        library, part, *_ = [*name.split("."), "__init__"]
        target = part if library == "fluxlearn" else LOWEST_USER.get(library, "warn")
        if DEPTH.get(target, 0) < depth:
            found.append(name)
    return found


def test_every_part_has_a_layer():
    assert {path.with_suffix("").parts[0] for path in FILES} == DEPTH.keys()


def test_imports_point_down():
    found = {path: upward_imports((PACKAGE / path).read_text("utf-8"), path) for path in FILES}
    assert {str(path): names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "source",
    [
        "import fluxlearn",
        "import fluxlearn.training.fit",
        "from fluxlearn import save",
        "from ..training import fit",
        "def late():\n    from fluxlearn import estimators",
        "from skorch import NeuralNet",
    ],
)
def test_an_upward_import_is_seen(source):
    assert upward_imports(source, Path("models/new.py"))
