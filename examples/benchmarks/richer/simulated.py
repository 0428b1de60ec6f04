"""Each richer law on simulated runs, beside the plain law on the same runs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, median, section
from tests.reference import systems as s
from tests.reference.instruments import white

SIZE, TINY_SIZE = Bunch(runs=20, frames=41, cells=128), Bunch(runs=4, frames=9, cells=32)
HISTORY, LATER, TEST_RUNS = 5, 4, 8


@dataclass(frozen=True)
class Case:
    """A system, the options that suit it, the fields that are judged, and the error to reach."""

    system: s.System
    options: dict[str, Any]
    target: float
    judged: slice | None = None
    noise: float = 0.0


HIDDEN, MEDIUM = {"hidden_fields": 1, "history": HISTORY}, {"heterogeneous": True}
CARRIED, TRAFFIC = {"conserved": [0, 1]}, {"conserved": [0], "known_flux": {0: "u0*u1"}}
DRIFTING = replace(s.WATER, ranges=((0.7, 1.3), (-0.1, 0.6))).showing(lambda h, q: [h])
CASES = {
    "water from its depth": Case(s.first_alone(s.WATER), HIDDEN, 0.1),
    "water from its depth, 1% noise": Case(s.first_alone(s.WATER), HIDDEN, 0.1, noise=0.01),
    "water from its depth, in a current": Case(
        s.first_alone(s.WATER, lambda h: 0.3 * h), HIDDEN, 0.1
    ),
    "water from its depth, another current in each run": Case(DRIFTING, HIDDEN, 0.1),
    "water from its depth, in a tank": Case(
        s.first_alone(s.WATER.but(parity=(1, -1))), HIDDEN, 0.1
    ),
    "gas from its density": Case(s.first_alone(s.ISOTHERMAL), HIDDEN, 0.1),
    "gas from its density, in a wind, 1% noise": Case(
        s.first_alone(s.ISOTHERMAL, lambda rho: 0.4), HIDDEN, 0.1, noise=0.01
    ),
    "dye in water": Case(s.DYED_WATER, CARRIED, 0.05, slice(2, 3)),
    "smoke in a gas": Case(s.SMOKY_GAS, CARRIED, 0.05, slice(2, 3)),
    "second-order traffic": Case(
        s.second_order_traffic(np.square, lambda r: 2 * r, None), TRAFFIC, 0.05
    ),
    "second-order traffic that relaxes": Case(
        s.second_order_traffic(np.abs, np.ones_like, 0.3), TRAFFIC, 0.05
    ),
    "narrow road": Case(s.NARROW_ROAD, MEDIUM, 0.1),
    "narrow river": Case(s.NARROW_RIVER, MEDIUM, 0.1),
    "lane drop": Case(s.LANE_DROP, MEDIUM, 0.1),
    "sound in two materials": Case(s.TWO_MATERIALS, MEDIUM, 0.1),
    "a speed limit for each run": Case(
        s.SPEED_LIMITS,
        {},
        0.02,
        slice(1),
    ),
    "a gravity for each run": Case(
        s.with_parameter(
            lambda h, q, g: [q, q**2 / h + g * h**2 / 2, 0 * g],
            lambda h, q, g: abs(q / h) + np.sqrt(g * h),
            (0.7, 1.3),
            (-0.2, 0.2),
            (0.6, 1.4),
        ),
        {},
        0.02,
        slice(2),
    ),
}


def recordings(run: Run, name: str) -> Bunch:
    """``train``, ``test`` and ``dt``, in which the fastest wave crosses half a cell."""
    system, size = CASES[name].system, TINY_SIZE if run.tiny else SIZE

    def make() -> dict[str, Any]:
        fastest = system.law.speed(system.starts(size.runs, size.cells, np.random.default_rng(0)))
        dt, frames = 0.5 / size.cells / fastest.max(), LATER * (size.frames - 1) + 1
        train = system.runs(size.runs, size.frames, size.cells, dt, 0)
        return {"train": train, "test": system.runs(TEST_RUNS, frames, size.cells, dt, 1), "dt": dt}

    return run.reference(f"richer-{name}", make)


def measure(run: Run, name: str, plain: bool, seed: int) -> dict[str, Any]:
    """The error at the last frame, over that of persistence, in the mean field."""
    case, made, rng = CASES[name], recordings(run, name), np.random.default_rng(seed)
    train, read = (white(u, rng, case.noise) for u in (made.train, made.test))
    grid = {"dx": 1 / train.shape[2], "dt": float(made.dt)}
    fitted = fit(run, Bunch(data=train, **grid), seed, **({} if plain else case.options))
    seen = case.options.get("history", 1)
    first = seen - fitted.model.history
    predicted = predict(fitted.model, read[:, first:seen], n_steps=read.shape[1] - 1 - first)
    missed, held = (
        abs(u - made.test[:, -1]).mean((0, 1))[case.judged or slice(None)]
        for u in (predicted[:, -1], made.test[:, seen - 1])
    )
    return {"error": np.mean(missed / held), "seconds": fitted.seconds, "warnings": fitted.warnings}


def jobs(run: Run) -> dict[str, Job]:
    """The richer law for each seed, and the plain one for the first."""
    plain = {f"plain-{name}": (name, True) for name, case in CASES.items() if case.options}
    found = run.seeded(measure, {f"law-{name}": (name, False) for name in CASES})
    return found | replace(run, seeds=run.seeds[:1]).seeded(measure, plain)


def report(run: Run) -> str:
    """Each error beside the plain law's."""
    rows = []
    for name, case in CASES.items():
        results, plain = (
            run.over_seeds(f"law-{name}"),
            run.results(f"plain-{name}-seed{run.seeds[0]}"),
        )
        asked = [", ".join(case.options), median(results, "seconds"), median(plain, "error")]
        rows.append([name, *asked, *figure(results, "error", case.target, 2)])
    return section(
        "Simulated laws",
        f"{SIZE.runs} runs of {SIZE.frames} frames on {SIZE.cells} cells, averaged from a finer "
        f"grid. The mean error of {TEST_RUNS} new runs at {LATER} times the training span, over "
        "that of persistence.",
        ["Recording", "Arguments", "Fit, s", "Without them", *FIGURE_COLUMNS],
        rows,
    )
