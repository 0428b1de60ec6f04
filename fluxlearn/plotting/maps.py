"""Maps of data, prediction and error."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fluxlearn.metrics.comparison import compare
from fluxlearn.plotting import canvas


def draw_map(
    ax: Any, x: NDArray, y: NDArray, values: NDArray, limits: tuple, colours: str, name: str
) -> Any:
    """Colour ``values``, ``(len(x), len(y))``, grey in gaps, beside a bar called ``name``."""
    colour_map = canvas.pyplot().get_cmap(colours).with_extremes(bad=canvas.GAP_COLOUR)
    mesh = ax.pcolormesh(
        x, y, canvas.drawable(values).T, shading="nearest", cmap=colour_map, rasterized=True
    )
    mesh.set_clim(*limits)
    ax.figure.colorbar(mesh, ax=ax).set_label(name, **canvas.PLAIN)
    return mesh


class SpaceTimeDisplay:
    """Maps of the data, the prediction and the error, with a row for each field.

    In one dimension they span space and time. In two they span the plane, at one time.

    Parameters
    ----------
    x : ndarray of shape (nx,)
    y : ndarray of shape (ny,)
        Times, or in two dimensions positions.
    observed, predicted : ndarray of shape (nx, ny, n_fields)
    field_names : list of str
    time : float, optional
        Given in two dimensions only.

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of matplotlib Axes, of shape (n_fields, 3)
        ``(n_fields, 1)`` if there is no data after the first frame.
    """

    def __init__(
        self,
        *,
        x: NDArray,
        y: NDArray,
        observed: NDArray,
        predicted: NDArray,
        field_names: list[str],
        time: float | None = None,
    ) -> None:
        self.x = x
        self.y = y
        self.observed = observed
        self.predicted = predicted
        self.field_names = field_names
        self.time = time

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample: int = 0,
        n_steps: int | None = None,
        ax: Any = None,
    ) -> Self:
        """Predict one item of ``X`` from its first frame, and map it beside the data.

        Parameters
        ----------
        estimator : fitted estimator, or a pipeline or search around one
        X, y
            States or trajectories, and optionally their futures, as in ``score``.
        sample : int, default=0
            The item of ``X`` to show.
        n_steps : int, optional
            Frames to predict; by default those of the data. In two dimensions the last is shown.
        ax : matplotlib Axes, or an array of one per panel, optional

        Returns
        -------
        SpaceTimeDisplay
        """
        canvas.pyplot()
        (run,) = compare(estimator, X, y, n_steps=n_steps, sample=sample)
        grid = run.grid
        plane = len(grid) == 2
        observed, predicted = (
            frames[-1] if plane else frames.swapaxes(0, 1)
            for frames in (run.observed, run.predicted)
        )
        return cls(
            x=grid[0],
            y=grid[1] if plane else run.times,
            observed=observed,
            predicted=predicted,
            field_names=run.model.field_names_,
            time=run.times[-1] if plane else None,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on new axes, or on ``ax``."""
        plane = self.time is not None
        has_data = not np.isnan(self.observed if plane else self.observed[:, 1:]).all()
        self.figure_, self.axes_ = canvas.panels(ax, len(self.field_names), 3 if has_data else 1)
        when = f", t = {self.time:.4g}" if plane else ""
        for field, (row, name) in enumerate(zip(self.axes_, self.field_names, strict=True)):
            observed, predicted = self.observed[..., field], self.predicted[..., field]
            limits = canvas.value_range(observed, predicted)
            error = canvas.drawable(predicted) - observed
            span = limits[1] - limits[0]
            largest = min(np.nan_to_num(abs(error)).max(), span) or span
            maps = [
                ("observed", observed, limits, canvas.VALUE_MAP),
                ("predicted", predicted, limits, canvas.VALUE_MAP),
                ("predicted - observed", error, (-largest, largest), canvas.ERROR_MAP),
            ]
            shown = maps if has_data else maps[1:2]
            for panel, (title, values, ends, colours) in zip(row, shown, strict=True):
                draw_map(panel, self.x, self.y, values, ends, colours, name)
                canvas.label(panel, "x", "y" if plane else "t", None if field else title + when)
                panel.set_aspect("equal" if plane else "auto")
        return self
