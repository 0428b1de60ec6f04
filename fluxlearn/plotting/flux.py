"""The learned flux and its wave speeds."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fluxlearn.metrics.comparison import unwrap
from fluxlearn.metrics.conservation import evaluate_flux
from fluxlearn.plotting import canvas
from fluxlearn.report.sensors import flux_direction
from fluxlearn.trajectories import as_array

# Points on a curve, and the share of the training range by which it runs past each end.
CURVE_POINTS, OVERHANG = 201, 0.15
# States drawn as dots; more would only hide each other.
MOST_DOTS = 600
# Step of the differences that give a true flux's Jacobian, as a share of the training range.
DIFFERENCE_STEP = 1e-5


class FluxDisplay:
    """Each field's flux, and the wave speeds, against one field. Each space axis gets a row.

    Parameters
    ----------
    values : ndarray of shape (n,)
        The field on the horizontal axis.
    flux, speeds : ndarray of shape (n_axes, n, n_fields)
    covered : (float, float)
        The range of that field in training, which is shaded.
    field_names : list of str
    x_label : str
    true_flux, true_speeds : ndarray of shape (n_axes, n, n_fields), optional
    scatter : bool, default=False
        Draw dots, because the values are not a line through the states.
    flux_std, speed_std : ndarray of shape (n_axes, n, n_fields), optional
        Standard deviations. Curves get a band of two to each side.
    towards : {"rising", "falling"}, optional
        The positions towards which a measured flux runs. Wave speeds always count towards rising
        ones.

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of matplotlib Axes, of shape (n_axes, n_fields + 1)
    """

    def __init__(
        self,
        *,
        values: NDArray,
        flux: NDArray,
        speeds: NDArray,
        covered: tuple[float, float],
        field_names: list[str],
        x_label: str,
        true_flux: NDArray | None = None,
        true_speeds: NDArray | None = None,
        scatter: bool = False,
        flux_std: NDArray | None = None,
        speed_std: NDArray | None = None,
        towards: str | None = None,
    ) -> None:
        self.values = values
        self.flux = flux
        self.speeds = speeds
        self.covered = covered
        self.field_names = field_names
        self.x_label = x_label
        self.scatter = scatter
        self.true_flux = true_flux
        self.true_speeds = true_speeds
        self.flux_std = flux_std
        self.speed_std = speed_std
        self.towards = towards

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        states: Any = None,
        *,
        field: int | str = 0,
        true_flux: Callable | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw what a conservative estimator has learned.

        Parameters
        ----------
        estimator : fitted ConservativeFluxRegressor, or a pipeline or search around one
        states : array-like of shape (..., n_fields), or a list of such, optional
            For a system: conserved states, such as the training data, to draw as dots. Without
            them the other fields are held at the middle of their ranges, where the data may
            never have been. A scalar law is always drawn as a curve.
        field : int or str, default=0
            The field on the horizontal axis.
        true_flux : callable, optional
            From states ``(n, n_fields)`` to fluxes ``(n, n_fields)``, or ``(2, n, n_fields)`` in
            two dimensions. Data fixes a flux only up to a constant, so the learned one is shifted
            onto it.
        ax : matplotlib Axes, or an array of one per panel, optional

        Returns
        -------
        FluxDisplay
        """
        canvas.pyplot()
        model: Any = unwrap(estimator)[0]
        if not hasattr(model, "predict_flux"):
            raise TypeError(
                f"{type(model).__name__} learns no flux. Fit a ConservativeFluxRegressor."
            )
        names = model._rollout.blueprint.law_names(model.field_names_)
        ranges = model.state_range_[[model.field_names_.index(name) for name in names]]
        if field not in (*names, *range(len(names))):
            raise ValueError(f"field must be one of {names}, or its index; got {field!r}.")
        index = names.index(field) if isinstance(field, str) else field
        low, high = ranges[index]
        scatter = states is not None and len(names) > 1
        x_label = names[index]
        if scatter:
            points = _spread_sample(states, ranges)
        else:
            points = np.tile(ranges.mean(1), (CURVE_POINTS, 1))
            held = [f"{n} = {v:.3g}" for n, v in zip(names, points[0], strict=True) if n != x_label]
            x_label += f", at {', '.join(held)}" if held else ""
            overhang = OVERHANG * (high - low)
            # A density or a depth is not drawn down to zero, where its flux is singular.
            start = max(low - overhang, low / 2) if low > 0 else low - overhang
            points[:, index] = np.linspace(start, high + overhang, CURVE_POINTS)
        flux = model.predict_flux(points).reshape(-1, *points.shape)
        sensors = model._rollout.blueprint.sensors
        towards = None
        if sensors and sensors.flux_field is not None:
            towards = flux_direction(model._rollout)
        exact = exact_speeds = None
        if true_flux is not None:
            exact = evaluate_flux(true_flux, points, len(flux), "true_flux")
            exact_speeds = _true_speeds(true_flux, points, len(flux), ranges)
            inside = (points[:, index] >= low) & (points[:, index] <= high)
            offsets = np.ma.masked_invalid((exact - flux)[:, inside if inside.any() else ~inside])
            flux = flux + offsets.mean(1, keepdims=True).filled(0)
        stds = [None, None]
        shape = (*flux.shape[:2], -1)
        if model._error_bars and model._error_bars.spread.size and not scatter:
            methods = (model.predict_flux, model.wave_speeds)
            stds = [method(points, return_std=True)[1].reshape(shape) for method in methods]
        return cls(
            values=points[:, index],
            flux=flux,
            speeds=model.wave_speeds(points).reshape(shape),
            covered=(low, high),
            field_names=names,
            x_label=x_label,
            true_flux=exact,
            true_speeds=exact_speeds,
            scatter=scatter,
            flux_std=stds[0],
            speed_std=stds[1],
            towards=towards,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on new axes, or on ``ax``."""
        n_axes, _, n_fields = self.flux.shape
        self.figure_, self.axes_ = canvas.panels(ax, n_axes, n_fields + 1)
        dots = {"linestyle": "none", "marker": "o", "markeredgewidth": 0} if self.scatter else {}
        for (axis, column), panel in np.ndenumerate(self.axes_):
            if column < n_fields:
                name = f"flux of {self.field_names[column]}"
                which = slice(column, column + 1)
                learned = self.flux
                true = self.true_flux
                std = self.flux_std
            else:
                name = "wave speeds" if self.speeds.shape[2] > 1 else "wave speed"
                which = slice(None)
                learned = self.speeds
                true = self.true_speeds
                std = self.speed_std
            if self.towards:
                name += f"\ntowards {self.towards if column < n_fields else 'rising'} positions"
            entries = []
            if true is not None:
                style = canvas.OBSERVED | dots | {"markersize": 6}
                entries.append((panel.plot(self.values, true[axis][:, which], **style)[0], "true"))
            style = canvas.PREDICTED | dots | {"markersize": 2.5}
            lines = panel.plot(self.values, learned[axis][:, which], **style)
            if std is not None:
                # Far outside the data the band would leave the curve no room.
                panel.set_ylim(panel.get_ylim())
                for middle, reach in zip(
                    learned[axis].T[which], 2 * std[axis].T[which], strict=True
                ):
                    canvas.band(
                        panel, self.values, middle - reach, middle + reach, canvas.COLOURS[0]
                    )
            band = panel.axvspan(*self.covered, color=canvas.COLOURS[4], alpha=0.12, linewidth=0)
            canvas.label(panel, self.x_label, f"{name} along {'xy'[axis]}" if n_axes > 1 else name)
            if axis == column == 0:
                entries += [(lines[0], "learned"), (band, "seen in training")]
                title = None if std is None else "band: two standard deviations"
                canvas.legend(panel, entries, title=title)
        return self


def _spread_sample(states: Any, ranges: NDArray) -> NDArray:
    """Some of ``states``, at most one from each small box, so that still water does not fill it."""
    parts = [
        as_array(part, "states") for part in (states if isinstance(states, list) else [states])
    ]
    if not parts or any(part.shape[-1:] != (len(ranges),) for part in parts):
        raise ValueError(f"The last axis of states must hold the model's {len(ranges)} fields.")
    points = np.concatenate([part.reshape(-1, len(ranges)) for part in parts])
    points = points[~np.isnan(points).any(1)]
    if not len(points):
        raise ValueError("states holds no state in which every field was observed.")
    rng = np.random.default_rng(0)
    points = points[rng.permutation(len(points))[: 200 * MOST_DOTS]]
    boxes = np.floor(points / _widths(ranges) * CURVE_POINTS)
    return points[np.sort(np.unique(boxes, axis=0, return_index=True)[1])[:MOST_DOTS]]


def _widths(ranges: NDArray) -> NDArray:
    widths = np.ptp(ranges, axis=1)
    return np.where(widths > 0, widths, 1.0)


def _true_speeds(flux: Callable, points: NDArray, n_axes: int, ranges: NDArray) -> NDArray:
    columns = []
    for step in np.diag(DIFFERENCE_STEP * _widths(ranges)):
        above, below = (evaluate_flux(flux, points + s, n_axes, "true_flux") for s in (step, -step))
        columns.append((above - below) / (2 * step.sum()))
    jacobian = np.stack(columns, axis=-1)
    finite = np.isfinite(jacobian).all((-2, -1))
    speeds = np.full(jacobian.shape[:-1], np.nan)
    speeds[finite] = np.sort(np.linalg.eigvals(jacobian[finite]).real)
    return speeds
