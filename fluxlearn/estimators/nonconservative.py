"""The paper's two rivals, which learn a rate and so need not conserve."""

from collections.abc import Callable
from typing import Any, ClassVar

from fluxlearn.estimators.base import RolloutRegressor
from fluxlearn.estimators.parameters import check_settings
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.validation import check_number
from fluxlearn.warn import warn


class NonConservativeRegressor(RolloutRegressor):
    """Learns ``u_t = -G(u[j-p], ..., u[j+q])`` with a network ``G``: the paper's nCFN.

    This is a baseline for ``ConservativeFluxRegressor``. Nothing keeps its totals, so its shocks
    can drift from their true places. It learns a numerical scheme, which holds only at the ``dx``
    of its training data. Outside the paper's recipe, ``G`` is made to vanish on constant states.

    Parameters
    ----------
    stencil : (int, int), default=(3, 3)
        With ``(p, q)``, the rate at cell ``j`` reads the cells ``j - p ... j + q``.

    Notes
    -----
    The other parameters mean what they do in ``ConservativeFluxRegressor`` with
    ``flux_model="mlp"``. The attributes are the same too, without ``formula_`` and ``diffusion_``.
    """

    def __init__(
        self,
        *,
        dx: Any = None,
        dt: Any = None,
        boundary: Any = "auto",
        stencil: tuple[int, int] = (3, 3),
        hidden_layer_sizes: Any = "auto",
        activation: str = "auto",
        learning_rate: float | str = "auto",
        batch_size: int | str = "auto",
        max_epochs: int | str = "auto",
        rollout_steps: int | str = "auto",
        integrator: str = "tvd_rk3",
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
        self.dt = dt
        self.boundary = boundary
        self.stencil = stencil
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
        return check_settings(self.get_params(deep=False), data, "rate")


class RegularizedNonConservativeRegressor(RolloutRegressor):
    """A ``NonConservativeRegressor`` whose loss gains ``lam**2 * R``: the paper's nCFN-reg.

    The remainder ``C`` is the change of a field's total that the flow through the boundary does not
    explain, and ``R`` is the sum of its squares. The penalty makes ``C`` small, but not zero.

    Parameters
    ----------
    lam : float, default=0.1
        The weight of the penalty. The paper chooses it by a search with
        ``fluxlearn.metrics.one_step_scorer``.
    boundary_flux : callable, optional
        The true flux, from states ``(n, n_fields)`` to ``(n, n_fields)``, or to
        ``(2, n, n_fields)`` in two dimensions. It gives the flow through the boundary, which is
        otherwise taken from the change of the data's own totals.

    Notes
    -----
    The other parameters, and the attributes, are those of ``NonConservativeRegressor``.
    """

    _paper_params: ClassVar = {"lam": 0.1}

    def __init__(
        self,
        *,
        dx: Any = None,
        dt: Any = None,
        boundary: Any = "auto",
        stencil: tuple[int, int] = (3, 3),
        lam: float = 0.1,
        boundary_flux: Callable | None = None,
        hidden_layer_sizes: Any = "auto",
        activation: str = "auto",
        learning_rate: float | str = "auto",
        batch_size: int | str = "auto",
        max_epochs: int | str = "auto",
        rollout_steps: int | str = "auto",
        integrator: str = "tvd_rk3",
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
        self.dt = dt
        self.boundary = boundary
        self.stencil = stencil
        self.lam = lam
        self.boundary_flux = boundary_flux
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
        if self.boundary_flux is not None and not callable(self.boundary_flux):
            raise ValueError(
                f"boundary_flux must be a function or None; got {self.boundary_flux!r}."
            )
        lam = check_number("lam", self.lam, zero_allowed=True)
        params = self.get_params(deep=False)
        settings = check_settings(params, data, "rate", lam=lam, boundary_flux=self.boundary_flux)
        if self.boundary_flux is not None and all("periodic" in pair for pair in settings.sides):
            warn("boundary_flux is not used with boundary='periodic', where nothing flows in.")
        return settings
