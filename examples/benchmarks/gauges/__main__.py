"""``python -m examples.benchmarks.gauges [PART ...] [--data FOLDER]``."""

import sys

from examples.benchmarks.measuring import command

from . import bands, live, radars, river, road, severn

PARTS = {
    "live": live,
    "severn": severn,
    "river": river,
    "road": road,
    "radars": radars,
    "bands": bands,
}


def main(arguments: list[str] | None = None) -> int:
    """Fit what is missing, and print each figure beside its target."""
    # A calibration has nothing random in it, so seeds only choose the drawn cases.
    return command.main("gauges", PARTS, arguments, seeds=(0,))


if __name__ == "__main__":
    sys.exit(main())
