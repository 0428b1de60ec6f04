"""The recipe of a physical flux: the weak form first, then rollouts, and the judge over both."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from fluxlearn.models.flux import known_terms
from fluxlearn.models.library import kinks, monomials, ratios
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.terms import distinct_terms
from fluxlearn.models.units import Units
from fluxlearn.sampling.holdout import Split
from fluxlearn.sampling.patches import Sampler
from fluxlearn.sampling.windows import Windows
from fluxlearn.training.diagnosis import error_scales
from fluxlearn.training.judge import Judge
from fluxlearn.training.loop.batches import Batch, Epochs, patch_batch
from fluxlearn.training.loop.losses import PatchLoss
from fluxlearn.training.loop.optimizer import NaturalGradient
from fluxlearn.training.loop.plan import Plan
from fluxlearn.training.loop.run import train
from fluxlearn.training.recipes.candidates import WIDE, Contest, beats
from fluxlearn.training.recipes.preparation import Prepared, scaled_windows
from fluxlearn.training.recipes.trained import Trained
from fluxlearn.training.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.warn import warn
from fluxlearn.weak_form.posterior import Posterior
from fluxlearn.weak_form.pruning import condense
from fluxlearn.weak_form.regression import Regression

# Hidden units, per field and one more.
UNITS_PER_FIELD = 16
# The share of the windows that is held out. The law that wins is solved again with them.
HELD_OUT = 0.2
# A field counts as positive if it stays above the first of these many noise levels; a term may then
# divide by it down to the second.
BELOW_ZERO, NOISE_FLOOR = -2.0, 0.5
BATCH_SIZE, HELD_OUT_BATCHES, STEPS_PER_EPOCH = 16, 3, 6
# Above this share unexplained no sharp front stays in its place, so rollouts start from a free flux
# and may add viscosity. Below it, that would only copy the data's own solver.
BLURRED = 0.25
# The same where wide test functions won: there the starts' own errors account for more.
BLURRED_IF_WIDE = 0.4
# Their result is then kept unless it leaves this many times as much unexplained.
FAR_BETTER = 1.25
# Below it, rollouts matter less, and get only a share of their effort.
# That is this many steps, each of so many standard deviations of the weak form, on rollouts in
# which a typical wave crosses so many cells.
N_STEPS, LEARNING_RATE, CROSSING = 18, 2.0, 10
# Errors count squared up to this many times the typical one, and linearly beyond.
HUBER_THRESHOLD = 5.0
# How far the scheme's viscosity moves in a step, at a learning rate of one.
VISCOSITY_STEP = 0.3


def prepare(data: Trajectories, settings: Settings, rng: np.random.Generator) -> Prepared:
    """Scaled windows, and the library of terms for a formula."""
    n_fields = data.starts[0].n_fields + settings.hidden_fields
    prepared = scaled_windows(data, settings, rng, (UNITS_PER_FIELD * (n_fields + 1),), "rational")
    blueprint = prepared.blueprint
    units, texts = blueprint.units, known_terms(blueprint)
    positive = tuple(_floor(units, prepared.noise).isfinite().flatten().tolist())
    if settings.model == "symbolic":
        more = monomials([low > 0 for low in units.low])
        texts = [*more, *ratios(positive), *settings.extra_terms, *texts]
    elif settings.model == "structured":
        field, *others = set(blueprint.predicted) - set(blueprint.constants) or {0}
        states = units.to_user(prepared.windows.some_states())
        corners = [] if others else kinks(states, field, positive, prepared.noise[field])
        texts = [*ratios(positive), *corners, *texts]
    terms = distinct_terms(texts, n_fields)
    return replace(prepared, blueprint=replace(prepared.blueprint, terms=terms))


def fit(
    library: Rollout,
    prepared: Prepared,
    split: Split,
    judge: Judge,
    settings: Settings,
    rng: np.random.Generator,
) -> Trained:
    """The best of the weak form's laws, or what rollouts make of it if that forecasts better."""
    windows = prepared.windows
    regression = Regression(library, windows, _floor(library.blueprint.units, prepared.noise))
    contest = Contest(regression, windows, split.training, rng)
    method, posterior, judgement = contest.winner(judge)
    effort = judgement.unexplained / (BLURRED_IF_WIDE if method.name == WIDE else BLURRED)
    excused = contest.is_exact() or method.name == WIDE
    flux_holds = excused and judgement.unexplained < BLURRED_IF_WIDE
    # What an exact flux misses is a diffusion, which the report names. Between sensors, rollouts
    # would learn the errors of their starts.
    effort = 0.0 if contest.is_exact() or windows.sensors else min(effort, 1)
    if blurred := effort == 1:
        posterior = contest.loosened()
    rollout, solved = posterior.rollout, posterior.rollout.coefficients()
    plan = _plan(posterior, effort, windows, split, settings, rng)
    net = train(rollout, plan, settings)
    rollout.to("cpu")
    # The way that rollouts took the coefficients is as uncertain as it is long.
    moved = [(rollout.coefficients() - solved)[..., None]]
    rolled, how = judge(rollout), method.name
    # A sharp law that does not hold wins by luck, if it is not far better.
    close = blurred and rolled.unexplained < FAR_BETTER * judgement.unexplained
    if close or beats(rolled, judgement):
        judgement, how = rolled, f"{how} and rollouts"
    else:
        posterior, moved = contest.solve(method, everything=True), []
    flux = posterior.rollout.model
    assert isinstance(flux, StructuredFlux)
    condense(flux, posterior.factor, windows.some_states(), rng)
    if settings.model == "symbolic" and any(posterior.shortfalls):
        warn(
            f"The formula fits clearly worse than a free flux does: it is off by about "
            f"{max(posterior.shortfalls):.0%} in field(s) "
            f"{np.flatnonzero(posterior.shortfalls).tolist()}, so the law is probably outside the "
            "library. formula_ is only an approximation, and predictions add a neural remainder "
            "to it. Offer more terms with extra_terms=.",
            ConvergenceWarning,
        )
    spread = torch.cat([posterior.factor, *moved], dim=2)
    return Trained(posterior.rollout, net, judgement, spread.numpy(), how, flux_holds)


