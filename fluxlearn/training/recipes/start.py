"""What a recipe settles before the first epoch."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Start:
    """The outcome of a solved start. A model that begins from random weights has an empty one."""
