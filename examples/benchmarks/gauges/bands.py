"""The 90% bands of the survey's cases, against quantiles of the model's own training errors."""

import warnings

import numpy as np
from numpy.typing import NDArray

from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import NOT_RUN, section, verdict
from examples.benchmarks.survey.cases import TEST_RUNS, Case
from examples.benchmarks.survey.store import Store
from fluxlearn import ConservativeFluxRegressor
from fluxlearn.metrics import coverage, interval_score

FIRST_SEED = 6000
# By kind: the cases in a seed's block, and the share of them that is to be right.
KINDS = {"sensors": (20, 0.9), "grid": (22, 0.95)}
# Bands are right with this coverage, and a score of at most this many times the rival's.
LEAST_COVERAGE, MOST_SCORE = 0.8, 1.25
# The share of a record that is trained on.
TRAINING = 0.6


def judge(case: Case) -> tuple[float, float]:
    """The coverage, and the interval score over the rival's.

    On a grid the rival has quantiles for each lead and field, and at sensors for each sensor.
    """
    if case.floor is None:
        train, test = np.split(case.train[..., None], [int(TRAINING * case.train.shape[1])], 1)
        inner = slice(1, -1 if case.params["boundary"] == "observed" else None)
        scored, pooled = np.s_[:, case.spin_up :, inner], (0, 1)
    else:
        train, test = np.split(case.train, [-TEST_RUNS])
        scored, pooled = np.s_[:, :, :], (0, 2)
    model = ConservativeFluxRegressor(random_state=0, verbose=False, **case.params)
    with warnings.catch_warnings(action="ignore"):
        errors = (train[:, 1:] - model.fit(train).predict(train))[scored]
        quantiles = np.nanquantile(errors, [0.05, 0.95], axis=pooled, keepdims=True)
        rival = model.predict(test)[scored] + quantiles
        ours = np.array([bound[scored] for bound in model.predict_interval(test)])
    read = test[:, 1:][scored]

    def scores(bounds: NDArray) -> NDArray:
        fields = range(read.shape[-1])
        return np.array([interval_score(read[..., k], *bounds[..., k]) for k in fields])

    return coverage(read, *ours), float(np.mean(scores(ours) / scores(rival)))


def block(run: Run, kind: str, seed: int) -> dict[str, NDArray]:
    """Both figures for each case in this seed's block."""
    store, count = Store(run.output / "survey"), KINDS[kind][0]
    seeds = FIRST_SEED + count * seed + np.arange(1 if run.tiny else count)
    shares, ratios = np.transpose([judge(store.case(kind, "standard", int(k))) for k in seeds])
    return {"coverage": shares, "ratio": ratios}


def jobs(run: Run) -> dict[str, Job]:
    """A block of cases for each seed and kind."""
    return run.seeded(block, {f"bands-{kind}": (kind,) for kind in KINDS})


def report(run: Run) -> str:
    """The share of the cases whose bands are right."""
    rows = []
    for kind, (_, target) in KINDS.items():
        if not (results := run.over_seeds(f"bands-{kind}")):
            rows.append([kind, "", "", "", "", f"≥ {target}", NOT_RUN])
            continue
        shares, ratios = (
            np.concatenate([r[key] for r in results]) for key in ("coverage", "ratio")
        )
        right = np.mean((shares >= LEAST_COVERAGE) & (ratios <= MOST_SCORE))
        medians = np.median(shares), np.median(ratios)
        rows.append([kind, len(shares), *medians, right, f"≥ {target}", verdict(right >= target)])
    note = (
        f"Bands are right if they cover {LEAST_COVERAGE:.0%} of new readings, with an interval "
        f"score of at most {MOST_SCORE} times the rival's."
    )
    columns = ["Kind", "Cases", "Median coverage", "Median score", "Right", "Target", "Result"]
    return section("Bands of drawn cases", note, columns, rows)
