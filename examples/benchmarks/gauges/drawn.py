"""Records from the survey's ``sensors``, on seeds that played no part in choosing the method."""

import numpy as np

from examples.benchmarks.measuring.run import Job, Run
from examples.benchmarks.measuring.tables import NOT_RUN, section, verdict
from examples.benchmarks.speed.yardstick import yardstick
from examples.benchmarks.survey.store import Store

FIRST_SEED, RECORDS = 1000, 24
FAMILIES = {"standard": "Smooth fluxes", "other": "Kinked and S-shaped fluxes"}


def records(run: Run, families: str, seed: int) -> dict[str, np.ndarray]:
    """The verdict and the processor seconds of each record in this seed's block."""
    store, first = Store(run.output / "survey"), FIRST_SEED + RECORDS * seed
    seeds = range(first, first + (1 if run.tiny else RECORDS))
    outcomes = [store.outcome("sensors", families, number) for number in seeds]
    return {
        name: np.array([getattr(outcome, name) for outcome in outcomes])
        for name in ("verdict", "ratio", "seconds")
    }


def jobs(run: Run) -> dict[str, Job]:
    """A block of records for each seed and each kind of flux."""
    blocks = run.seeded(records, {f"drawn-{families}": (families,) for families in FAMILIES})
    return blocks | {"drawn-yardstick": lambda: yardstick(run)}


def report(run: Run) -> str:
    """How the fits ended, and how long they took."""
    rows, unit = [], run.results("drawn-yardstick")
    for families, title in FAMILIES.items():
        if not (results := run.over_seeds(f"drawn-{families}")) or not unit:
            rows.append([title, "", "", "", NOT_RUN])
            continue
        ended, ratios, seconds = (
            np.concatenate([result[key] for result in results])
            for key in ("verdict", "ratio", "seconds")
        )
        right, wrong, lost = (
            np.isin(ended, kinds).mean()
            for kinds in ("right", "silently wrong", ["no result", "too slow"])
        )
        cost = np.nanmedian(seconds) / unit[0].seconds
        rows += [
            [f"{title}, {len(ended)} records", "Right", right, "≥ 0.9", verdict(right >= 0.9)],
            ["", "Silently wrong", wrong, "≤ 0.04", verdict(wrong <= 0.04)],
            ["", "No result, or too slow", lost, "0", verdict(lost == 0)],
            ["", "Median error, over its limit", np.median(ratios)],
            ["", "Median fit, in clean Shu–Osher fits", cost, "≤ 1", verdict(cost <= 1)],
        ]
    note = "Shares of the records. The survey defines the verdicts and the limit."
    return section("Drawn records", note, ["Laws", "Figure", "Value", "Target", "Result"], rows)
