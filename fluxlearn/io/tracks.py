"""Recognise tracks of individuals, which look like a table of readings but lie on no grid."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

BIN_THEM = (
    "Load the columns with numpy or pandas, and turn them into density and flow with "
    "fluxlearn.preprocessing.bin_tracks."
)
# The identifier and the time stand among the first columns, in either order.
LEADING_COLUMNS = 4
# In fewer rows, the values of a matrix could show the pattern by chance.
FEWEST_ROWS = 12
# A tracker loses someone now and then, so not every step is the usual one.
REGULAR_STEPS = 0.8


def refuse_tracks(columns: Sequence[np.ndarray]) -> None:
    """Raise if one of a table's first columns numbers individuals and another counts their time."""
    if len(columns) < 3 or len(columns[0]) < FEWEST_ROWS:
        return
    for i, j in permutations(range(min(len(columns), LEADING_COLUMNS)), 2):
        if _follows_individuals(columns[i], columns[j]):
            raise ValueError(
                f"it looks like a table of tracks, not a matrix: its columns {i + 1} and {j + 1} "
                f"repeat as an identifier and a time do. {BIN_THEM} If it is a long table of "
                "readings instead, save it as text with its columns headed t, and x or station."
            )


def _follows_individuals(ids: np.ndarray, times: np.ndarray) -> bool:
    if not (np.isfinite(ids) & np.isfinite(times)).all() or (ids != np.rint(ids)).any():
        return False
    if not 1 < len(np.unique(ids)) <= len(ids) / 3 or len(np.unique(times)) > 0.9 * len(ids):
        return False
    order = np.argsort(ids, kind="stable")
    same = np.diff(ids[order]) == 0
    steps = np.diff(times[order])[same]
    if (steps <= 0).any():
        # Rows in no order say less, so each individual must have more of them.
        if len(np.unique(ids)) > len(ids) / FEWEST_ROWS:
            return False
        steps = np.diff(times[np.lexsort((times, ids))])[same]
    regular = np.isclose(steps, np.median(steps), rtol=0.05, atol=0)
    return bool((steps > 0).all() and regular.mean() >= REGULAR_STEPS)
