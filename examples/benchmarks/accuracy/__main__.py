"""``python -m examples.benchmarks.accuracy [PART ...] [--data FOLDER] [--jobs 2]``."""

import sys

from examples.benchmarks.measuring import command

from . import own_laws, paper_cases, refinement, roads, symbolic

PARTS = {
    "table": paper_cases,
    "laws": own_laws,
    "refinement": refinement,
    "traffic": roads,
    "symbolic": symbolic,
}


def main(arguments: list[str] | None = None) -> int:
    """Fit what is missing, and print each figure beside its target."""
    return command.main("accuracy", PARTS, arguments)


if __name__ == "__main__":
    sys.exit(main())
