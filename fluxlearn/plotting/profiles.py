"""Predicted against observed profiles."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fluxlearn.metrics.comparison import compare
from fluxlearn.plotting import canvas
from fluxlearn.trajectories import as_array
from fluxlearn.trajectories.spacing import check_times
from fluxlearn.validation import check_choice

# Without times, this many frames are shown, evenly spread up to the last.
DEFAULT_FRAMES = 3


class ProfileDisplay:
    """Predicted and observed profiles: a row for each field, and a column for each time.

    Parameters
    ----------
    x : ndarray of shape (n_cells,)
    times : ndarray of shape (n_times,)
    observed, predicted : ndarray of shape (n_times, n_cells, n_fields)
        NaN where there is nothing to draw.
    field_names : list of str
    x_label : str, default="x"
    bounds : ndarray of shape (2, n_times, n_cells, n_fields), optional
        The low and the high end of a band round the prediction.
    confidence_level : float, default=0.9
        That band's, for the legend.

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of matplotlib Axes, of shape (n_fields, n_times)
    """

    def __init__(
        self,
        *,
        x: NDArray,
        times: NDArray,
        observed: NDArray,
        predicted: NDArray,
        field_names: list[str],
        x_label: str = "x",
        bounds: NDArray | None = None,
        confidence_level: float | None = 0.9,
    ) -> None:
        self.x = x
        self.times = times
        self.observed = observed
        self.predicted = predicted
        self.field_names = field_names
        self.x_label = x_label
        self.bounds = bounds
        self.confidence_level = confidence_level

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample: int = 0,
        times: Any = None,
        reference: Any = None,
        along: str = "x",
        position: float | None = None,
        name: str = "predicted",
        confidence_level: float | None = 0.9,
        ax: Any = None,
    ) -> Self:
        """Predict one item of ``X`` from its first frame, and draw it over the data.

        Parameters
        ----------
        estimator : fitted estimator, or a pipeline or search around one
        X, y
            States or trajectories, and optionally their futures, as in ``score``.
        sample : int, default=0
            The item of ``X`` to show.
        times : array-like of shape (n_times,), optional
            Increasing times after the first frame; by default three, up to the last frame. Data
            is drawn at those that have a frame.
        reference : array-like of shape (n_times, *state), optional
            The true states at ``times``, in the place of the data's frames.
        along : {"x", "y"}, default="x"
            In two dimensions, the direction of the line of cells that is shown.
        position : float, optional
            Where that line lies on the other axis, from its low edge; by default in the middle.
        name : str, default="predicted"
            The prediction's entry in the legend.
        confidence_level : float or None, default=0.9
            Of the band from ``predict_interval``, for a model that has one. None draws no band.
        ax : matplotlib Axes, or an array of one per panel, optional
            Pass an earlier display's ``axes_`` to add another model to it.

        Returns
        -------
        ProfileDisplay
        """
        canvas.pyplot()
        (run,) = compare(
            estimator, X, y, times=times, sample=sample, confidence_level=confidence_level
        )
        if times is None:
            last = len(run.times) - 1
            shown = np.unique(-(-last * np.arange(1, DEFAULT_FRAMES + 1) // DEFAULT_FRAMES))
        else:
            shown = np.searchsorted(run.times, check_times(times))
        observed, predicted = run.observed[shown], run.predicted[shown]
        bounds = None if run.bounds is None else run.bounds[:, shown]
        if reference is not None:
            observed = _check_reference(reference, predicted.shape)
        axis = "xy".index(check_choice("along", along, tuple("xy"[: len(run.dx)])))
        x_label = along
        if len(run.dx) == 2:
            n_lines, width = predicted.shape[2 - axis], run.dx[1 - axis]
            if position is not None and not 0 <= position <= n_lines * width:
                raise ValueError(
                    f"position is measured from the low edge, so it lies between 0 and "
                    f"{n_lines * width:g}; got {position!r}."
                )
            line = n_lines // 2 if position is None else min(int(position / width), n_lines - 1)
            observed, predicted = observed.take(line, 2 - axis), predicted.take(line, 2 - axis)
            bounds = None if bounds is None else bounds.take(line, 3 - axis)
            x_label = f"{along}, at {'yx'[axis]} = {(line + 0.5) * width:.3g}"
        return cls(
            x=run.grid[axis],
            times=run.times[shown],
            observed=observed,
            predicted=predicted,
            field_names=run.model.field_names_,
            x_label=x_label,
            bounds=bounds,
            confidence_level=confidence_level,
        ).plot(ax, name=name)

    def plot(self, ax: Any = None, *, name: str = "predicted") -> Self:
        """Draw on new axes, or on ``ax``, with the prediction called ``name``."""
        self.figure_, self.axes_ = canvas.panels(ax, len(self.field_names), len(self.times))
        earlier = [line.get_gid() for line in self.axes_[0, 0].lines]
        style = canvas.PREDICTED | canvas.line_style(earlier.count("predicted"))
        shaded = None if self.bounds is None else f"shaded: {self.confidence_level:.0%} interval"
        # A reading between two gaps is no line, and neither are those of a few sensors.
        sparse = np.ptp(np.diff(self.x)) > 1e-6 * np.ptp(self.x) or np.isnan(self.observed).any()
        dots = {"marker": "o", "markersize": 3} if sparse else {}
        for (field, frame), panel in np.ndenumerate(self.axes_):
            observed, predicted = self.observed[frame, :, field], self.predicted[frame, :, field]
            drawn = self.predicted if self.bounds is None else self.bounds
            low, high = canvas.value_range(self.observed[..., field], drawn[..., field])
            limits = [low - 0.05 * (high - low), high + 0.05 * (high - low)]
            limits += panel.get_ylim() if earlier else ()
            entries = []
            if "observed" not in earlier and not np.isnan(self.observed).all():
                (line,) = panel.plot(self.x, observed, gid="observed", **canvas.OBSERVED | dots)
                entries.append((line, "observed"))
            (line,) = panel.plot(self.x, canvas.drawable(predicted), gid="predicted", **style)
            if self.bounds is not None:
                low_end, high_end = self.bounds[:, frame, :, field]
                canvas.band(panel, self.x, low_end, high_end, style["color"])
            panel.set_ylim(min(limits), max(limits))
            title = f"t = {self.times[frame]:.4g}" if field == 0 else None
            x_label = self.x_label if field == len(self.axes_) - 1 else ""
            canvas.label(panel, x_label, self.field_names[field], title)
            if field == frame == 0:
                canvas.legend(panel, [*entries, (line, name)], title=shaded)
        return self


def _check_reference(reference: Any, shape: tuple[int, ...]) -> NDArray:
    states = as_array(reference, "reference")
    expected = shape[:-1] if shape[-1] == 1 else shape
    if states.shape not in (shape, expected):
        raise ValueError(
            f"reference must hold one state for each of times, {expected}; got {states.shape}. "
            "For one state pass reference[None]."
        )
    return states.reshape(shape)
