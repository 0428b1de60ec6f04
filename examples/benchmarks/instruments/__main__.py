"""``python -m examples.benchmarks.instruments [PART ...] [--data FOLDER] [--jobs 2]``."""

import sys

from examples.benchmarks.measuring import command

from . import alarms, bars, measured, sensors, spoiled

PARTS = {
    "spoiled": spoiled,
    "alarms": alarms,
    "sensors": sensors,
    "measured": measured,
    "bars": bars,
}


def main(arguments: list[str] | None = None) -> int:
    """Fit what is missing, and print each figure beside its baseline."""
    return command.main("instruments", PARTS, arguments)


if __name__ == "__main__":
    sys.exit(main())
