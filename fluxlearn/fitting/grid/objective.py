"""What a refinement lessens on a grid: the misfit of short forecasts, in a few directions."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.fitting.gauss_newton import Prior
from fluxlearn.forecasting.solver import solver_for
from fluxlearn.judging.judge import runs_away, wave_speeds
from fluxlearn.models.rollout import Rollout
from fluxlearn.settings import Settings
from fluxlearn.weak_form.equations import Equations, column_layout, law_columns, unknowns_of
from fluxlearn.weak_form.wide import lively_corner, wide_tests
from fluxlearn.windows.patches import Sampler
from fluxlearn.windows.stack import REACH, Windows

# The cells that a typical wave crosses in a forecast, and the cells of all forecasts.
CROSSING, MOST_CELLS = 14, 4500
# Errors count squared up to this many times the usual one, and linearly beyond.
HUBER_THRESHOLD = 2.0
# The errors of the forecasts repeat, so together they are worth this many independent readings.
EVIDENCE = 1000.0
# The states at which a law has to stay hyperbolic.
N_STATES = 512
# A notable viscosity, its standard deviation beforehand, and the most.
VISCOSITY, LIKELY_VISCOSITY, MOST_VISCOSITY = 0.5, 2.0, 20.0

# The directions of a field, for each field that moves; and the most of all fields together.
PER_FIELD, MOST_DIRECTIONS = 8, 32
# A coefficient may be off by this many times the share that the law leaves unexplained.
DOUBT = 0.5
# The wide equations by which a change of the law is measured.
N_EQUATIONS = 4000


class GridObjective:
    """An ``Objective`` of steps along the ``directions`` of each field, and then the viscosity.

    Parameters
    ----------
    rollout : the law to begin with
    directions : Tensor of shape (n_fields, n_coefficients, rank), each a standard deviation long
    viscous : the fields that get a viscosity
    windows, training : the windows, and the numbers of those to train on
    """

    def __init__(
        self,
        rollout: Rollout,
        directions: Tensor,
        viscous: tuple[int, ...],
        windows: Windows,
        training: Tensor,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        self.rollout = deepcopy(rollout)
        self.directions = directions
        self.coefficients = rollout.coefficients()
        self.open = directions.any(1)
        self.viscous = list(viscous)
        self.states = windows.some_states()[:, :N_STATES]

        # Denoising shrinks a frame's change, so forecasts aimed at denoised frames slow every wave.
        windows = replace(windows, starts=windows.measured, targets=windows.measured)
        n_frames = settings.rollout_steps or max(round(CROSSING / windows.typical_interval()), 1)
        count = settings.batch_size or max(MOST_CELLS // int(windows.extent[0].prod()), 1)
        sampler = Sampler(windows, training, rng, wide=True)
        self.problem, frames = sampler.domains(*sampler.draw_alike(count, n_frames), n_frames)
        self.scored = ~frames.isnan().numpy()
        self.readings = frames.double().numpy()[self.scored]
        self.field = np.nonzero(self.scored)[0]
        self.weights = np.ones(len(self.readings))

        n_steps = int(self.open.sum())
        n_viscous = 2 * len(viscous)
        self.first = np.zeros(n_steps + n_viscous)
        is_viscosity = np.arange(len(self.first)) >= n_steps
        size = np.where(is_viscosity, VISCOSITY, 1.0)
        low = np.where(is_viscosity, 0, -np.inf)
        high = np.where(is_viscosity, MOST_VISCOSITY, np.inf)
        deviations = np.where(is_viscosity, LIKELY_VISCOSITY, 1.0)
        self.prior = Prior(np.diag(1 / deviations), 0.0, size, low, high)

    @torch.no_grad()
    def adopt(self, unknowns: NDArray) -> None:
        rollout = self.rollout
        values = torch.from_numpy(unknowns)
        steps, viscosity = values.split([int(self.open.sum()), 2 * len(self.viscous)])
        along = values.new_zeros(self.open.shape).masked_scatter(self.open, steps)
        rollout.set_coefficients(self.coefficients + (self.directions @ along[..., None])[..., 0])
        rollout.model.get_parameter("viscosity")[:, self.viscous] = viscosity.view(
            2, len(self.viscous)
        )

    @torch.no_grad()
    def forecast(self, unknowns: NDArray) -> NDArray:
        """The scored readings, and then the imaginary part of each state's wave speeds."""
        self.adopt(unknowns)
        rollout = self.rollout
        waves = wave_speeds(rollout, self.states)
        made = np.full(len(self.readings), np.nan)
        if not runs_away(rollout, abs(waves)):
            made = solver_for(rollout, self.problem)(self.problem).numpy()[self.scored]
        return np.nan_to_num(np.r_[made, waves.imag.max(1)], nan=np.inf).clip(-1e3, 1e3)

    draft = forecast

    def residuals(self, made: NDArray) -> NDArray:
        frames, imaginary = np.split(made, [len(self.readings)])
        missed = (frames - self.readings) * np.sqrt(self.weights)
        return np.r_[missed, imaginary * np.sqrt(EVIDENCE / N_STATES)]

    def loss(self, made: NDArray) -> float:
        return float(np.mean((made[: len(self.readings)] - self.readings) ** 2))

    def reweigh(self, made: NDArray) -> None:
        """Weigh each field by its own errors."""
        missed = abs(made[: len(self.readings)] - self.readings)
        counts = np.bincount(self.field).clip(1)
        errors = np.sqrt(np.bincount(self.field, missed**2) / counts + 1e-12)[self.field]
        beyond = (missed / (HUBER_THRESHOLD * errors)).clip(1)
        self.weights = EVIDENCE / (len(missed) * beyond * errors**2)


