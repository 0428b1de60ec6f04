"""Markdown tables of figures beside their targets."""

from collections.abc import Iterable, Sequence

import numpy as np
from sklearn.utils import Bunch

NOT_RUN = "not run"
FIGURE_COLUMNS = ("Median", "Worst", "Target", "Result")


def section(title: str, note: str, columns: Sequence[str], rows: Iterable[Sequence]) -> str:
    """A heading, how its figures are measured, and a table. Short rows are padded."""
    lines = [columns, ["---"] * len(columns), *rows]
    cells = [[*map(show, line), *[""] * (len(columns) - len(line))] for line in lines]
    return f"## {title}\n\n{note}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in cells)


def skipped(title: str, reason: str) -> str:
    """What stands for a section that cannot be measured."""
    return f"## {title}\n\nSkipped: {reason}."


def show(value: object) -> str:
    """Three digits of a number, or the text itself."""
    if isinstance(value, str):
        return value
    number = float(value)
    if not np.isfinite(number):
        return "not finite"
    return f"{number:,.0f}" if 1e3 <= abs(number) < 1e6 else f"{number:.3g}"


def verdict(met: bool) -> str:
    """The plain word."""
    return "met" if met else "missed"


def values(results: list[Bunch], key: str) -> np.ndarray:
    """One figure of each result. NaN counts as infinitely bad."""
    found = np.array([result[key] for result in results], dtype=float)
    return np.where(np.isnan(found), np.inf, found)


def median(results: list[Bunch], key: str) -> float | str:
    """The median of one figure, or a blank without results."""
    return float(np.median(values(results, key))) if results else ""


def figure(results: list[Bunch], key: str, target: float | None, slack: float = 1) -> list:
    """``FIGURE_COLUMNS``. The median must be within the target, the worst ``slack`` times it."""
    goal = "" if target is None else f"≤ {target:g}"
    if not results:
        return ["", "", goal, NOT_RUN]
    middle, worst = median(results, key), values(results, key).max()
    if target is None:
        return [middle, worst, "", ""]
    return [middle, worst, goal, verdict(middle <= target and worst <= slack * target)]


def count(results: list[Bunch], key: str, wanted: bool = True) -> list:
    """``FIGURE_COLUMNS`` for a yes or no, which has to be as wanted for every seed."""
    goal = "all" if wanted else "none"
    if not results:
        return ["", "", goal, NOT_RUN]
    n = int(values(results, key).sum())
    return [f"{n} of {len(results)}", "", goal, verdict(n == len(results) * wanted)]
