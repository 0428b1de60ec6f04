"""Fit randomly drawn problems with default settings, and count how the fits end."""

import argparse
import re
from collections import Counter
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from .cases import FAMILIES, KINDS, family_of
from .store import Store
from .verdicts import Outcome

SEEDS = {"grid": range(66), "sensors": range(25)}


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
    add("kind", nargs="?", choices=KINDS, help="default: both")
    add("--seeds", nargs="+", type=seed_range, help="as in 3 10-19; default: 0-65, or 0-24")
    add("--families", choices=FAMILIES, default="standard", help="default: %(default)s")
    add("--only", nargs="+", metavar="FAMILY", help="of the seeds, those that draw one of these")
    add("--redo", action="store_true", help="fit again what has an outcome already")
    add("--output", type=Path, default=Path("results"), help="default: %(default)s")
    options = parser.parse_args(arguments)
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


def main(arguments: list[str] | None = None) -> None:
    """Print a line for each case, and a summary for each kind."""
    options = parse(arguments)
    store = Store(options.output / "survey")
    torch.set_num_threads(1)
    for kind in [options.kind] if options.kind else KINDS:
        outcomes = []
        for seed in sorted({seed for seeds in options.seeds or [SEEDS[kind]] for seed in seeds}):
            name = family_of(kind, options.families, seed).__name__
            if options.only and name not in options.only:
                continue
            with threadpool_limits(1):
                outcomes.append(store.outcome(kind, options.families, seed, options.redo))
            label, verdict, ratio, seconds, remark = outcomes[-1]
            line = f"{seed:6} {verdict:17}{ratio:6.2f}{seconds:5.0f} s  {label}  {remark}"
            print(line.rstrip(), flush=True)
        print(f"{kind}: {summary(outcomes) if outcomes else 'no seed draws these families'}")


if __name__ == "__main__":
    main()
