"""The measuring commands at toy sizes, and their measures against hand values."""

import importlib
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from fluxlearn.datasets import make_dam_break, make_test_set
from tests.reference.solver import BalanceLaw


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2])
    return lambda name: importlib.import_module(f"examples.benchmarks.{name}")


@pytest.fixture
def command(example, tmp_path, capsys):
    """Runs a command, and returns the jobs that it computed and the tables that it printed."""

    def run(name, *options):
        arguments = [*options, "--tiny", "--seeds", "0", "--output", str(tmp_path)]
        status = example(f"{name}.__main__").main(arguments)
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return re.findall(r"(?m)^(.+): [\d.]+ s$", printed.err), printed.out

    return run


def row(tables, start):
    line = next(line for line in tables.splitlines() if line.startswith(f"| {start}"))
    return [cell.strip() for cell in line.strip("|").split("|")]


def test_accuracy_resumes_and_redoes_only_what_is_asked(command):
    jobs, tables = command("accuracy", "table", "--only", "burgers", "noise000")
    assert len(jobs) == 2
    *_, median, _, target, result = row(tables, "Burgers | 32 cells | fluxlearn.datasets")
    assert 0.1 < float(median) <= 1.25
    assert (target, result) == ("≤ 1.25", "met")
    assert row(tables, "Dam break")[-1] == "not run"
    assert command("accuracy", "table", "--only", "burgers", "noise000") == ([], tables)
    assert command("accuracy", "table", "--only", "burgers", "16cells", "--redo")[0] == jobs[1:]


def test_the_classical_tests_are_measured_against_pyclaw(command):
    pytest.importorskip("clawpack")
    jobs, tables = command("systems", "--only", "gas")
    _, _, roe, ours, ratio, *_ = row(tables, "Sod")
    assert jobs == ["gas-seed0"] and row(tables, "Brio")[-1] == "not run"
    assert float(ratio) == pytest.approx(float(ours) / float(roe), rel=0.02)


def test_a_file_from_pyclaw_takes_the_place_of_simulated_data(command, tmp_path):
    train = make_dam_break(n_trajectories=4, n_cells=16, n_steps=4, random_state=0)
    test = make_test_set("dam_break", n_cells=16, time=0.1, reference_cells=32, random_state=0)
    (tmp_path / "pyclaw").mkdir()
    np.savez(
        tmp_path / "pyclaw" / "dam_break_16.npz",
        **{"train": train.data, "dx": train.dx, "dt": train.dt, "n_steps": 20},
        **{"initial": test.initial, "reference": test.reference, "same_grid": 1.5 * test.reference},
    )
    options = ["--data", str(tmp_path), "--only", "dam_break-16cells"]
    _, tables = command("accuracy", "table", "traffic", *options)
    _, _, origin, _, floor, *_ = row(tables, "Dam break | 16 cells")
    assert (origin, floor) == ("PyClaw", "0.5")
    assert row(tables, "I-24")[1].startswith("skipped")


DAM_BREAK = "Dam break, 32 cells, fluxlearn.datasets | flux error"


# A target is set for the full size. These bounds are what a sound fit keeps to at the toy size.
@pytest.mark.parametrize(
    ("name", "part", "job", "start", "bound"),
    [
        ("accuracy", "laws", "p_system", "p-system", 1.25),
        ("accuracy", "refinement", "burgers", "Burgers", 1),
        ("accuracy", "symbolic", "dam_break-32cells-noise000", DAM_BREAK, 0.02),
        # On these toy grids a corner in the flux fits as well as a curve, here and for the gap.
        ("accuracy", "symbolic", "sine", "Sine flux", 3.5),
        ("beyond", "plane", "burgers", "Burgers | error / floor", 1.5),
        ("beyond", "invariants", "totals-burgers", "Burgers | drift", 1e-12),
        ("beyond", "invariants", "line-burgers", "Burgers, extruded | gap", 0.5),
        ("beyond", "balance", "viscous", "Viscous Burgers | relative error", 0.1),
        ("beyond", "balance", "on_ramp", "Traffic", 0.15),
        ("instruments", "spoiled", "burgers-offsets", "Burgers | Offsets", 0.04),
        ("instruments", "sensors", "between-burgers", "Between 16 uneven sensors | Burgers", 0.7),
        ("instruments", "sensors", "history-burgers", "Forecast from 20 frames | Burgers", 1),
        ("instruments", "bars", "Burgers-0.2", "Burgers", 2),
        ("richer", "simulated", "law-lane drop", "lane drop", 0.25),
        ("richer", "given", "slope", "A kinematic wave", 0.15),
        ("richer", "obstacles", "obstacles", "error / floor", 1),
    ],
)
def test_a_part_computes_a_sound_figure(command, name, part, job, start, bound):
    jobs, tables = command(name, part, "--only", job)
    assert len(jobs) == 1
    assert 0 <= float(row(tables, start)[-2 if part == "bars" else -4]) < bound
    assert "not finite" not in tables


