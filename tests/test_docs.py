import importlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import fluxlearn

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in text_of(page)], ids=lambda page: page.name
)
def test_the_snippets_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = text_of(page), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a block is indented, or is not closed"
    try:
        for block in blocks:
            # Padded, so that a traceback gives the line of the page.
            padding = "\n" * text.count("\n", 0, block.start(1))
            exec(compile(padding + block[1], str(page), "exec"), namespace)
    finally:
        plt.close("all")


def test_the_readme_links_to_every_page_and_to_nothing_missing():
    # The docs build checks the links of the other pages.
    linked = {ROOT / path for path in re.findall(r"\]\(([^:)#]+)[)#]", text_of(PAGES[0]))}
    assert [path for path in linked if not path.exists()] == []
    assert {page.name for page in PAGES[1:] if page not in linked} <= {"index.md", "api.md"}


def test_the_reference_lists_every_public_name():
    names = ("datasets", "io", "metrics", "plotting", "preprocessing")
    modules = [importlib.import_module(f"fluxlearn.{name}") for name in names]
    public = {f"{m.__name__}.{name}" for m in [fluxlearn, *modules] for name in m.__all__}
    assert set(re.findall(r"^::: (\S+)", text_of(ROOT / "docs/api.md"), re.MULTILINE)) == public
