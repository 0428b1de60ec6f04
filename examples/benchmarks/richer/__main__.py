"""``python -m examples.benchmarks.richer [PART ...] [--jobs 2]``."""

import sys

from examples.benchmarks.measuring import command

from . import given, obstacles, simulated

PARTS = {"simulated": simulated, "given": given, "obstacles": obstacles}


def main(arguments: list[str] | None = None) -> int:
    """Fit what is missing, and print each figure beside that of the plain law."""
    return command.main("richer", PARTS, arguments)


if __name__ == "__main__":
    sys.exit(main())
