"""The recipe of a physical flux: the weak form first, then rollouts."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.flux import known_terms
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.models.terms import monomials, parse_term
from fluxlearn.numerics.speeds import speed_bounds
from fluxlearn.sampling.patches import Sampler
from fluxlearn.sampling.trials import sample_trials, unexplained
from fluxlearn.sampling.windows import Windows
from fluxlearn.training.diagnosis import holding_error, rollout_error
from fluxlearn.training.loop.batches import Batch, Epochs, patch_batch
from fluxlearn.training.loop.losses import PatchLoss
from fluxlearn.training.loop.optimizer import NaturalGradient
from fluxlearn.training.loop.plan import Plan
from fluxlearn.training.recipes.preparation import Prepared, scaled_windows
from fluxlearn.training.recipes.regimes import APPROXIMATE, LAWFUL, RICHER, Regime, choose_regime
from fluxlearn.training.recipes.start import Start
from fluxlearn.training.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.weak_form.hyperbolicity import make_hyperbolic, probe_states
from fluxlearn.weak_form.posterior import Posterior
from fluxlearn.weak_form.solve import solve_weak_form

# Hidden units, per field and one more.
UNITS_PER_FIELD = 16
BATCH_SIZE, HELD_OUT_BATCHES, STEPS_PER_EPOCH = 32, 3, 6
# The scheme is as sharp as it can be while its error stays below this share of the data's
# change, or within this factor of the best.
SHARPNESSES, CLOSE_ENOUGH, NEARLY_BEST = (1.0, 0.75, 0.5, 0.25, 0.0), 0.1, 1.2
TRIAL_PATCHES = 128
# A law that leaves more than this share in the weak form is also tried in forecasts.
DOUBTFUL = 0.1
# No recording shows waves that cross the grid this often in a frame, and this many cells more.
MOST_CROSSINGS, MOST_CROSSED = 2, 100


def prepare(data: Trajectories, settings: Settings, rng: np.random.Generator) -> Prepared:
    """Scaled windows, and for a formula its library: the monomials and the user's terms."""
    n_fields = data.starts[0].n_fields + settings.hidden_fields
    prepared = scaled_windows(data, settings, rng, (UNITS_PER_FIELD * (n_fields + 1),), "rational")
    texts = known_terms(prepared.blueprint)
    if settings.model == "symbolic":
        positive = [low > 0 for low in prepared.blueprint.units.low]
        texts = [*monomials(positive), *settings.extra_terms, *texts]
    terms = tuple(dict.fromkeys(str(parse_term(text, n_fields)) for text in texts))
    return replace(prepared, blueprint=replace(prepared.blueprint, terms=terms))


def start(rollout: Rollout, training: Sampler, settings: Settings) -> Start:
    """Solve the weak form, decide the regime, and set the scheme to suit it."""
    flux, windows, rng = rollout.model, training.windows, training.rng
    assert isinstance(flux, UpwindScheme)
    posterior = solve_weak_form(rollout, windows, rng)
    states = probe_states(windows.starts, rng)

    def keep_hyperbolic() -> None:
        # With products, the waves are not those of the flux alone.
        if "products" not in rollout.terms:
            make_hyperbolic(flux, posterior.of("flux"), states, rollout.blueprint.given)

    keep_hyperbolic()
    _refuse_runaway(rollout, states)
    regime = _regime(rollout, windows, posterior)
    if regime.hedges:
        flux.sharpness.zero_()
    elif not regime.wide and windows.twin is None:
        # One number cannot overfit, and the few held-out windows would choose it by chance.
        n_steps = _rollout_steps(training, regime, settings)
        trial = patch_batch(training, TRIAL_PATCHES, n_steps, max(flux.ghosts), None)
        _match_sharpness(rollout, flux, trial)
    return Start(posterior, regime, keep_hyperbolic, rollout.coefficients())


