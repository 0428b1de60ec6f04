"""Readings and their forecast against time: a hydrograph."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fluxlearn.metrics.comparison import Comparison, compare
from fluxlearn.plotting import canvas

# Without columns, up to this many are shown, evenly spread.
DEFAULT_COLUMNS = 3


class SeriesDisplay:
    """Readings, forecast and band against time: a row for each field, and a panel for each column.

    Parameters
    ----------
    times : ndarray of shape (n_times,)
    positions : ndarray of shape (n_columns,)
    observed, predicted : ndarray of shape (n_times, n_columns, n_fields)
        NaN where there is nothing to draw.
    field_names : list of str
    bounds : ndarray of shape (2, n_times, n_columns, n_fields), optional
        The low and the high end of a band round the prediction.
    confidence_level : float, default=0.9
        That band's, for the legend.
    issued : float, default=0
        The time of the last frame that the forecast started from. A line marks it.

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of matplotlib Axes, of shape (n_fields, n_columns)
    """

    def __init__(
        self,
        *,
        times: NDArray,
        positions: NDArray,
        observed: NDArray,
        predicted: NDArray,
        field_names: list[str],
        bounds: NDArray | None = None,
        confidence_level: float | None = 0.9,
        issued: float = 0.0,
    ) -> None:
        self.times = times
        self.positions = positions
        self.observed = observed
        self.predicted = predicted
        self.field_names = field_names
        self.bounds = bounds
        self.confidence_level = confidence_level
        self.issued = issued

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        columns: Any = None,
        sample: int = 0,
        n_steps: int | None = None,
        times: Any = None,
        confidence_level: float | None = 0.9,
        ax: Any = None,
    ) -> Self:
        """Predict one item of ``X``, and draw some of its columns against time.

        Parameters
        ----------
        estimator : fitted estimator, or a pipeline or search around one
        X, y
            States or trajectories on a line, and optionally their futures, as in ``score``.
        columns : int or list of int, optional
            The sensors or cells to show. By default up to three of those that are predicted.
        sample : int, default=0
            The item of ``X`` to show.
        n_steps, times : optional
            As in ``predict``. They may go past the end of ``X``.
        confidence_level : float or None, default=0.9
            Of the band from ``predict_interval``, for a model that has one. None draws no band.
        ax : matplotlib Axes, or an array of one per panel, optional

        Returns
        -------
        SeriesDisplay
        """
        canvas.pyplot()
        asked = {"n_steps": n_steps, "times": times, "confidence_level": confidence_level}
        (run,) = compare(estimator, X, y, sample=sample, **asked)
        if len(run.dx) > 1:
            raise ValueError("SeriesDisplay shows places on a line. In a plane use ProfileDisplay.")
        shown = _check_columns(columns, run)
        return cls(
            times=run.times,
            positions=run.grid[0][shown],
            observed=run.observed[:, shown],
            predicted=run.predicted[:, shown],
            field_names=run.model.field_names_,
            bounds=None if run.bounds is None else run.bounds[:, :, shown],
            confidence_level=confidence_level,
            issued=run.issued,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on new axes, or on ``ax``."""
        self.figure_, self.axes_ = canvas.panels(ax, len(self.field_names), len(self.positions))
        shaded = None if self.bounds is None else f"shaded: {self.confidence_level:.0%} interval"
        for (field, column), panel in np.ndenumerate(self.axes_):
            observed = self.observed[:, column, field]
            predicted = canvas.drawable(self.predicted[:, column, field])
            # A reading between two gaps is no line.
            (read,) = panel.plot(self.times, observed, marker=".", markersize=3, **canvas.OBSERVED)
            (made,) = panel.plot(self.times, predicted, **canvas.PREDICTED)
            if self.bounds is not None:
                low, high = self.bounds[:, :, column, field]
                canvas.band(panel, self.times, low, high, canvas.COLOURS[0])
            if self.issued:
                panel.axvline(self.issued, color="0.4", linestyle=":", linewidth=1)
            title = f"x = {self.positions[column]:.4g}" if field == 0 else None
            x_label = "t" if field == len(self.axes_) - 1 else ""
            canvas.label(panel, x_label, self.field_names[field], title)
            if field == column == 0:
                canvas.legend(panel, [(read, "observed"), (made, "predicted")], title=shaded)
        return self


def _check_columns(columns: Any, run: Comparison) -> NDArray:
    n_columns = run.observed.shape[1]
    blueprint = run.model._rollout.blueprint
    if columns is None:
        free = np.arange(n_columns)
        if blueprint.sensors:
            free = free[~blueprint.sensors.given(blueprint.sides[0])]
        parts = np.array_split(free, min(DEFAULT_COLUMNS, len(free)))
        return np.array([part[len(part) // 2] for part in parts])
    shown = np.atleast_1d(columns)
    if not (
        shown.size and all(isinstance(k, Integral) and -n_columns <= k < n_columns for k in shown)
    ):
        raise ValueError(
            f"columns must be indices of the {n_columns} columns of X; got {columns!r}."
        )
    return shown