def _floor(units: Units, noise: NDArray) -> Tensor:
    """``(n_fields, 1)``: the least value of a field that a term may divide by, or -inf."""
    positive = (np.array(units.low) >= BELOW_ZERO * noise) & (np.array(units.high) > 0)
    return torch.from_numpy(np.where(positive, NOISE_FLOOR * noise, -np.inf))[:, None]


def _plan(
    posterior: Posterior,
    effort: float,
    windows: Windows,
    split: Split,
    settings: Settings,
    rng: np.random.Generator,
) -> Plan:
    """Rollouts on patches, in steps measured by the weak form's posterior."""
    rollout = posterior.rollout
    if windows.recorrupted is not None:
        # Denoising shrinks a frame's change, so rollouts aimed at denoised frames slow every wave.
        windows = replace(windows, starts=windows.measured, targets=windows.measured)
    training, held_out = (Sampler(windows, chosen, rng, wide=True) for chosen in split[:2])
    batch_size, ghosts = BATCH_SIZE // rollout.blueprint.n_axes**2, max(rollout.model.ghosts)
    n_frames = max(round(effort * CROSSING / windows.typical_interval()), 1)
    n_frames = min(settings.rollout_steps or n_frames, int(windows.n_frames.max()) - 1)
    n_steps = STEPS_PER_EPOCH * (settings.max_epochs or 0) or max(round(N_STEPS * effort**3), 1)
    n_epochs = ceil(n_steps / STEPS_PER_EPOCH)

    def batches(epoch: int) -> Iterator[Batch]:
        for _ in range(n_steps // n_epochs):
            yield patch_batch(training, settings.batch_size or batch_size, n_frames, ghosts, None)

    n_checked = 1 + int(effort * HELD_OUT_BATCHES * batch_size)
    problem, target = check = patch_batch(held_out, n_checked, n_frames, ghosts, None)
    change, error = error_scales(rollout, problem, target.frames)
    return Plan(
        Epochs(batches),
        [check],
        PatchLoss(change, threshold=error * HUBER_THRESHOLD, lam=0.0),
        settings.learning_rate or LEARNING_RATE * max(effort, 1e-3),
        n_epochs,
        n_steps=n_steps,
        optimizer=partial(_optimizer, posterior.factor, effort == 1),
        warm=True,
    )


def _optimizer(factor: Tensor, viscous: bool, rollout: Rollout, lr: float) -> NaturalGradient:
    factor = factor.to(rollout.parity.device)
    groups = [{"params": list(rollout.linear_parts().values()), "factor": factor}]
    if viscous:
        viscosity = rollout.model.get_parameter("viscosity").requires_grad_()
        step = VISCOSITY_STEP * torch.eye(viscosity.numel())[None].to(factor)
        groups.append({"params": [viscosity], "factor": step, "bounds": (0, None)})
    return NaturalGradient(groups, lr)