def test_a_job_that_raises_is_not_kept_and_stops_no_other(example, tmp_path):
    jobs = {"bad": lambda: {"x": 1 / 0}, "good": lambda: {"x": 1}}
    part = SimpleNamespace(jobs=lambda run: jobs, report=lambda run: "")
    assert example("measuring.command").main("c", {"p": part}, ["--output", str(tmp_path)]) == 1
    assert [path.name for path in (tmp_path / "c").iterdir()] == ["good.npz"]


@pytest.mark.parametrize(
    ("seeds", "result"),
    [
        ([1, 1, 2], "met"),
        ([1, 1, 2.1], "missed"),
        ([0, 1.1, 1.1], "missed"),
        ([0, 0, np.nan], "missed"),
    ],
)
def test_a_target_binds_the_median_and_the_worst_seed(example, seeds, result):
    results = [{"x": value} for value in seeds]
    assert example("measuring.tables").figure(results, "x", target=1, slack=2)[-1] == result


def test_growth_against_hand_values(example):
    growth = example("accuracy.stability").growth
    start, training = np.array([[0.0, 5], [1, 5]]), np.array([[1.0, 4], [2, 5]])
    assert growth(np.array([[1.0, 4.5]]), start, training) == 1
    assert growth(np.array([[-4.0, 6]]), start, training) == 3
    assert growth(np.array([[np.nan, 5]]), start, training) == np.inf


def test_noise_follows_each_field_and_the_seed(example):
    add_noise = example("measuring.problems").add_noise
    clean = np.broadcast_to([1.0, -10.0], (10, 10, 100, 2))
    assert_allclose(add_noise(clean, 0.2, 0).std((0, 1, 2)), [0.2, 2], rtol=0.03)
    assert not np.array_equal(add_noise(clean, 0.2, 0), add_noise(clean, 0.2, 1))


def test_flux_error_ignores_a_constant(example):
    flux_error, states = example("measuring.fitting").flux_error, np.linspace(0, 1, 11)[:, None]
    assert flux_error(lambda u: 1.1 * u + 7, lambda u: u, states) == pytest.approx(0.05)


def test_the_true_formula_of_a_gas_is_recognized(example):
    formulas = example("accuracy.formulas")
    rho, m, e = sympy.symbols("rho m e")
    pressure = 0.3 * (e - m**2 / rho / 2)
    euler = [m + 1, m**2 / rho + pressure, (e + pressure) * m / rho]
    assert formulas.has_true_terms(euler, "shu_osher")
    assert formulas.gamma(euler) == pytest.approx(1.3)
    assert not formulas.has_true_terms([m + 1e-6 * rho, *euler[1:]], "shu_osher")


def test_the_balance_solver_against_an_exact_wave():
    law = BalanceLaw(flux=lambda u: u, speed=np.ones_like, nu=0.01, source=lambda u, x: -0.5 * u)
    x, time = law.centres(128)[None, :, None], 0.3
    exact = np.exp(-(0.01 * 4 * np.pi**2 + 0.5) * time) * np.sin(2 * np.pi * (x - time))
    assert_allclose(law.solve(np.sin(2 * np.pi * x), time / 3, 3)[:, -1], exact, atol=3e-3)


def test_muskingum_delays_a_wave_by_its_travel_time_and_is_found_again(example):
    river, hours = example("gauges.river"), np.arange(600.0)
    wave = np.exp(-(((hours - 300) / 20) ** 2))[:, None]
    numbers = np.array([0.3, 1.2, np.log(17.0)])
    routed = river.muskingum(numbers, wave)
    assert_allclose([routed.sum() / wave.sum(), routed @ hours / routed.sum()], [1.2, 317])
    assert_allclose(river.fit_muskingum(wave, routed), numbers, rtol=1e-3)


def test_gauges_skips_what_needs_data(command):
    jobs, tables = command("gauges", "live", "severn", "river", "road", "radars")
    assert jobs == [] and tables.count("Skipped") == 5
