"""How often ``PoorFitWarning`` is wrong, on fits whose true error is known."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.measuring.fitting import fit, predict
from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import section
from tests.reference import instruments
from tests.reference import systems as s

CELLS, RUNS, FRAMES, DT = 64, 12, 41, 0.008
# A fit is good, or poor, if its error on new, clean runs is beyond this share of persistence's.
GOOD, POOR = 0.1, 0.2


@dataclass(frozen=True)
class Case:
    """Where clean runs come from, what spoils those for training, and the estimator's options."""

    system: Any
    spoil: Callable[[NDArray, np.random.Generator], NDArray] = lambda u, rng: u
    options: dict[str, Any] = field(default_factory=dict)
    stride: int = 1


def _noise(share: float) -> Callable:
    return lambda u, rng: instruments.white(u, rng, share)


def _swapped(u: NDArray, rng: np.random.Generator) -> NDArray:
    return u.swapaxes(1, 2)


def _first(*u: NDArray) -> tuple[NDArray, ...]:
    return u[:1]


CLEAN = {
    "Burgers": s.BURGERS,
    "traffic": s.TRAFFIC,
    "flood": s.FLOOD,
    "water": s.WATER,
    "isothermal gas": s.ISOTHERMAL,
    "acoustics": s.ACOUSTICS,
    "gas": s.GAS,
}
CASES = {name: Case(system) for name, system in CLEAN.items()} | {
    "Burgers, 20% noise": Case(s.BURGERS, _noise(0.2)),
    "traffic, 50% noise": Case(s.TRAFFIC, _noise(0.5)),
    "flood, 100% noise": Case(s.FLOOD, _noise(1.0)),
    "water, 20% noise": Case(s.WATER, _noise(0.2)),
    "gas, 5% noise": Case(s.GAS, _noise(0.05)),
    "traffic, smooth noise": Case(s.TRAFFIC, instruments.correlated),
    "water, smooth noise": Case(s.WATER, instruments.correlated),
    "Burgers, offsets": Case(s.BURGERS, instruments.offsets),
    "isothermal gas, offsets": Case(s.ISOTHERMAL, instruments.offsets),
    "flood, spikes": Case(s.FLOOD, instruments.spikes),
    "traffic, every 4th cell": Case(s.TRAFFIC, lambda u, rng: instruments.every(u, 4)),
    "water, every 4th cell": Case(s.WATER, lambda u, rng: instruments.every(u, 4)),
    "traffic, every 10th frame": Case(s.TRAFFIC, stride=10),
    "water in a tank": Case(s.WATER.but(parity=(1, -1))),
    "water as depth and speed": Case(s.WATER.showing(lambda h, q: [h, q / h])),
    "traffic, symbolic": Case(s.TRAFFIC, options={"flux_model": "symbolic"}),
    "Burgers, first order": Case(s.BURGERS, options={"stencil": (0, 1)}),
    "river, observed": Case(s.RIVER, options={"boundary": ("observed", "extrapolate")}),
    "viscous, with diffusion": Case(s.VISCOUS, options={"diffusion": True}),
    "decaying, with a source": Case(s.DECAYING, options={"source": True}),
    "ramp, with a source": Case(s.RAMP, options={"source": True}),
    "faint dispersion": Case(s.DispersiveWaves(1e-4)),
    "dispersion": Case(s.DispersiveWaves(0.003)),
    "dispersion, 5% noise": Case(s.DispersiveWaves(0.003), _noise(0.05)),
    "viscous": Case(s.VISCOUS),
    "decaying": Case(s.DECAYING),
    "decaying, 10% noise": Case(s.DECAYING, _noise(0.1)),
    "ramp": Case(s.RAMP),
    "gas by pressure": Case(s.GAS_BY_PRESSURE),
    "dyed water": Case(s.DYED_WATER),
    "water, depth alone": Case(s.WATER.showing(_first)),
    "water, depth alone, 5% noise": Case(s.WATER.showing(_first), _noise(0.05)),
    "a current, depth alone": Case(s.DYED_WATER.showing(_first)),
    "acoustics, pressure alone": Case(s.ACOUSTICS.showing(_first)),
    "gas without its energy": Case(s.GAS.showing(lambda *u: u[:2])),
    "narrow road": Case(s.NARROW_ROAD),
    "narrow river": Case(s.NARROW_RIVER),
    "river": Case(s.RIVER),
    "tide": Case(s.TIDE),
    "a ring taken as open": Case(s.FLOOD, options={"boundary": "extrapolate"}),
    "traffic, swapped": Case(s.TRAFFIC, _swapped),
    "flood, swapped": Case(s.FLOOD, _swapped),
    "no waves": Case(s.TRAFFIC, lambda u, rng: u.mean((1, 2), keepdims=True) + 0 * u),
    "noise alone": Case(s.TRAFFIC, lambda u, rng: rng.permuted(u, axis=2)),
    "shuffled frames": Case(s.BURGERS, lambda u, rng: rng.permutation(u, axis=1)),
    "water, every 40th frame": Case(s.WATER, stride=40),
}


def recordings(run: Run, name: str) -> Bunch:
    """The clean ``train`` and ``test`` runs of a case."""
    case, cells = CASES[name], CELLS // (4 if run.tiny else 1)
    frames = FRAMES if case.stride == 1 else 6

    def make() -> dict[str, NDArray]:
        train = case.system.runs(RUNS, frames, cells, DT * case.stride, 0)
        return {"train": train, "test": case.system.runs(4, FRAMES, cells, DT, 1)}

    return run.reference(f"alarms-{name}", make)


def measure(run: Run, name: str, seed: int) -> dict[str, Any]:
    """The true error of one fit, for its worst field, and what its report says."""
    case, made = CASES[name], recordings(run, name)
    train = case.spoil(made.train, np.random.default_rng(seed))
    grid = {"dx": 1 / made.test.shape[2], "dt": DT * case.stride}
    model = fit(run, Bunch(data=train, **grid), seed, **case.options).model
    predicted = predict(model, made.test, times=DT * np.arange(1, FRAMES))
    missed, held = (
        abs(u - made.test[:, 1:]).mean((0, 1, 2)) for u in (predicted, made.test[:, :1])
    )
    report = model.report_
    return {
        "error": np.nan_to_num(missed / held, nan=np.inf).max(),
        "unexplained": report.unexplained,
        "cause": report.cause or "",
    }


def jobs(run: Run) -> dict[str, Job]:
    """One fit for each case, with the first seed."""
    return replace(run, seeds=run.seeds[:1]).seeded(measure, {f"alarms-{n}": (n,) for n in CASES})


def report(run: Run) -> str:
    """Each fit's error beside what it said, and the counts."""
    found = {name: run.results(f"alarms-{name}-seed{run.seeds[0]}") for name in CASES}
    rows = [[name, r.error, r.unexplained, str(r.cause)] for name in found for r in found[name]]
    good, poor = (
        [bool(r[3]) for r in rows if r[1] < GOOD],
        [bool(r[3]) for r in rows if r[1] > POOR],
    )
    return section(
        "Warnings",
        f"A fit is good if its error on new clean runs is below {GOOD} of that of persistence, "
        f"and poor if it is above {POOR}. False alarms: {sum(good)} of {len(good)} "
        f"good fits. Unreported: {len(poor) - sum(poor)} of {len(poor)} poor fits.",
        ["Recording", "Error", "Unexplained", "Cause named"],
        rows,
    )
