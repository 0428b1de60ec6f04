"""Programs written against the releases 89db285, 451d5d6 and 327a80c keep working.

``api/`` holds their public names and arguments, and ``snippets/`` the code of their manuals, one
file to a page. A later release lists only what it added or changed. Nothing here is made again
when a test fails.
"""

import inspect
import json
import pkgutil
from dataclasses import fields
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.units import Units
from fluxlearn.trajectories import Layout
from tests.test_docs import BLOCK, PAGES, text_of

FOLDER = Path(__file__).parent
API = {
    f"{path.stem} {name}": arguments
    for path in sorted(FOLDER.glob("api/*.json"))
    for name, arguments in json.loads(path.read_text("utf-8")).items()
}
# tests/test_docs.py runs the pages whose code is still what was released.
CURRENT = [" ".join(BLOCK.findall(text_of(page))).split() for page in PAGES]
SNIPPETS = [p for p in sorted(FOLDER.glob("snippets/*/*.txt")) if text_of(p).split() not in CURRENT]
# A released default, and the value that has taken over its meaning.
RENAMED_DEFAULTS = {("integrator", "'tvd_rk3'"): "'auto'"}


def broken_calls(function, released):
    """What a caller of the released signature would trip over."""
    now = inspect.signature(function).parameters
    names = [name for name, *_ in released]
    found = [
        name
        for name, new in now.items()
        if name not in names and new.default is new.empty and "VAR" not in new.kind.name
    ]
    for place, (name, kind, default) in enumerate(released):
        new = now.get(name)
        same = new is not None and new.kind.name == kind
        if same and default is not None:
            same = repr(new.default) in (default, RENAMED_DEFAULTS.get((name, default)))
        if not same or (kind.startswith("POSITIONAL") and list(now).index(name) != place):
            found.append(name)
    return found


@pytest.mark.parametrize("name", API)
def test_a_released_name_takes_its_released_arguments(name):
    found = pkgutil.resolve_name(name.split()[1])
    assert found is not None if API[name] is None else broken_calls(found, API[name]) == []


@pytest.mark.parametrize(
    "function", [lambda b=1, a=0: 0, lambda a, b=2: 0, lambda a: 0, lambda a, b=1, *, c: 0]
)
def test_a_break_is_seen(function):
    released = [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]]
    assert broken_calls(function, released)


@pytest.mark.parametrize("page", SNIPPETS, ids=lambda page: f"{page.parent.name} {page.stem}")
def test_the_snippets_of_the_released_manual_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The one thing that a new format has to change is the number in the file's header.
    code = page.read_text("utf-8").replace('["format"] == 1', '["format"] >= 1')
    try:
        exec(compile(code, str(page), "exec"), {"__name__": "__main__"})
    finally:
        plt.close("all")


@pytest.mark.parametrize(
    ("record", "names"),
    [
        (
            Blueprint,
            "model units sides odd_fields stencil hidden_layer_sizes activation integrator step "
            "frame cells raw diffusion source terms",
        ),
        (Units, "shift scale low high length time"),
        (Layout, "dx dt n_fields field_axis field_names n_steps flat labels labelled coordinates"),
    ],
)
def test_the_records_of_format_1_keep_their_fields_in_order(record, names):
    assert [field.name for field in fields(record)][: len(names.split())] == names.split()