def open_directions(
    rollout: Rollout, factor: Tensor, missed: float, windows: Windows, rng: np.random.Generator
) -> Tensor:
    """Where the law is least sure, as measured by the change that this makes in a forecast.

    Parameters
    ----------
    factor : Tensor of shape (n_fields, n_coefficients, k), a root of the regression's covariance
    missed : the share that the law leaves unexplained, of which that covariance knows nothing

    Returns
    -------
    Tensor of shape (n_fields, n_coefficients, rank)
        Each is a standard deviation long, or zero.
    """
    blueprint = rollout.blueprint
    # Terms are in the user's units, so each is measured against the first feature of the network.
    n_terms = len(blueprint.terms)
    n_features = rollout.linear_parts()["flux"].shape[2]
    n_moving = max(len(blueprint.moving), 1)
    rank = max(min(PER_FIELD * n_moving, MOST_DIRECTIONS // n_moving), 1)
    directions = factor.new_zeros(*factor.shape[:2], rank)
    for field, effects in enumerate(_effects(rollout, windows, rng)):
        sizes = effects.diag().sqrt().clamp(min=1e-300)
        doubt = torch.full_like(sizes, DOUBT * missed)
        for first in range(0, blueprint.n_axes * n_features, n_features):
            terms = slice(first, first + n_terms)
            doubt[terms] *= sizes[terms.stop] / sizes[terms]
        root = torch.cat([factor[field], doubt.diag()[:, factor[field].any(1)]], dim=1)
        values, vectors = torch.linalg.eigh(root.T @ effects @ root)
        kept = vectors[:, values > 1e-8 * values.sum()][:, -rank:]
        directions[field, :, : kept.shape[1]] = root @ kept
    return directions


def _effects(rollout: Rollout, windows: Windows, rng: np.random.Generator) -> list[Tensor]:
    """For each field, the Gram matrix of what its coefficients add to its rate of change."""
    size, tests, _ = wide_tests(windows)
    window = torch.from_numpy(rng.integers(len(windows), size=max(N_EQUATIONS // len(tests), 2)))
    frame = torch.from_numpy(rng.integers(windows.n_frames[window].numpy()))
    corner = torch.cat([lively_corner(windows, int(k), size, rng) for k in window])
    around = [n + 2 * REACH for n in size]
    u = windows.cut(windows.starts, window, frame[:, None], corner - REACH, around).double()
    once = u.new_ones(len(window), 1, 1)
    columns = law_columns(rollout, u, u, corner + windows.origin[window], once, once)

    layout = column_layout(rollout)
    equations = Equations((columns.flatten(3) @ tests).flatten(1), None, layout)
    own = unknowns_of(layout).index(*rollout.linear_parts())
    rows = [equations.columns[equations.of_field(field)[own]] for field in range(len(u))]
    return [part @ part.T for part in rows]
