"""``python -m examples.benchmarks.beyond [PART ...] [--data FOLDER] [--jobs 2]``."""

import sys

from examples.benchmarks.measuring import command

from . import balance, invariants, plane, ramps

PARTS = {"plane": plane, "invariants": invariants, "balance": balance, "traffic": ramps}


def main(arguments: list[str] | None = None) -> int:
    """Fit what is missing, and print each figure beside its target."""
    return command.main("beyond", PARTS, arguments)


if __name__ == "__main__":
    sys.exit(main())
