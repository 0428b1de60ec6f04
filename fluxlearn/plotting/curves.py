"""Curves that compare several models: the conservation remainder, and the training loss."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fluxlearn.metrics.comparison import compare, unwrap
from fluxlearn.plotting import canvas


def _named(estimators: Any) -> dict[str, Any]:
    """One estimator or several, by name; by default that of its class."""
    if isinstance(estimators, Mapping):
        named = {str(name): estimator for name, estimator in estimators.items()}
    else:
        listed = estimators if isinstance(estimators, list | tuple) else [estimators]
        names = [type(unwrap(estimator)[0]).__name__ for estimator in listed]
        named = {
            name if names.count(name) == 1 else f"{name} {number + 1}": listed[number]
            for number, name in enumerate(names)
        }
    if not named:
        raise ValueError("There is no estimator to draw. Pass one, or a dict of them by name.")
    return named


def _draw_curves(ax: Any, curves: dict[str, tuple[NDArray, NDArray]], with_legend: bool) -> None:
    """On a logarithmic scale, which leaves out exact zeros, unless there is nothing else."""
    entries = []
    for number, (name, (x, y)) in enumerate(curves.items(), start=len(ax.lines)):
        marker = "o" if len(x) == 1 else ""
        (line,) = ax.plot(x, canvas.drawable(y), marker=marker, **canvas.line_style(number))
        entries.append((line, name))
    if any((line.get_ydata() > 0).any() for line, _ in entries):
        ax.set_yscale("log", nonpositive="mask")
    if with_legend:
        canvas.legend(ax, entries)


class ConservationDisplay:
    """The conservation remainder C over time, with a panel for each field.

    Parameters
    ----------
    curves : dict
        For each model's name, its times ``(n_times,)`` and its C ``(n_times, n_fields)``.
    field_names : list of str

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of matplotlib Axes, of shape (1, n_fields)
    """

    def __init__(
        self, *, curves: dict[str, tuple[NDArray, NDArray]], field_names: list[str]
    ) -> None:
        self.curves = curves
        self.field_names = field_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample: int = 0,
        n_steps: int | None = None,
        boundary_flux: Callable | None = None,
        ax: Any = None,
    ) -> Self:
        """Predict one item of ``X`` with each model, and draw how far its totals stray.

        Parameters
        ----------
        estimator : fitted estimator, pipeline or search, or a list or a dict by name of several
        X, y
            States or trajectories, and optionally their futures, as in ``score``.
        sample : int, default=0
            The item of ``X`` to predict.
        n_steps : int, optional
            Frames to predict; by default those of the data.
        boundary_flux : callable, optional
            The true flux, as in ``metrics.conservation_remainder``, for the inflow through sides
            that are not periodic. By default the inflow is what the data's own totals gained.
        ax : matplotlib Axes, or an array of one per field, optional

        Returns
        -------
        ConservationDisplay
        """
        canvas.pyplot()
        curves = {}
        for name, model in _named(estimator).items():
            (run,) = compare(model, X, y, n_steps=n_steps, sample=sample)
            if boundary_flux is None and not all(run.periodic) and np.isnan(run.observed[-1]).all():
                raise ValueError(
                    f"The boundary of {name!r} is not periodic, and the data ends before the "
                    "prediction does, so the inflow is unknown. Pass boundary_flux=, or "
                    "trajectories that are as long as the prediction."
                )
            curves[name] = run.times[1:], run.remainder(boundary_flux)[1:]
        return cls(curves=curves, field_names=run.model.field_names_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on new axes, or on ``ax``."""
        self.figure_, self.axes_ = canvas.panels(ax, 1, len(self.field_names))
        for field, panel in enumerate(self.axes_[0]):
            curves = {name: (times, C[:, field]) for name, (times, C) in self.curves.items()}
            _draw_curves(panel, curves, with_legend=field == 0)
            canvas.label(panel, "t", f"remainder C of {self.field_names[field]}")
        return self


class LossCurveDisplay:
    """The training loss of each epoch.

    Parameters
    ----------
    curves : dict
        For each model's name, its losses ``(n_epochs,)``.

    Attributes
    ----------
    figure_ : matplotlib Figure
    ax_ : matplotlib Axes
    """

    def __init__(self, *, curves: dict[str, NDArray]) -> None:
        self.curves = curves

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw the ``loss_curve_`` of each model.

        Parameters
        ----------
        estimator : fitted estimator, pipeline or search, or a list or a dict by name of several
        ax : matplotlib Axes, optional

        Returns
        -------
        LossCurveDisplay
        """
        named = _named(estimator).items()
        return cls(curves={n: np.array(unwrap(e)[0].loss_curve_) for n, e in named}).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on new axes, or on ``ax``."""
        self.figure_, ((self.ax_,),) = canvas.panels(ax, 1, 1)
        curves = {name: (np.arange(len(loss)) + 1, loss) for name, loss in self.curves.items()}
        _draw_curves(self.ax_, curves, with_legend=True)
        self.ax_.xaxis.get_major_locator().set_params(integer=True)
        canvas.label(self.ax_, "epoch", "training loss")
        return self
