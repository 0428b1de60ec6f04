"""What all pictures share: matplotlib itself, grids of axes, colours and plain text."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Okabe and Ito's palette. Line styles differ too, so that nothing rests on colour alone.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
LINE_STYLES = ("-", "--", "-.", ":")
OBSERVED: dict[str, Any] = {"color": "0.65", "linewidth": 3.0}
PREDICTED: dict[str, Any] = {"color": COLOURS[0], "linewidth": 1.3}
VALUE_MAP, ERROR_MAP, GAP_COLOUR = "viridis", "RdBu_r", "0.8"
# Names come from users' files, so a dollar sign or an underscore in one is only that.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# Inches for one panel of a grid, and for a figure of one panel.
PANEL_SIZE, SINGLE_SIZE = (3.7, 2.8), (5.5, 3.7)
# Beyond this a prediction has blown up, and matplotlib's scaling overflows.
LARGEST_DRAWN = 1e100


def pyplot() -> Any:
    """``matplotlib.pyplot``, or an error that says how to install it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Pictures need matplotlib: pip install matplotlib.") from error
    return plt


def panels(ax: Any, n_rows: int, n_columns: int) -> tuple[Any, NDArray]:
    """A figure and its ``(n_rows, n_columns)`` axes: new, the user's, or in the place of one."""
    plt = pyplot()
    n = n_rows * n_columns
    if ax is None:
        size = (PANEL_SIZE[0] * n_columns, PANEL_SIZE[1] * n_rows) if n > 1 else SINGLE_SIZE
        return plt.subplots(n_rows, n_columns, figsize=size, squeeze=False, layout="constrained")
    axes = np.array(ax, dtype=object).ravel()
    if len(axes) not in (1, n) or not all(isinstance(item, plt.Axes) for item in axes):
        raise ValueError(
            f"This picture has {n_rows} x {n_columns} panels, so ax must be {n} matplotlib axes, "
            f"or one to divide; got {len(axes)} of type {type(ax).__name__}."
        )
    figure = axes[0].figure
    if len(axes) < n:
        place = axes[0].get_subplotspec()
        if place is None:
            raise ValueError(f"Only a subplot can be divided. Pass {n} axes as ax.")
        axes[0].remove()
        return figure, place.subgridspec(n_rows, n_columns).subplots(squeeze=False)
    return figure, axes.reshape(n_rows, n_columns)


def label(ax: Any, x: str, y: str, title: str | None = None) -> None:
    """Name the axes in plain text."""
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    if title is not None:
        ax.set_title(title, fontsize="medium", **PLAIN)


def legend(
    ax: Any, entries: Iterable[tuple[Any, str]], loc: str = "best", title: str | None = None
) -> None:
    """A legend of ``(artist, name)`` pairs in plain text, after any entries that ``ax`` has."""
    earlier = ax.get_legend()
    handles = list(earlier.legend_handles) if earlier else []
    names = [text.get_text() for text in earlier.get_texts()] if earlier else []
    for artist, name in entries:
        artist.set_label(name)
        handles.append(artist)
        names.append(name)
    # Matplotlib would drop a name that starts with an underscore, so the names go in afterwards.
    box = ax.legend(
        handles,
        ["-"] * len(names),
        fontsize="small",
        loc=loc,
        title=title,
        title_fontsize="x-small",
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN)


def line_style(number: int) -> dict[str, str]:
    """The colour and dashes of one of several curves."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": LINE_STYLES[number % len(LINE_STYLES)],
    }


def drawable(values: NDArray) -> NDArray:
    """``values`` with gaps where they have blown up."""
    return np.where(abs(values) < LARGEST_DRAWN, values, np.nan)


def value_range(observed: NDArray, predicted: NDArray) -> tuple[float, float]:
    """Limits that hold the data, and as much of the prediction as leaves the data readable."""
    seen, made = (values[np.isfinite(values)] for values in (observed, drawable(predicted)))
    if not seen.size:
        seen = made if made.size else np.zeros(1)
    low, high = float(seen.min()), float(seen.max())
    if made.size:
        reach = 2 * (high - low) or np.inf
        low = max(made.min(initial=low), low - reach)
        high = min(made.max(initial=high), high + reach)
    margin = 0.0 if high > low else 0.05 * abs(low) or 0.5
    return low - margin, high + margin


def centres(n_cells: int, dx: float) -> NDArray:
    """Cell positions, measured from the low edge of the domain."""
    return (np.arange(n_cells) + 0.5) * dx


def band(ax: Any, x: NDArray, low: NDArray, high: NDArray, colour: str) -> None:
    """Shade between two curves, behind the lines."""
    ax.fill_between(x, drawable(low), drawable(high), color=colour, alpha=0.2, linewidth=0)
