from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from examples.benchmarks.survey import cases, kinds, laws, other_laws, store, verdicts
from examples.benchmarks.survey.__main__ import main

SYSTEMS = laws.SYSTEMS + other_laws.SYSTEMS


@pytest.mark.parametrize("family", SYSTEMS)
def test_a_system_is_hyperbolic_and_knows_its_fastest_wave(family):
    rng = np.random.default_rng(0)
    for law in [family(rng) for _ in range(10)]:
        u = law.state(rng.random((50, 1, law.n_fields)))
        step = 1e-7 * np.eye(law.n_fields)
        speeds = np.linalg.eigvals((law.flux(u + step) - law.flux(u - step)) / 2e-7)
        assert abs(speeds.imag).max() < 1e-3
        assert (abs(speeds).max(1) <= 1.01 * law.fastest(u)[:, 0]).all()


@pytest.mark.parametrize("family", laws.SCALARS + other_laws.SCALARS)
def test_a_scalar_law_is_solved_without_new_extremes(family):
    rng = np.random.default_rng(0)
    law = family(rng)
    first = cases.starts(rng, law, "jumps", 8, 64)
    last = cases.solve(law, first, 1 / 64, 0.2 / law.fastest(first).max(), 1, "periodic")[:, -1]
    assert (np.ptp(last, axis=1) <= 1.02 * np.ptp(first, axis=1)).all()
    assert_allclose(last.sum(1), first.sum(1))


def test_the_solver_moves_a_shock_at_its_exact_speed():
    x = (np.arange(200)[None, :, None] + 0.5) / 200
    law = laws.scalar(lambda u: u**2 / 2, 0, 1)
    last = cases.solve(law, 1.0 * (x < 0.3), 1 / 200, 0.4, 1, "extrapolate")[:, -1]
    assert abs(last - (x < 0.5)).mean() < 0.005


@pytest.mark.parametrize(
    ("ratio", "warned", "verdict"),
    [
        (1, False, "right"),
        (1, True, "false alarm"),
        (2, False, "rough"),
        (1.1, True, "poor, and warned"),
        (2.1, False, "silently wrong"),
        (np.nan, False, "silently wrong"),
    ],
)
def test_verdicts(ratio, warned, verdict):
    assert verdicts.verdict(ratio, warned) == verdict


def test_a_stored_case_is_the_one_that_was_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(cases, "REACH_CELLS", 16)
    drawn = kinds.draw("sensors", "standard", 3)
    store.Store(tmp_path).case("sensors", "standard", 3)
    monkeypatch.setattr(store, "draw", None)
    stored = store.Store(tmp_path).case("sensors", "standard", 3)
    assert_equal(stored, drawn)
    assert type(stored.params["boundary"]) is type(drawn.params["boundary"])


@pytest.mark.parametrize("kind", kinds.HARDER)
def test_the_floor_of_a_harder_case_is_far_better_than_persistence(kind):
    case = kinds.draw(kind, "standard", 0)
    first, last = case.test[:, 0, :, 0], case.test[:, -1, :, 0]
    assert case.train.shape[2:] == case.test.shape[2:] == case.floor.shape[1:]
    assert abs(case.floor[..., 0] - last).sum() < 0.3 * abs(first - last).sum()


def test_an_exception_and_a_fit_without_end_are_outcomes(monkeypatch):
    case = cases.Case("", np.zeros(3), {}, np.zeros(3), True)
    assert verdicts.judge(case).verdict == "no result"
    endless = SimpleNamespace(fit=lambda X: any(False for _ in iter(int, 1)))
    monkeypatch.setattr(verdicts, "ConservativeFluxRegressor", lambda **_: endless)
    monkeypatch.setattr(verdicts, "MOST_SECONDS", 0.05)
    assert verdicts.judge(case).verdict == "too slow"


def test_a_survey_resumes_until_the_package_changes(tmp_path, monkeypatch, capsys):
    def survey():
        main(["grid", "--seeds", "0-3", "--only", "power", "--output", str(tmp_path)])
        return capsys.readouterr().out

    printed = survey()
    assert "power, waves, clean, 9 x 52 x 54" in printed and "right 1 of 1" in printed
    monkeypatch.setattr(store, "draw", None)
    monkeypatch.setattr(store, "judge", lambda case: verdicts.Outcome("", "rough", 2, 1, ""))
    assert survey() == printed
    (tmp_path / "__init__.py").write_text("")
    monkeypatch.setattr(store.fluxlearn, "__file__", str(tmp_path / "__init__.py"))
    assert "rough 1 of 1" in survey()