def plan(
    rollout: Rollout, start: Start, training: Sampler, held_out: Sampler, settings: Settings
) -> Plan:
    """Short rollouts on patches, in steps measured by the weak form's posterior."""
    posterior, regime, windows = start.posterior, start.regime, training.windows
    assert posterior and regime
    batch_size = BATCH_SIZE // rollout.blueprint.n_axes**2
    if regime.hedges:
        if windows.twin is not None:
            # Forecasts will start from frames as noisy as the measured ones.
            windows = replace(windows, starts=windows.measured, targets=windows.measured)
        training, held_out = (Sampler(windows, s.chosen, s.rng, True) for s in (training, held_out))
        batch_size //= 2
    n_steps, ghosts = _rollout_steps(training, regime, settings), max(rollout.model.ghosts)
    # A first-order flux alone settles in half the steps that a source or a medium needs.
    alone = regime.hedges and len(rollout.linear_parts()) == 1
    max_epochs = settings.max_epochs or round(regime.epochs / (2 if alone else 1))

    def batches(epoch: int) -> Iterator[Batch]:
        for _ in range(STEPS_PER_EPOCH):
            yield patch_batch(training, settings.batch_size or batch_size, n_steps, ghosts, None)

    check = patch_batch(held_out, HELD_OUT_BATCHES * batch_size, n_steps, ghosts, None)
    problem, frames = check[0], check[1].frames
    change = holding_error(problem, frames) or 1.0
    error = float(np.clip(rollout_error(rollout, problem, frames) / change, 1e-3, 1))
    return Plan(
        Epochs(batches),
        [check],
        PatchLoss(change, knee=error * regime.knee, lam=0.0),
        settings.learning_rate or regime.learning_rate,
        max_epochs,
        n_steps=max_epochs * STEPS_PER_EPOCH,
        # With its knee at the typical error, the loss is about a quarter of that error.
        optimizer=partial(_optimizer, posterior, regime.pull * error / 2, regime.viscosity_step),
        warm=True,
    )


def _regime(rollout: Rollout, windows: Windows, posterior: Posterior) -> Regime:
    """The weak form's regime, unless forecasts show more amiss: its share is the fields' mean."""
    regime = choose_regime(posterior.unexplained, windows.twin is not None, posterior.scales)
    if regime.wide or regime.hedges or posterior.unexplained < DOUBTFUL:
        return regime
    missed = float(np.nan_to_num(unexplained(sample_trials(rollout, windows))).max())
    if rollout.blueprint.hidden or rollout.blueprint.unconserved:
        return replace(RICHER, unexplained=missed) if missed > LAWFUL.unexplained else regime
    return replace(APPROXIMATE, unexplained=missed) if missed > APPROXIMATE.unexplained else regime


def _refuse_runaway(rollout: Rollout, states: Tensor) -> None:
    blueprint = rollout.blueprint
    for axis, n_cells in enumerate(blueprint.cells):
        jacobian = rollout.flux_and_jacobian(states, axis)[1].detach()
        crossed = float(torch.stack(speed_bounds(jacobian)).abs().max()) * blueprint.frame
        if not crossed < MOST_CROSSINGS * n_cells + MOST_CROSSED:
            raise ValueError(
                "The wave speeds ran away: the law that fits best has waves that cross "
                f"{crossed:.3g} cells between two frames, on a grid of {n_cells}. Look for wild "
                "readings and mark them with NaN; check the order of the axes; or record frames "
                "closer together."
            )


def _rollout_steps(sampler: Sampler, regime: Regime, settings: Settings) -> int:
    windows = sampler.windows
    frame = float((windows.times[:, -1] / (windows.n_frames - 1)).median())
    n_steps = settings.rollout_steps or max(round(regime.crossing / frame), 1)
    return min(n_steps, int(windows.n_frames.max()) - 1)


def _match_sharpness(rollout: Rollout, flux: UpwindScheme, trial: Batch) -> None:
    """Blunt the scheme where the data's shocks are much wider than its own would be."""
    problem, frames, errors = trial[0], trial[1].frames, []
    change = holding_error(problem, frames) or 1.0
    for sharpness in SHARPNESSES:
        flux.sharpness.fill_(sharpness)
        errors.append(rollout_error(rollout, problem, frames))
        if errors[-1] <= CLOSE_ENOUGH * change:
            return
    acceptable = np.array(errors) <= NEARLY_BEST * min(errors)
    flux.sharpness.fill_(SHARPNESSES[acceptable.argmax()])


def _optimizer(
    posterior: Posterior, pull: float, viscosity_step: float, rollout: Rollout, lr: float
) -> NaturalGradient:
    linear = list(rollout.linear_parts().values())
    factor = posterior.factor.to(rollout.parity.device)
    groups = [{"params": linear, "factor": factor, "pull": pull}]
    if viscosity_step:
        viscosity = rollout.model.get_parameter("viscosity").requires_grad_()
        step = viscosity_step * torch.eye(viscosity.numel())[None].to(factor)
        groups.append({"params": [viscosity], "factor": step, "bounds": (0, None)})
    return NaturalGradient(groups, lr)
