"""The conservative estimator."""

from itertools import product
from typing import Any, ClassVar

import sympy
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from fluxlearn.estimators import law
from fluxlearn.estimators.base import RolloutRegressor
from fluxlearn.estimators.expressions import FluxList, flux_expressions
from fluxlearn.estimators.law_parameters import check_richer, check_terms
from fluxlearn.estimators.parameters import check_history, check_settings
from fluxlearn.estimators.points import check_places, check_points, instrument_at
from fluxlearn.estimators.sensor_parameters import check_gauges
from fluxlearn.forecasting.error_bars import ErrorBars
from fluxlearn.forecasting.forecast import refuse_oversized
from fluxlearn.forecasting.given import with_given
from fluxlearn.forecasting.intervals import COPIES, intervals
from fluxlearn.models.registry import FLUX_MODELS, is_upwind
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.trajectories.layout import arranged
from fluxlearn.trajectories.spacing import frame_times
from fluxlearn.validation import check_choice, check_flag, check_level


class ConservativeFluxRegressor(RolloutRegressor):
    """Learns the flux ``f`` of ``u_t + f(u)_x = 0``, and predicts with nothing gained or lost.

    ``fit`` finds ``f`` by regression on the weak form of the law, as a sparse formula, a small
    network or their sum. ``predict`` solves the law with a finite-volume scheme. Each cell changes
    by the difference of the fluxes at its faces, so totals change only by what crosses the
    boundary, and shocks move at the speed that the learned flux implies.

    Most fits need only ``dx`` and ``dt``. Read ``report_`` before you trust one.

    Parameters
    ----------
    dx : float or pair of floats, optional
        The width of a cell; a pair means two dimensions. By default it comes from an xarray's
        coordinates, and is otherwise 1.
    positions : array-like of shape (n_cells,), optional
        For sensors on a line, in the place of ``dx``: where each column of ``X`` was measured,
        rising or falling, at any spacing. The model runs on a finer grid of its own. A scalar law
        needs two sensors, and a system three. An xarray's uneven coordinates are the default.
    flux_field : int or str, optional
        For a scalar law: this field of ``X`` is a reading of the flux, as a detector's flow or a
        gauge's discharge is. Another field, if there is one, is the state. Any more have to be
        ``given_fields``.
    inflows : list of int, optional
        With ``positions``: these columns of ``X`` are not sensors, but measured flows that join the
        line there. Each has a learned weight and delay. ``predict`` reads them at every frame.
    dt : float or array-like of shape (n_times - 1,), optional
        The time between frames, or each such interval. By default it comes from an xarray's
        coordinates, and is otherwise 1.
    boundary : str or tuple, default="auto"
        ``"periodic"`` is a ring, ``"reflect"`` a wall and ``"extrapolate"`` an open end; ``"auto"``
        picks one of these three from the data. ``"linear"`` continues the last slope, and
        ``"observed"`` reads the outermost cell of ``X`` at every frame. ``(left, right)`` gives one
        for each end. In two dimensions, a pair holds one name, or one such pair, for each axis.
    history : int, default=1
        ``predict`` estimates its start from this many frames, which may have gaps and noise.
    stencil : (int, int), default=(2, 3)
        With ``(p, q)``, the flux at the face ``j + 1/2`` reads the cells ``j - p ... j + q``.
        Except with ``"mlp"``, this sets the order of the reconstruction: ``(0, 1)`` is first
        order, ``(1, 2)`` second and ``(2, 3)`` fifth.
    flux_model : {"structured", "symbolic", "mlp"}, default="structured"
        ``"structured"`` takes a few terms from a library of products and ratios of the fields, a
        network, or both, as the evidence favours; a scalar law at sensors gets a spline instead.
        ``"symbolic"`` always takes a formula, and shows it as ``formula_``. Both run on any grid.
        ``"mlp"`` is the paper's network of the whole stencil, which is tied to its ``dx`` and can
        blow up.
    extra_terms : list of str or sympy expressions, optional
        More terms for the library, in ``u0, u1, ...``, such as ``"u0*log(u0)"``.
    diffusion : bool, default=False
        Also learn a non-negative diffusion coefficient for each field.
    source : bool, default=False
        Also learn a source from the state and the position.
    known_flux : dict, optional
        From fields, by index or name, to their flux as text, such as ``{"density":
        "density*speed"}``; in two dimensions to a pair of texts. The rest is learned.
    conserved : list of int or str, optional
        Only these fields are conserved. The others follow a learned ``v_t + B(u) u_x = s(u)``.
    given_fields : list of int or str, optional
        Fields that the law reads but does not move: a bed, the number of lanes, rain. ``predict``
        reads them from ``X`` at every frame and returns them unchanged, and scores leave them out.
    hidden_fields : {0, 1}, default=0
        The law has a field that nobody measured, which ``predict`` estimates from the
        ``history``. It is known only up to a change of variables, and is never returned.
    heterogeneous : bool, default=False
        The flux also depends on place, as at a lane drop or a narrowing.
    obstacles : bool array-like of shape (nx, ny), optional
        In two dimensions, solid cells, whose faces are walls. ``X`` is not read there, and
        predictions hold NaN.
    hidden_layer_sizes : tuple of int or "auto", default="auto"
        The units in each layer of the network; a pure formula uses none. Except with ``"mlp"``,
        ``"auto"`` is one layer of ``16 * (n_fields + 1)``, and only the output layer is learned.
    activation : str, default="auto"
        ``"rational"``, which is ``x / (1 + x²/4)`` and the cheapest to run; ``"tanh"``,
        ``"relu"``, ``"silu"``, ``"gelu"``, ``"logistic"`` or ``"identity"``. ``"auto"`` is
        ``"rational"``, or ``"silu"`` with ``"mlp"``.
    learning_rate : float or "auto", default="auto"
        The share of each Gauss-Newton step that the refinement takes; ``"auto"`` is 1. With
        ``"mlp"`` it is the size of the first step of a descent, and in the paper's recipe the
        rate of Adam.
    batch_size : int or "auto", default="auto"
        The forecasts that one step of the refinement compares with the readings.
    max_epochs : int or "auto", default="auto"
        The steps of the refinement. ``"auto"`` takes up to six, for as long as they pay. On a grid
        it takes none if the law already holds, unless ``learning_rate``, ``batch_size`` or
        ``rollout_steps`` is set. A law that holds is replaced only by one that scores clearly
        better on held-out data, and ``report_.scheme`` says if it was. With ``"mlp"`` an epoch is a
        few steps of a descent, or in the paper's recipe one pass over the data.
    rollout_steps : int or "auto", default="auto"
        The frames in each of those forecasts: the paper's L.
    integrator : {"auto", "tvd_rk3", "tvd_rk2", "euler"}, default="auto"
        The method in time; the last three are Runge-Kutta methods, and ``"tvd_rk3"`` is the
        paper's. ``"auto"`` takes that one too, except for a system with only a physical flux and
        automatic ``substeps``. That takes Lax-Wendroff steps, which are faster and more accurate.
    substeps : int or "auto", default="auto"
        The time steps in one frame. ``"auto"`` follows the CFL limit.
    recipe : {"fast", "paper"}, default="fast"
        ``"fast"`` starts from a regression. ``"paper"``, which needs ``"mlp"``, is gradient descent
        alone, on unscaled data. ``from_paper`` sets it together with the paper's other choices.
    screening : bool, default=True
        Leave out fill values, spikes and other bad readings, with a warning. ``False`` takes every
        reading as it is, in ``fit``, ``predict``, ``score`` and the scorers.
    field_names : list of str, optional
        Names for messages, formulas and plots. By default an xarray's, else ``u0, u1, ...``.
    odd_fields : list of int or "auto", default="auto"
        The fields that change sign at a ``"reflect"`` wall, with one list per axis in two
        dimensions. ``"auto"`` takes those that vanish there, or for a wall in ``predict`` that
        training did not have, the momentum.
    callbacks : list of skorch callbacks, optional
        They see the epochs. For a physical flux, ``valid_loss`` is the held-out score.
    device : str or torch.device, default="cpu"
        It has to support float64.
    random_state : int, RandomState or None, default=None
        Seeds the sample of the data, the part that is held out, and the network's weights.
    verbose : bool or "auto", default="auto"
        Show a progress bar; ``"auto"`` does in a terminal or a notebook.

    Attributes
    ----------
    report_ : Report
        What the fit found, as attributes; ``print`` it for a few lines.
    net_ : skorch.NeuralNet
        Its ``module_`` holds the law and its scheme, in the model's own units. For a module in the
        units of the data, call ``to_torch``.
    loss_curve_ : list of float
        The training loss of each epoch.
    boundary_ : str or tuple
        ``boundary``, with ``"auto"`` resolved.
    n_fields_ : int
    field_names_ : list of str
    state_range_ : ndarray of shape (n_fields, 2)
        The least and the greatest value of each field in training.
    noise_ : ndarray of shape (n_fields,)
        The estimated standard deviation of the white noise in the training data.
    formula_ : list of sympy expressions
        With ``flux_model="symbolic"``, or if the default found a pure formula: the flux of each
        field, in the data's units. In two dimensions, one such list per axis. It is NaN for a field
        that is not ``conserved``, and in a medium it holds at the low edge of the domain.
    diffusion_ : ndarray of shape (n_fields,)
        With ``diffusion=True``: the coefficients, in length squared per time.
    """

    __metadata_request__predict: ClassVar = dict.fromkeys(
        ("n_steps", "times", "dx", "boundary", "obstacles"), True
    )
    _paper_params: ClassVar = {"flux_model": "mlp"}
    # For the estimators that were pickled without it.
    given_fields: Any = None

    def __init__(
        self,
        *,
        dx: Any = None,
        positions: Any = None,
        flux_field: Any = None,
        inflows: Any = None,
        dt: Any = None,
        boundary: Any = "auto",
        history: int = 1,
        stencil: tuple[int, int] = (2, 3),
        flux_model: str = "structured",
        extra_terms: Any = None,
        diffusion: bool = False,
        source: bool = False,
        known_flux: Any = None,
        conserved: Any = None,
        given_fields: Any = None,
        hidden_fields: int = 0,
        heterogeneous: bool = False,
        obstacles: Any = None,
        hidden_layer_sizes: Any = "auto",
        activation: str = "auto",
        learning_rate: float | str = "auto",
        batch_size: int | str = "auto",
        max_epochs: int | str = "auto",
        rollout_steps: int | str = "auto",
        integrator: str = "auto",
        substeps: int | str = "auto",
        recipe: str = "fast",
        screening: bool = True,
        field_names: Any = None,
        odd_fields: Any = "auto",
        callbacks: Any = None,
        device: Any = "cpu",
        random_state: Any = None,
        verbose: bool | str = "auto",
    ) -> None:
        self.dx = dx
        self.positions = positions
        self.flux_field = flux_field
        self.inflows = inflows
        self.dt = dt
        self.boundary = boundary
        self.history = history
        self.stencil = stencil
        self.flux_model = flux_model
        self.extra_terms = extra_terms
        self.diffusion = diffusion
        self.source = source
        self.known_flux = known_flux
        self.conserved = conserved
        self.given_fields = given_fields
        self.hidden_fields = hidden_fields
        self.heterogeneous = heterogeneous
        self.obstacles = obstacles
        self.hidden_layer_sizes = hidden_layer_sizes
        self.activation = activation
        self.learning_rate = learning_rate
        self.batch_size = batch_size
        self.max_epochs = max_epochs
        self.rollout_steps = rollout_steps
        self.integrator = integrator
        self.substeps = substeps
        self.recipe = recipe
        self.screening = screening
        self.field_names = field_names
        self.odd_fields = odd_fields
        self.callbacks = callbacks
        self.device = device
        self.random_state = random_state
        self.verbose = verbose

    def _settings(self, data: Trajectories, names: list[str]) -> Settings:
        params = self.get_params(deep=False)
        terms = check_terms(self.extra_terms, data.starts[0].n_fields)
        richer = check_richer(params, data, names) | {"extra_terms": terms}
        return check_settings(
            params,
            data,
            check_choice("flux_model", self.flux_model, FLUX_MODELS),
            diffusion=check_flag("diffusion", self.diffusion),
            source=check_flag("source", self.source),
            history=check_history(self.history, data.targets),
            **check_gauges(params, data, names, richer),
        )

    def predict(
        self,
        X: Any,
        n_steps: int | None = None,
        *,
        times: Any = None,
        dx: Any = None,
        boundary: Any = None,
        obstacles: Any = None,
    ) -> NDArray | list[NDArray]:
        """Roll out from the first frame of each item of ``X``, or from its ``history``.

        Parameters
        ----------
        X : array-like of shape (n, *state) or (n, n_times, *state), or a list of either
            States or trajectories, with any number of cells. Of frames after the ``history``,
            only ``given_fields``, ``inflows`` and the ends of an ``"observed"`` boundary are read.
        n_steps : int, optional
            Frames to predict. By default as many as follow the first in ``X``, or for states
            as in training.
        times : array-like of shape (n_frames,), optional
            Instead of ``n_steps``: increasing times after the first frame.
        dx : float or pair of floats, optional
            The spacing of ``X``, if it is not the training grid's.
        boundary : str or tuple, optional
            Another boundary than in training, given as to the constructor.
        obstacles : bool array-like of shape (nx, ny), optional
            The solid cells of ``X``, in the place of those in training.

        Returns
        -------
        ndarray of shape (n, n_frames, *state)
            The frames after the first; those within the history are estimates. Float32 for
            float32 input, else float64. A list for a list, and ``(n, -1)`` after a flat ``y``.

        Warns
        -----
        UserWarning
            If the prediction leaves the states seen in training. Also if an observed end or an
            inflow stops reading, or ``X`` ends: it is then held at its last reading.
        RuntimeWarning
            If it blew up.
        """
        model = self._elsewhere(X, dx, boundary, obstacles)
        return RolloutRegressor.predict(model, X, n_steps, times=times, dx=dx)

    def estimate_state(
        self, X: Any, positions: Any = None, *, boundary: Any = None
    ) -> NDArray | list[NDArray]:
        """Return the best estimate of every frame of ``X``, from all of it and the law.

        Gaps are filled, and noise is removed.

        Parameters
        ----------
        X : array-like of shape (n, n_times, *state), or a list of (n_times, *state)
            Readings, NaN in gaps.
        positions : array-like of shape (n_positions,), optional
            In one dimension, where to estimate: on the scale of the model's own ``positions``, or
            else from the low edge of the domain, so that cell ``j`` is at ``(j + 0.5) * dx``.
        boundary : str or tuple, optional
            Another boundary than in training, given as to the constructor.

        Returns
        -------
        ndarray shaped as ``X``, or with ``positions`` in place of its columns
        """
        model = self._elsewhere(X, None, boundary)
        with model._predicting(X, None, None, history=1) as (data, watch):
            if not data.timed:
                raise ValueError(
                    "estimate_state takes trajectories, (n, n_times, n_cells[, n_fields]). For one "
                    "recording pass X[None]."
                )
            estimation = model._estimation().for_interpolation()
            shapes = []
            estimates = []
            blueprint = estimation.rollout.blueprint
            for start, dt in zip(data.starts, data.intervals, strict=True):
                read, cells = instrument_at(positions, blueprint, data, start.cells)
                times = frame_times(dt, 0, start.n_frames)
                states = estimation.states(start.read(0, len(times)), times, data.dx)
                watch.see(states[0], states, times)
                estimates.append(read(states))
                watch.cover(estimates[-1][0], estimates[-1])
                shapes.append((len(times), *cells, *start.state_shape[len(cells) :]))
                if positions is None:
                    number = len(estimates) - 1
                    estimates[-1] = with_given(blueprint, data, number, times, estimates[-1])
            return arranged(data, shapes, enumerate(estimates))

    def predict_interval(
        self,
        X: Any,
        confidence_level: float = 0.9,
        *,
        n_steps: int | None = None,
        times: Any = None,
        dx: Any = None,
        boundary: Any = None,
        obstacles: Any = None,
    ) -> tuple[Any, Any]:
        """Return bounds that hold the future readings with about this probability, each by itself.

        They hold the errors of the law, of the start and of each sensor, as the fit measured them
        on its own data. They widen where an observed end or an inflow did not read. Check their
        coverage on other runs, with ``metrics.coverage``.

        Parameters
        ----------
        X, n_steps, times, dx, boundary, obstacles
            As in ``predict``.
        confidence_level : float between 0 and 1, default=0.9

        Returns
        -------
        low, high : each shaped as the result of ``predict``
        """
        bars = self._bars()
        level = check_level(confidence_level)
        model = self._elsewhere(X, dx, boundary, obstacles)
        with model._predicting(X, None, dx) as (data, watch):
            wanted = self._wanted_times(data, n_steps, times)
            refuse_oversized(data, list(map(len, wanted)), COPIES)
            found = list(
                intervals(model._estimation(), bars, data, wanted, self.history, level, watch)
            )
            low, high = (
                self._arranged(data, wanted, ((n, b[k]) for n, b in found)) for k in (0, 1)
            )
        return low, high

    def predict_flux(self, states: Any, return_std: bool = False, *, positions: Any = None) -> Any:
        """Return the learned flux, which the data fixes only up to a constant for each field.

        A field that is not ``conserved`` has none, and gets NaN. A hidden field is taken at its
        usual value for each state. With a ``flux_field`` the constant is the measured one, and
        ``states`` holds the state alone; or the flux, if that is the only field.

        Parameters
        ----------
        states : array-like of shape (n, n_fields)
        return_std : bool, default=False
            Also return the standard deviation of the flux less that of the mean state.
        positions : float or array-like of shape (n,), or (n, 2) in two dimensions, optional
            With ``heterogeneous=True``: where each state is, as in ``predict_source``. By default,
            the mean over the domain.

        Returns
        -------
        ndarray of shape (n, n_fields), or (2, n, n_fields) in two dimensions; or a pair of them
        """
        at = check_points(states, positions, self._rollout.blueprint, self._layout)
        if not check_flag("return_std", return_std):
            return law.read_flux(self._rollout, at)
        return law.read_flux(self._rollout, at), law.flux_std(self._rollout, self._bars(True), at)

    def wave_speeds(self, states: Any, return_std: bool = False, *, positions: Any = None) -> Any:
        """Return the real parts of the eigenvalues of the flux Jacobian, in ascending order.

        Parameters
        ----------
        states, positions
            As in ``predict_flux``.
        return_std : bool, default=False
            Also return their standard deviations, which grow where the data was thin.

        Returns
        -------
        ndarray of shape (n, n_waves), or (2, n, n_waves) in two dimensions; or a pair of them
            There is a wave for each field that is not given, a hidden one too.

        Warns
        -----
        RuntimeWarning
            If an eigenvalue is not real.
        """
        at = check_points(states, positions, self._rollout.blueprint, self._layout)
        law.warn_if_complex(self._rollout, at)
        if not check_flag("return_std", return_std):
            return law.speeds(self._rollout, at)
        return law.speeds(self._rollout, at), law.speed_std(self._rollout, self._bars(True), at)

    def _bars(self, of_law: bool = False) -> ErrorBars:
        check_is_fitted(self, "net_")
        if self._error_bars is None:
            raise ValueError(
                "This model has no error bars: it was saved in format 1. Refit it to get them."
                if self._report is None
                else "This model has no error bars: no stretch of its training data was longer "
                "than its history. Refit it on longer trajectories."
            )
        if of_law and not self._error_bars.spread.size:
            raise ValueError(
                "No flux stood out of the noise, so it has no error bar. Record longer runs."
                if is_upwind(self._rollout.blueprint.model)
                else "return_std needs flux_model='structured' or 'symbolic', not 'mlp'."
            )
        return self._error_bars

    def predict_source(self, states: Any, x: Any = None) -> NDArray:
        """Return the learned source, per unit time. Conserved fields have one if ``source=True``.

        Parameters
        ----------
        states : array-like of shape (n, n_fields)
        x : array-like of shape (n,), or (n, 2) in two dimensions, optional
            On the scale of the model's own ``positions``, or else from the low edge of the domain,
            so that cell ``j`` is at ``(j + 0.5) * dx``. Without ``x``, ``states`` is one whole
            state of the training grid.

        Returns
        -------
        ndarray of shape (n, n_fields), or (nx, ny, n_fields) for a whole two-dimensional state
        """
        at = check_places(states, x, self._rollout.blueprint, self._layout)
        return law.source(self._rollout, *at)

    def to_sympy(self) -> list[Any]:
        """Return the whole flux as sympy expressions, whether it is a formula, network or spline.

        They equal ``predict_flux`` over the training range, and their symbols are
        ``sympy.Symbol(name, real=True)`` for the ``field_names_`` that it reads. A source, a
        diffusion and nonconservative products are no part of the flux.

        Returns
        -------
        list of sympy expressions
            One for each field, NaN if it is not ``conserved``. In two dimensions, one such list per
            axis.

        Raises
        ------
        ValueError
            For ``flux_model="mlp"``, ``heterogeneous=True`` or ``hidden_fields``.
        """
        names = self._rollout.blueprint.law_names(self.field_names_)
        axes = [FluxList(fluxes) for fluxes in flux_expressions(self._rollout, names)]
        return axes[0] if len(axes) == 1 else FluxList(axes)

    @property
    def formula_(self) -> list[Any]:
        """The flux of each field as a sympy expression."""
        flux = self._rollout.model
        blueprint = self._rollout.blueprint
        asked = blueprint.model == "symbolic"
        if not isinstance(flux, SymbolicFlux) or blueprint.hidden or (flux.used()[1] and not asked):
            raise AttributeError(
                "formula_ needs a flux that is a pure formula in the measured fields. to_sympy() "
                "gives a network or a spline too, and flux_model='symbolic' always finds a formula."
            )
        names = blueprint.law_names(self.field_names_)
        axes = [FluxList(flux.formula(axis, names)) for axis in range(len(flux.coefficients))]
        for formula, field in product(axes, blueprint.unconserved):
            formula[field] = sympy.nan
        return axes[0] if len(axes) == 1 else FluxList(axes)

    @property
    def diffusion_(self) -> NDArray:
        """The diffusion coefficient of each field."""
        rollout = self._rollout
        if "diffusion" not in rollout.terms:
            raise AttributeError("diffusion_ needs a fit with diffusion=True.")
        return law.diffusion(rollout.terms["diffusion"].coefficients, rollout.blueprint)
