"""Runs an estimator, a pipeline or a search, and lines its frames up with the observed ones."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from fluxlearn.estimators.base import RolloutRegressor
from fluxlearn.estimators.law_parameters import check_domain
from fluxlearn.metrics.conservation import gains, inflow
from fluxlearn.trajectories import Trajectories, Trajectory, fill_gaps, for_prediction
from fluxlearn.trajectories.spacing import check_times, frame_times
from fluxlearn.validation import check_boundary, check_count

# A time this share of the shortest interval from a frame is that frame's.
SAME_TIME = 1e-4


@dataclass
class Comparison:
    """One trajectory.

    Attributes
    ----------
    model : the fitted estimator, out of any pipeline or search
    dx : one spacing per axis
    intervals : between the frames of the data
    times : ndarray of shape (n_times,), from 0
    observed : ndarray of shape (n_times, *cells, n_fields), NaN where there is no data
    predicted : like ``observed``; its first frame is the state that the model started from
    bounds : ndarray of shape (2, n_times, *cells, n_fields), or None
        The low and the high end of the prediction's interval.
    """

    model: RolloutRegressor
    dx: tuple[float, ...]
    intervals: float | NDArray
    times: NDArray
    observed: NDArray
    predicted: NDArray
    bounds: NDArray | None = None

    @property
    def grid(self) -> list[NDArray]:
        """For each axis, the sensors' positions, or the cells' from the domain's low edge."""
        if positions := self.model._layout.positions:
            return [np.array(positions)]
        pairs = zip(self.observed.shape[1:], self.dx, strict=False)
        return [(np.arange(n) + 0.5) * dx for n, dx in pairs]

    @property
    def open(self) -> NDArray:
        """Which cells are no obstacles."""
        obstacles = self.model._rollout.blueprint.obstacles
        return ~obstacles.mask if obstacles else np.ones(self.observed.shape[1:-1], dtype=bool)

    @property
    def issued(self) -> float:
        """The time of the last frame that the model was shown."""
        return float(frame_times(self.intervals, 0, self.model.history)[-1])

    def after_history(self) -> "Comparison":
        """From the last frame that the model was shown."""
        k = self.model.history - 1
        times = self.times[k:] - self.times[k]
        return replace(self, times=times, observed=self.observed[k:], predicted=self.predicted[k:])

    def without_given(self) -> "Comparison":
        """With only the fields that the model predicts, and no readings of inflows."""
        blueprint = self.model._rollout.blueprint
        observed, predicted = self.observed.copy(), self.predicted.copy()
        # A gap in an input comes back as a gap, which is no blow-up.
        observed[blueprint.inputs] = np.nan
        predicted[blueprint.inputs] = 0.0
        observed = np.delete(observed, blueprint.read_given, -1)
        predicted = np.delete(predicted, blueprint.read_given, -1)
        return replace(self, observed=observed, predicted=predicted)

    @property
    def periodic(self) -> list[bool]:
        """For each axis, whether it wraps around."""
        return ["periodic" in pair for pair in check_boundary(self.model.boundary_, len(self.dx))]

    def remainder(self, boundary_flux: Callable | None) -> NDArray:
        """C of the prediction, ``(n_times, n_fields)``.

        Without a flux, the inflow through open sides is what the data's own totals gained.
        """
        self.need_cells("The remainder of the totals")
        predicted, observed = (
            np.where(self.open[..., None], u, 0) for u in (self.predicted, self.observed)
        )
        excess = gains(predicted, self.dx)
        open_axes = [axis for axis, wraps in enumerate(self.periodic) if not wraps]
        if open_axes and boundary_flux is not None:
            excess -= inflow(predicted, self.times, self.dx, boundary_flux, open_axes)
        elif open_axes:
            excess -= gains(fill_gaps(observed, tuple(range(1, 1 + len(self.dx))))[0], self.dx)
        return abs(excess)

    def need_cells(self, measure: str) -> None:
        """Refuse readings at sensors, for a ``measure`` that is one of whole profiles."""
        if self.model._layout.positions:
            raise ValueError(
                f"{measure} needs every cell, and this model reads sensors at positions. Measure "
                "estimate_state(X, positions=grid), or score with skill_scorer."
            )


