import importlib
import re
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2])
    return lambda name: importlib.import_module(f"examples.benchmarks.paper.{name}")


def test_the_tiny_run_resumes_and_redoes_only_what_is_asked(paper, tmp_path, capsys):
    def run(*options):
        paper("__main__").main(
            [
                "--tiny",
                "--problems",
                "dam_break",
                "--seeds",
                "0",
                "--output",
                str(tmp_path),
                *options,
            ]
        )
        printed = capsys.readouterr()
        assert "| Dam break, 32 cells | CFN, states that blew up | 0 | 0 |" in printed.out
        # Libraries may write to the same stream.
        return re.findall(r"seed 0: (.+)", printed.err)

    assert run("--models", "cfn", "default") == ["CFN", "default"] * 3
    assert run("--redo", "default") == ["nCFN", "nCFN-reg", "default"] * 3
    table = (tmp_path / "tiny" / "table.md").read_text(encoding="utf-8")
    # Three cases and the extrapolation.
    assert table.count("| nCFN-reg |") == table.count("| default |") == 4
    assert "nan" not in table
    assert len(list(tmp_path.glob("tiny/figures/*.png"))) == 4


def test_the_papers_recipe_reports_until_its_time_is_spent(paper, tmp_path, capsys):
    paper("recipe").main(["--tiny", "--minutes", "0", "--output", str(tmp_path)])
    *_, row, _, last = capsys.readouterr().out.splitlines()
    _, epochs, _, error, _ = map(float, row.strip("|").split("|"))
    assert (epochs, last) == (1, "The time is spent.")
    assert 0 < error < 1


def test_measures_against_hand_values(paper):
    table = paper("table")
    reference = np.repeat([3.0, 1.0], 8)[None, :, None]
    late = np.repeat([3.0, 1.0], [11, 5])[None, :, None]
    assert table.shock_error(late, reference, periodic=False) == pytest.approx(3)
    assert table.overshoot(late, reference) == 0
    assert table.overshoot(reference + 0.5, reference) == pytest.approx(0.25)
    predicted = np.concatenate([late, 100 * late, np.nan * late])
    assert table.survivors(predicted, reference).tolist() == [True, False, False]
