"""``python -m examples.benchmarks.systems``, with the extra ``benchmark``."""

import sys

from examples.benchmarks.measuring import command

from . import table


def main(arguments: list[str] | None = None) -> int:
    """Fit what is missing, and print each figure beside its target."""
    return command.main("systems", {"table": table}, arguments, parallel=False)


if __name__ == "__main__":
    sys.exit(main())