def unwrap(estimator: Any, X: Any = None) -> tuple[RolloutRegressor, Any]:
    """The fitted model inside searches and pipelines, and ``X`` as that model receives it."""
    while not isinstance(estimator, RolloutRegressor):
        if isinstance(estimator, Pipeline):
            for _, step in estimator.steps[:-1]:
                X = X if X is None or step in (None, "passthrough") else step.transform(X)
            estimator = estimator.steps[-1][1]
        elif isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(
                "Expected a fitted fluxlearn estimator, a pipeline that ends in one, or a search "
                f"fitted with refit=True; got {type(estimator).__name__}."
            )
    check_is_fitted(estimator, "net_")
    return estimator, X


def compare(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    n_steps: int | None = None,
    times: Any = None,
    sample: int | None = None,
    confidence_level: float | None = None,
) -> list[Comparison]:
    """Predict each item of ``X``, or only number ``sample``.

    The frames are those of the data, or the first ``n_steps``, or those at ``times``. For states
    without a ``y`` they are as many as in training. With a ``confidence_level``, a model that has
    error bars gives its bounds too.
    """
    if times is not None and n_steps is not None:
        raise ValueError("Pass either n_steps or times, not both.")
    model, X = unwrap(estimator, X)
    layout = model._layout
    data = check_domain(model._rollout.blueprint, for_prediction(X, y, layout))
    n = len(data.starts)
    screen = model._screen()
    targets = screen.over(data).targets if screen else data.targets
    if sample is not None and not (isinstance(sample, Integral) and -n <= sample < n):
        raise ValueError(f"sample must be the index of one of the {n} items of X; got {sample!r}.")

    groups = defaultdict(list)
    for number in range(n) if sample is None else [sample]:
        if times is None:
            default = data.targets[number].n_frames - 1 or layout.n_steps
            count = default if n_steps is None else check_count("n_steps", n_steps)
            wanted = frame_times(data.intervals[number], 0, count + 1)
        else:
            wanted = np.union1d(0.0, check_times(times))
        groups[wanted.tobytes()].append(number)
    results = {}
    for key, members in groups.items():
        wanted = np.frombuffer(key)
        starts = [_start(model, data, number) for number in members]
        asked: dict[str, Any] = {"times": wanted, "dx": None if layout.positions else data.dx}
        made = [model.predict(starts, **asked)]
        if confidence_level is not None and model._error_bars:
            made += model.predict_interval(starts, confidence_level, **asked)  # type: ignore[attr-defined]
        for number, *frames in zip(members, *made, strict=True):
            observed = _observed(targets[number], data.intervals[number], wanted)
            shaped = np.reshape(frames, (-1, *observed.shape))
            bounds = shaped[1:] if len(shaped) > 1 else None
            results[number] = Comparison(
                model, data.dx, data.intervals[number], wanted, observed, shaped[0], bounds
            )
    if screen:
        screen.warn(model.field_names_)
    return [results[number] for number in sorted(results)]


def _start(model: RolloutRegressor, data: Trajectories, number: int) -> Any:
    """As much of one item of ``X`` as ``predict`` reads."""
    trajectory, intervals = data.starts[number], data.intervals[number]
    whole = data.timed and (model._rollout.blueprint.reads_later_frames or model.history > 1)
    frames = trajectory.read(0, trajectory.n_frames if whole else 1)
    if whole and not np.array_equal(intervals, model._layout.intervals):
        # Only an xarray brings times of its own, and the observed cells must keep them.
        import xarray

        dims = ("time", *"xy"[: len(data.dx)], "field")
        return xarray.DataArray(frames, {"time": frame_times(intervals, 0, len(frames))}, dims)
    frames = frames if trajectory.field_axis else frames[..., 0]
    return frames if whole else frames[0]


def _observed(trajectory: Trajectory, intervals: float | NDArray, times: NDArray) -> NDArray:
    known = frame_times(intervals, 0, trajectory.n_frames)
    nearest = np.rint(np.interp(times, known, np.arange(len(known)))).astype(int)
    frames = np.full((len(times), *trajectory.cells, trajectory.n_fields), np.nan)
    if (read := abs(known[nearest] - times) <= SAME_TIME * np.min(intervals)).any():
        frames[read] = trajectory.read(0, nearest[read].max() + 1)[nearest[read]]
    return frames
