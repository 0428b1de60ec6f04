"""Recognise tracks and unheaded long tables, which look like a matrix but are none."""

from itertools import permutations

import numpy as np
import pandas as pd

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


def refuse_tracks(table: pd.DataFrame) -> None:
    """Raise if one of a table's first columns numbers individuals and another counts their time."""
    if table.shape[1] < 3 or len(table) < FEWEST_ROWS:
        return
    columns = []
    for _, cells in table.iloc[:, :LEADING_COLUMNS].items():
        try:
            columns.append(cells.replace(",", ".", regex=True).to_numpy(float))
        except ValueError:
            columns.append(pd.factorize(cells)[0])
    for i, j in permutations(range(len(columns)), 2):
        if _follows_individuals(columns[i], columns[j]):
            raise ValueError(
                f"it looks like a table of tracks, not a matrix: its columns {i + 1} and {j + 1} "
                f"repeat as an identifier and a time do. {BIN_THEM} If it is a long table of "
                "readings instead, save it as text with its columns headed t, and x or station."
            )


def opens_with_a_grid(values: np.ndarray) -> bool:
    """Whether the first two or three columns list every point of a grid once."""
    for n_columns in range(2, min(4, values.shape[1])):
        points = pd.DataFrame(values[:, :n_columns])
        counts = sorted(points.nunique())
        if np.prod(counts) == len(points) == len(points.dropna().drop_duplicates()) > counts[-1]:
            return True
    return False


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
