"""Fitting, predicting and scoring, for all three estimators."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from fluxlearn.estimators.elsewhere import elsewhere
from fluxlearn.estimators.law_parameters import check_domain
from fluxlearn.estimators.module import LawModule
from fluxlearn.estimators.parameters import check_grid, check_history
from fluxlearn.estimators.scoring import RSquared, check_weights
from fluxlearn.estimators.torch_state import torch_defaults
from fluxlearn.fitting.fit import Fitted, fit_flux, fit_network
from fluxlearn.forecasting.estimation import Estimation
from fluxlearn.forecasting.forecast import refuse_oversized
from fluxlearn.forecasting.given import with_given
from fluxlearn.forecasting.screening import Screen
from fluxlearn.forecasting.watch import Watch
from fluxlearn.models.rollout import Rollout
from fluxlearn.net import build_net
from fluxlearn.paper import paper_recipe
from fluxlearn.report.report import Report
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Layout, Trajectories, for_prediction, for_training
from fluxlearn.trajectories.layout import arranged
from fluxlearn.trajectories.spacing import check_times, frame_times
from fluxlearn.validation import check_count, check_flag


class RolloutRegressor(RegressorMixin, BaseEstimator):
    """Base of the estimators. A subclass stores its parameters and turns them into ``Settings``."""

    # A pipeline with metadata routing passes these on without being asked.
    __metadata_request__predict: ClassVar = dict.fromkeys(
        ("n_steps", "times", "dx", "boundary"), True
    )
    __metadata_request__score: ClassVar = {"sample_weight": True}
    _paper_params: ClassVar[dict[str, Any]] = {}

    dx: Any
    dt: Any
    field_names: Any
    odd_fields: Any
    random_state: Any
    # A default here serves the estimators that were pickled without it.
    screening: Any = True
    # Only the conservative estimator takes these.
    positions: Any = None
    flux_field: Any = None
    inflows: Any = None
    history: Any = 1

    def _settings(self, data: Trajectories, names: list[str]) -> Settings:
        raise NotImplementedError

    @classmethod
    def from_paper(cls, **overrides: Any) -> Self:
        """Return an unfitted estimator with the exact recipe of Chen, Gelb and Lee.

        That is raw inputs, whole-domain rollouts of 20 steps, five ReLU layers of 64 units, and
        Adam at 1e-4 for 10,000 epochs: a day or two on one core, at 512 cells.

        Parameters
        ----------
        **overrides
            Any constructor parameters, such as ``dx``, ``dt`` and ``max_epochs``.
        """
        recipe = {
            "recipe": "paper",
            "hidden_layer_sizes": (64,) * 5,
            "activation": "relu",
            "learning_rate": paper_recipe.LEARNING_RATE,
            "batch_size": paper_recipe.BATCH_SIZE,
            "max_epochs": paper_recipe.MAX_EPOCHS,
            "rollout_steps": paper_recipe.ROLLOUT_STEPS,
            "substeps": 1,
            "integrator": "tvd_rk3",
        }
        return cls(**(recipe | cls._paper_params | overrides))

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from trajectories.

        Parameters
        ----------
        X : array-like of shape (n_trajectories, n_times, *state), or a list of (n_times, *state)
            Cell averages of the conserved variables, NaN or masked where not observed. With
            ``y``, it may hold just the initial states, ``(n_trajectories, *state)``.
        y : array-like of shape (n_trajectories, n_times - 1, *state), optional
            The frames after the first, if they are not those of ``X``. It may be flat,
            ``(n_trajectories, -1)``, and predictions are then flat too.

        Returns
        -------
        self
        """
        at_sensors = self.flux_field is not None
        data, layout = for_training(
            X, y, self.dx, self.dt, self.field_names, self.positions, at_sensors
        )

        def amended(data: Trajectories, params: dict[str, Any]) -> Settings:
            return copy(self).set_params(**params)._settings(data, layout.names)

        settings = replace(self._settings(data, layout.names), amended=amended)
        data = data.without(settings.obstacles.mask) if settings.obstacles else data
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        with torch_defaults(one_thread=settings.recipe != "paper", gradients=True):
            fit = fit_flux if settings.upwind else fit_network
            fitted = fit(data, settings, layout.names, seed)
            blueprint = fitted.net.module_.blueprint
            if blueprint.sensors:
                # The model runs on a grid of its own.
                layout = replace(layout, dx=blueprint.units.length)
            self._adopt(fitted, layout)
        return self

    def _adopt(self, fitted: Fitted, layout: Layout) -> None:
        """Take on the outcome of a fit, or of loading one."""
        self._layout = layout
        self.net_ = fitted.net
        self.loss_curve_ = fitted.loss_curve
        self.noise_ = fitted.noise
        self._report = fitted.report
        self._error_bars = fitted.error_bars
        self.n_fields_ = layout.n_fields
        self.field_names_ = layout.names
        blueprint = self._rollout.blueprint
        self.state_range_ = np.array([blueprint.read_units.low, blueprint.read_units.high]).T
        axes = tuple(low if low == high else (low, high) for low, high in blueprint.sides)
        self.boundary_ = (
            axes[0]
            if len(set(axes)) == 1 and (len(axes) == 1 or isinstance(axes[0], str))
            else axes
        )

    @property
    def report_(self) -> Report:
        """What the fit found: plain attributes, and a few lines under ``print``."""
        check_is_fitted(self, "net_")
        if self._report is None:
            raise AttributeError(
                "This model was saved in format 1, which holds no report. Refit it to get one."
            )
        return self._report

    @property
    def _rollout(self) -> Rollout:
        check_is_fitted(self, "net_")
        return self.net_.module_

    def predict(
        self,
        X: Any,
        n_steps: int | None = None,
        *,
        times: Any = None,
        dx: Any = None,
        boundary: Any = None,
    ) -> NDArray | list[NDArray]:
        """Roll out from the first frame of each item of ``X``, or from its first few.

        Parameters
        ----------
        X : array-like of shape (n, *state) or (n, n_times, *state), or a list of either
            States or trajectories, with any number of cells. Frames after the first, or after
            the ``history``, are read only at the outermost cells of an ``"observed"`` boundary.
        n_steps : int, optional
            Frames to predict. By default as many as follow the first in ``X``, or for states
            as in training.
        times : array-like of shape (n_frames,), optional
            Instead of ``n_steps``: increasing times after the first frame, on or between
            multiples of ``dt``. Only these frames are kept in memory.
        dx : float or pair of floats, optional
            The spacing of ``X``, if it is not the training grid's.
        boundary : str or tuple, optional
            Another boundary than in training, given as to the constructor.

        Returns
        -------
        ndarray of shape (n, n_frames, *state)
            The frames after the first: float32 for float32 input, else float64. A list for a
            list, and ``(n, -1)`` after a fit on a flat ``y``.

        Warns
        -----
        UserWarning
            If the prediction leaves the states seen in training, or an observed end is held at
            its last reading.
        RuntimeWarning
            If it blew up.
        """
        model = self._elsewhere(X, dx, boundary)
        with model._predicting(X, None, dx) as (data, watch):
            wanted = self._wanted_times(data, n_steps, times)
            return self._arranged(data, wanted, model._readings(data, wanted, watch))

    def _elsewhere(self, X: Any, dx: Any, boundary: Any, obstacles: Any = None) -> Self:
        """This model, or one that shares its weights and has another boundary or obstacles."""
        if boundary is None and obstacles is None:
            return self
        rollout = self._rollout
        model = copy(self)
        data = for_prediction(X, None, self._layout, dx)
        rollout = elsewhere(rollout, data, boundary, obstacles, self.odd_fields)
        model.net_ = build_net(rollout, self.net_.device)
        return model

    def to_torch(self) -> torch.nn.Module:
        """Return a copy of the law as a differentiable module, in the units of the data.

        ``module(start, times)`` is ``predict(start, times=times)``, and ``module.flux(states)`` is
        ``predict_flux(states)``. Training the module leaves this estimator as it is. Models with
        ``positions``, ``flux_field``, ``hidden_fields`` or a ``history`` are refused.

        Returns
        -------
        torch.nn.Module
        """
        rollout = self._rollout
        with torch_defaults():
            return LawModule(rollout, self._layout, self.history)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the R² of the rollout over the observed entries, averaged over fields.

        Frames within a ``history`` are left out, and so are ``given_fields``, and fill values
        such as -999.

        Parameters
        ----------
        X, y
            As in ``fit``.
        sample_weight : array-like of shape (n_trajectories,), optional

        Returns
        -------
        float
            At most 1, and ``-inf`` if the rollout blew up.
        """
        # On one thread a search gives the same scores however it is spread over processes.
        with self._predicting(X, y, None, one_thread=True) as (data, watch):
            if min(target.n_frames for target in data.targets) <= self.history:
                raise ValueError(
                    f"history={self.history} takes up all frames of X, and leaves none to score."
                    if self.history > 1
                    else "X holds states alone, which is ambiguous and leaves nothing to score. "
                    "For one trajectory pass X[None]; for states pass their futures as y."
                )
            weights = check_weights(sample_weight, len(data.starts))
            refuse_oversized(data, [target.n_frames - 1 for target in data.targets], kept=0)
            pairs = zip(data.intervals, data.targets, strict=True)
            wanted = [frame_times(dt, 0, target.n_frames)[self.history :] for dt, target in pairs]
            total = RSquared(self.state_range_.mean(1))
            for number, frames in self._readings(data, wanted, watch):
                observed = data.targets[number].read(self.history, self.history + len(frames))
                observed[self._rollout.blueprint.inputs] = np.nan
                total.add(observed, frames, weights[number])
        return -np.inf if watch.blown else total.value()

    @contextmanager
    def _predicting(
        self, X: Any, y: Any, dx: Any, one_thread: bool = False, history: int | None = None
    ) -> Iterator[tuple[Trajectories, Watch]]:
        """The checked and screened input, and a watch. Both have their say at the end."""
        blueprint = self._rollout.blueprint
        data = check_domain(blueprint, for_prediction(X, y, self._layout, dx))
        check_grid(blueprint.stencil, data)
        check_history(history or self.history, data.starts)
        screen = self._screen()
        watch = Watch(blueprint, self.noise_)
        with torch_defaults(one_thread), np.errstate(over="ignore"):
            yield screen.over(data) if screen else data, watch
        if screen:
            screen.warn(self.field_names_)
        watch.warn(self.field_names_)

    def _screen(self) -> Screen | None:
        if not check_flag("screening", self.screening):
            return None
        known = [(kind.field, kind.value) for kind in self._report.left_out] if self._report else []
        blueprint = self._rollout.blueprint
        sensors = bool(self._layout.positions)
        given = blueprint.read_given
        inflows = blueprint.inflows
        return Screen(self.state_range_, self.noise_, known, sensors, given, inflows)

    def _estimation(self) -> Estimation:
        unexplained = self._report.unexplained if self._report else np.nan
        learns = self._error_bars is not None and not self._error_bars.format_2
        memory = self._error_bars.memory if self._error_bars else None
        return Estimation(self._rollout, self.noise_, unexplained, learns, memory)

    def _readings(
        self, data: Trajectories, wanted: list[NDArray], watch: Watch
    ) -> Iterator[tuple[int, NDArray]]:
        """Each trajectory's index, and what the instrument would read at the wanted times."""
        for number, made in self._estimation().forecast(data, wanted, self.history, watch):
            yield number, made.readings

    def _wanted_times(self, data: Trajectories, n_steps: Any, times: Any) -> list[NDArray]:
        if times is not None and n_steps is not None:
            raise ValueError("Pass either n_steps or times, not both.")
        if times is not None:
            wanted = [check_times(times)] * len(data.starts)
            refuse_oversized(data, list(map(len, wanted)))
            return wanted
        counts = [start.n_frames - 1 or self._layout.n_steps for start in data.starts]
        counts = counts if n_steps is None else [check_count("n_steps", n_steps)] * len(counts)
        refuse_oversized(data, counts)
        pairs = zip(data.intervals, counts, strict=True)
        return [frame_times(dt, 0, n + 1)[1:] for dt, n in pairs]

    def _arranged(
        self, data: Trajectories, wanted: list[NDArray], frames: Iterable[tuple[int, NDArray]]
    ) -> NDArray | list[NDArray]:
        """Numbered ``frames`` in the order, shape and precision of the input."""
        shapes = [(len(t), *s.state_shape) for t, s in zip(wanted, data.starts, strict=True)]
        blueprint = self._rollout.blueprint
        frames = ((k, with_given(blueprint, data, k, wanted[k], found)) for k, found in frames)
        return arranged(data, [(-1,)] * len(shapes) if self._layout.flat else shapes, frames)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        tags.target_tags.required = False
        tags.target_tags.multi_output = True
        return tags
