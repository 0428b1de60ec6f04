"""``python -m examples.benchmarks.speed [PART ...]``, with the extra ``benchmark``."""

import sys

from examples.benchmarks.measuring import command

from . import costs, epochs, scaling, search, simulation, sparse_regression
from .machine import hardware

PARTS = {
    "paper": epochs,
    "pysindy": sparse_regression,
    "pyclaw": simulation,
    "costs": costs,
    "scaling": scaling,
    "search": search,
}


def main(arguments: list[str] | None = None) -> int:
    """Time what is missing, and print each ratio beside its target."""
    return command.main("speed", PARTS, arguments, parallel=False, seeds=(0,), heading=hardware())


if __name__ == "__main__":
    sys.exit(main())
