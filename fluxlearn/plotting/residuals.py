"""Where, and when, the law fails."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fluxlearn.estimators.base import RolloutRegressor
from fluxlearn.metrics.comparison import compare, unwrap
from fluxlearn.plotting import canvas
from fluxlearn.plotting.maps import draw_map
from fluxlearn.trajectories import Trajectory
from fluxlearn.trajectories.spacing import frame_times
from fluxlearn.validation import check_count

# By default the forecast restarts at most this often, which is more than a picture has rows for.
MOST_RESTARTS = 300
# The colours span this quantile of the residuals, so that shocks do not hide all else.
SHOWN = 0.995


class ResidualDisplay:
    """What the law misses in short forecasts, restarted from the data: a map for each field.

    Stripes that stand still mark a place, such as a ramp or a narrowing. Stripes that travel mark
    a missing field, and thin pairs along a shock only its width. Noise is an even speckle.

    Parameters
    ----------
    x : ndarray of shape (nx,)
    y : ndarray of shape (ny,)
        Times, or in two dimensions positions.
    residuals : ndarray of shape (nx, ny, n_fields)
        Observed less predicted, NaN in gaps. In two dimensions, their root mean square over time.
    field_names : list of str
    plane : bool, default=False
        Whether there are two dimensions.

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of matplotlib Axes, of shape (1, n_fields)
    """

    def __init__(
        self,
        *,
        x: NDArray,
        y: NDArray,
        residuals: NDArray,
        field_names: list[str],
        plane: bool = False,
    ) -> None:
        self.x = x
        self.y = y
        self.residuals = residuals
        self.field_names = field_names
        self.plane = plane

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, sample: int = 0, n_steps: int | None = None, ax: Any = None
    ) -> Self:
        """Forecast through one trajectory in short pieces, and map what each piece misses.

        Parameters
        ----------
        estimator : fitted estimator, or a pipeline or search around one
        X : array-like of shape (n, n_times, *state), or a list of (n_times, *state)
        sample : int, default=0
            The item of ``X`` to show.
        n_steps : int, optional
            Frames in each forecast; by default one, or more in a long recording. More of them
            lift a faint fault above the noise.
        ax : matplotlib Axes, or an array of one per field, optional

        Returns
        -------
        ResidualDisplay
        """
        canvas.pyplot()
        (run,) = compare(estimator, X, n_steps=1, sample=sample)
        times, residuals = _residuals(*unwrap(estimator, X), sample, n_steps)
        if len(run.grid) == 1:
            y = times
            shown = residuals.swapaxes(0, 1)
        else:
            y = run.grid[1]
            shown = np.sqrt(np.ma.masked_invalid(residuals**2).mean(0).filled(np.nan))
        names = run.model.field_names_
        plane = len(run.grid) == 2
        return cls(x=run.grid[0], y=y, residuals=shown, field_names=names, plane=plane).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on new axes, or on ``ax``."""
        self.figure_, self.axes_ = canvas.panels(ax, 1, len(self.field_names))
        title = "root mean square residual" if self.plane else "observed - predicted"
        for field, (panel, name) in enumerate(zip(self.axes_[0], self.field_names, strict=True)):
            values = canvas.drawable(self.residuals[..., field])
            reach = np.quantile(np.nan_to_num(abs(values)), SHOWN) or 1.0
            limits = (0 if self.plane else -reach, reach)
            colours = canvas.VALUE_MAP if self.plane else canvas.ERROR_MAP
            draw_map(panel, self.x, self.y, values, limits, colours, name)
            canvas.label(panel, "x", "y" if self.plane else "t", title)
            panel.set_aspect("equal" if self.plane else "auto")
        return self


def _residuals(
    model: RolloutRegressor, X: Any, sample: int, n_steps: int | None
) -> tuple[NDArray, NDArray]:
    """The time at which each piece ends, and what it misses then."""
    with model._predicting(X, None, None) as (data, watch):
        trajectory = data.starts[sample]
        history = model.history
        values = trajectory.read(0, trajectory.n_frames)
        times = frame_times(data.intervals[sample], 0, len(values))
        step = -(-len(values) // MOST_RESTARTS) if n_steps is None else n_steps
        ends = np.arange(history - 1 + check_count("n_steps", step), len(values), step)
        cuts = {end: slice(end - step - history + 1, end + 1) for end in ends}
        seen = (~np.isnan(values)).reshape(len(values), -1, values.shape[-1]).sum(1)
        cuts = {end: cut for end, cut in cuts.items() if seen[cut][:history].any(0).all()}
        if not cuts:
            raise ValueError(
                f"Residuals need a trajectory of at least {history + step} frames; this item of X "
                f"has {len(values)}, or only gaps. For one recording pass X[None]."
            )
        pieces = [Trajectory(values[cut], (), True) for cut in cuts.values()]
        intervals: list[Any] = [np.diff(times[cut]) for cut in cuts.values()]
        short = replace(data, starts=pieces, targets=pieces, intervals=intervals)
        wanted = [np.cumsum(dt)[-1:] for dt in intervals]
        predicted = np.full_like(values, np.nan)
        for number, frames in model._readings(short, wanted, watch):
            predicted[list(cuts)[number]] = frames[0]
    return times[ends], (values - predicted)[ends]
