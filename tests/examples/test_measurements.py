"""The measuring commands at toy sizes, and their measures against hand values."""

import importlib
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fluxlearn.datasets import make_dam_break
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


def test_the_classical_tests_are_measured_against_pyclaw(command):
    pytest.importorskip("clawpack")
    jobs, tables = command("systems", "--only", "gas")
    _, _, roe, ours, ratio, *_ = row(tables, "Sod")
    assert jobs == ["gas-seed0"] and row(tables, "Brio")[-1] == "not run"
    assert float(ratio) == pytest.approx(float(ours) / float(roe), rel=0.02)


def test_a_file_from_pyclaw_takes_the_place_of_simulated_data(example, tmp_path):
    problems = example("measuring.problems")
    train = make_dam_break(n_trajectories=4, n_cells=32, n_steps=4, random_state=0)
    (tmp_path / "pyclaw").mkdir()
    np.savez(tmp_path / "pyclaw" / "dam_break_32.npz", train=2 * train.data, dx=0.5, dt=0.25)
    run = example("measuring.run").Run("c", tmp_path, tmp_path, tiny=True)
    found = problems.training(run, problems.dense(run, "dam_break"), 0)
    assert_allclose(found.data, 2 * train.data)
    assert (found.dx, found.dt) == (0.5, 0.25)


def test_a_command_resumes_and_redoes_only_what_is_asked(example, tmp_path):
    done = []
    jobs = {name: lambda name=name: done.append(name) or {"x": 1} for name in ("one", "two")}
    part = SimpleNamespace(jobs=lambda run: jobs, report=lambda run: "")
    for options in ([], [], ["--only", "two", "--redo"]):
        example("measuring.command").main("c", {"p": part}, ["--output", str(tmp_path), *options])
    assert done == ["one", "two", "two"]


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


def test_noise_follows_each_field_and_the_seed(example):
    add_noise = example("measuring.problems").add_noise
    clean = np.broadcast_to([1.0, -10.0], (10, 10, 100, 2))
    assert_allclose(add_noise(clean, 0.2, 0).std((0, 1, 2)), [0.2, 2], rtol=0.03)
    assert not np.array_equal(add_noise(clean, 0.2, 0), add_noise(clean, 0.2, 1))


def test_flux_error_ignores_a_constant(example):
    flux_error, states = example("measuring.fitting").flux_error, np.linspace(0, 1, 11)[:, None]
    assert flux_error(lambda u: 1.1 * u + 7, lambda u: u, states) == pytest.approx(0.05)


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
