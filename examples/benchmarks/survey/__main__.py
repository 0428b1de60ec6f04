"""Fit randomly drawn problems with default settings, and count how the fits end."""

import argparse
import re
from collections import Counter
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from examples.benchmarks.measuring import command

from . import causes, measured
from .kinds import FAMILIES, HARDER, KINDS, family_of, turns
from .store import Store
from .verdicts import Outcome

# The cases that each family gets, unless seeds are given.
ROUNDS = 2
CAUSES = range(36)
PARTS = [*KINDS, "causes", "measured"]


def seed_range(text: str) -> range:
    """One seed, or with ``FIRST-LAST`` all from the first to the last."""
    found = re.fullmatch(r"(\d+)(?:-(\d+))?", text)
    if not found or not (seeds := range(int(found[1]), int(found[2] or found[1]) + 1)):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a seed nor a range such as 0-65")
    return seeds


def parse(arguments: list[str] | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser("python -m examples.benchmarks.survey", description=__doc__)
    add = parser.add_argument
    add(
        "kinds",
        nargs="*",
        metavar="KIND",
        help=f"any of {', '.join(PARTS)}; default: all",
    )
    add(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="measured recordings: pedestrians/, i24/, ngsim/",
    )
    add("--seeds", nargs="+", type=seed_range, help="as in 3 10-19; default: two for each family")
    add("--families", choices=FAMILIES, default="standard", help="default: %(default)s")
    add("--only", nargs="+", metavar="FAMILY", help="of the seeds, those that draw one of these")
    add("--redo", action="store_true", help="fit again what has an outcome already")
    add("--output", type=Path, default=Path("results"), help="default: %(default)s")
    options = parser.parse_args(arguments)
    if unknown := set(options.kinds) - set(PARTS):
        parser.error(f"no kind {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    if "measured" in options.kinds and not options.data:
        parser.error("the measured recordings need --data")
    chosen = FAMILIES[options.families]
    names = [family.__name__ for family in chosen.SCALARS + chosen.SYSTEMS]
    if unknown := set(options.only or ()) - set(names):
        parser.error(f"no family {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
    return options


def summary(outcomes: list[Outcome]) -> str:
    """The count of each verdict, and the median error and time."""
    counts = Counter(outcome.verdict for outcome in outcomes).most_common()
    ratio = np.median([np.inf if np.isnan(o.ratio) else o.ratio for o in outcomes])
    seconds = np.median([np.inf if np.isnan(o.seconds) else o.seconds for o in outcomes])
    return (
        f"{', '.join(f'{verdict} {n}' for verdict, n in counts)} of {len(outcomes)}; "
        f"median error {ratio:.2f} of the limit; median fit {seconds:.1f} s"
    )


def trust(outcomes: list[Outcome]) -> str:
    """How often the report's verdict misleads, in either direction."""
    missed = np.mean([o.said == "holds" and not o.ratio <= 2 for o in outcomes])
    alarms = np.mean([o.verdict == "false alarm" for o in outcomes])
    return (
        f"Of all {len(outcomes)} cases: over twice their limit with the verdict 'holds' "
        f"{missed:.1%} (target 1%); false alarms {alarms:.1%} (target 3%)"
    )


def survey(store: Store, kind: str, options: argparse.Namespace) -> list[Outcome]:
    """Print a line for each case of one kind."""
    ranges = options.seeds or [range(ROUNDS * len(turns(kind, options.families)))]
    outcomes = []
    for seed in sorted({seed for seeds in ranges for seed in seeds}):
        name = family_of(kind, options.families, seed).__name__
        if options.only and name not in options.only:
            continue
        with threadpool_limits(1):
            outcomes.append(store.outcome(kind, options.families, seed, options.redo))
        label, verdict, ratio, seconds, remark, said = outcomes[-1]
        line = f"{seed:6} {verdict:17}{ratio:6.2f}{seconds:5.0f} s  {label}; {said} {remark}"
        print(line.rstrip(), flush=True)
    return outcomes


def main(arguments: list[str] | None = None) -> None:
    """Print each case, a summary for each kind, and the table of measured recordings."""
    options = parse(arguments)
    store = Store(options.output / "survey")
    torch.set_num_threads(1)
    wanted = options.kinds or PARTS
    harder, every = [], []
    for kind in (kind for kind in KINDS if kind in wanted):
        outcomes = survey(store, kind, options)
        print(f"{kind}: {summary(outcomes) if outcomes else 'no seed draws these families'}")
        every += outcomes
        if kind in HARDER:
            harder += outcomes
    if harder and set(HARDER) <= set(wanted):
        print(f"The harder kinds together: {summary(harder)}")
    if every:
        print(trust(every))
    if "causes" in wanted:
        causes.survey(
            store, sorted({seed for seeds in options.seeds or [CAUSES] for seed in seeds})
        )
    if options.data and "measured" in wanted:
        passed = ["--data", str(options.data), "--output", str(store.outcomes)]
        command.main("measured", {"measured": measured}, passed + ["--redo"] * options.redo)


if __name__ == "__main__":
    main()
