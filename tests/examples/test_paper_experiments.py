import importlib
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2])
    return lambda name: importlib.import_module(f"examples.paper.{name}")


def test_the_tiny_run_resumes_and_redoes_only_what_is_asked(paper, tmp_path, capsys):
    def run(*options):
        paper("__main__").main(
            ["--tiny", "--problems", "dam_break", "--output", str(tmp_path), *options]
        )
        return [line.split(": ")[1] for line in capsys.readouterr().out.splitlines()[:-1]]

    assert run("--models", "cfn", "default") == ["CFN", "default"] * 3
    assert run("--redo", "default") == ["nCFN", "nCFN-reg", "default"] * 3
    table = (tmp_path / "tiny" / "table.md").read_text(encoding="utf-8")
    # Three cases and the extrapolation.
    assert table.count("| nCFN-reg |") == table.count("| default |") == 4
    assert "nan" not in table
    assert len(list(tmp_path.glob("tiny/figures/*.png"))) == 4


def test_measures_against_hand_values(paper):
    table = paper("table")
    reference = np.repeat([3.0, 1.0], 8)[None, :, None]
    late = np.repeat([3.0, 1.0], [11, 5])[None, :, None]
    assert table.shock_error(late, reference, periodic=False) == pytest.approx(3)
    assert table.overshoot(late, reference) == 0
    assert table.overshoot(reference + 0.5, reference) == pytest.approx(0.25)
    predicted = np.concatenate([late, 100 * late, np.nan * late])
    assert table.survivors(predicted, reference).tolist() == [True, False, False]
