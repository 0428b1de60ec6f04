"""Run the paper's experiments. Finished fits are kept, so a stopped run can be resumed."""

import argparse
import sys
from itertools import product
from pathlib import Path

from examples.benchmarks.measuring.run import SEEDS

from .cases import MAKERS, TITLES, cases
from .figures import draw
from .models import LABELS, NETWORKS
from .study import Study
from .summary import summary
from .table import report


def parse(arguments: list[str] | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(
        prog="python -m examples.benchmarks.paper", description=__doc__
    )
    add = parser.add_argument
    add("--output", type=Path, default=Path("results/paper"), help="default: %(default)s")
    add("--problems", nargs="+", choices=MAKERS, default=list(MAKERS), help="default: all")
    add("--models", nargs="*", choices=LABELS, default=list(NETWORKS), help="default: %(default)s")
    add(
        "--seeds",
        nargs="+",
        type=int,
        default=SEEDS,
        help="of fits and noise; default: %(default)s",
    )
    add("--redo", nargs="+", choices=LABELS, default=[], help="forget these models' results first")
    add("--tiny", action="store_true", help="toy sizes, in a subfolder: a check that it runs")
    return parser.parse_args(arguments)


def main(arguments: list[str] | None = None) -> None:
    """Fit what is missing, then write the table and the figures of all that is there."""
    options = parse(arguments)
    study = Study(options.output / ("tiny" if options.tiny else ""), tuple(options.seeds))
    chosen = [case for problem in options.problems for case in cases(problem, options.tiny)]
    for case, model in product(chosen, options.redo):
        study.forget(case, model)
    models = [model for model in LABELS if model in options.models + options.redo]
    for case, model, seed in product(chosen, models, study.seeds):
        if not study.path(case, model, seed).exists():
            job = f"{TITLES[case.problem]}, {case.setting}, seed {seed}: {LABELS[model]}"
            print(job, file=sys.stderr, flush=True)
            study.run(case, model, seed)

    everything = [case for problem in MAKERS for case in cases(problem, options.tiny)]
    draw(study, everything, study.folder / "figures")
    text = report(study, everything)
    (study.folder / "table.md").write_text(text, encoding="utf-8")
    print(summary(study, everything))
    print(f"\nThe full table and the figures are in {study.folder}")


if __name__ == "__main__":
    main()
