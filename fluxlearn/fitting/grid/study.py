"""The stages of the fit, on windows of a grid."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning

from fluxlearn.fitting.gauss_newton import GaussNewton
from fluxlearn.fitting.grid.objective import GridObjective, open_directions
from fluxlearn.fitting.grid.starts import Starts
from fluxlearn.formulas.library import library_for
from fluxlearn.formulas.terms import distinct_terms
from fluxlearn.judging.held_out import HeldOutWindows, split
from fluxlearn.judging.judge import Candidate, Choice, Judge
from fluxlearn.models.flux import known_terms
from fluxlearn.models.rollout import Rollout
from fluxlearn.report.causes import Remedy
from fluxlearn.report.examination import Findings, examine
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.warn import warn
from fluxlearn.weak_form.regression import Regression
from fluxlearn.windows.preparation import scaled_windows

# Hidden units, per field and one more.
UNITS_PER_FIELD = 16
# The share of the windows that is held out.
HELD_OUT = 0.2
# A field counts as positive if it stays above the first of these many noise levels; a term may then
# divide by it down to the second.
BELOW_ZERO, NOISE_FLOOR = -2.0, 0.5
# A law with a higher score, beyond the noise, holds only roughly and is refined. Otherwise what
# forecasts miss is mostly the fault of their starts, which a refinement would learn.
INEXACT = 0.18


class GridStudy:
    """A ``Study`` of windows. Between many sensors, their states are interpolated."""

    def __init__(self, data: Trajectories, settings: Settings, seed: int) -> None:
        self.data = data
        self.settings = settings
        self.rng = np.random.default_rng(seed)
        n_fields = data.starts[0].n_fields + settings.hidden_fields
        layers = (UNITS_PER_FIELD * (n_fields + 1),)
        prepared = scaled_windows(data, settings, self.rng, layers, "rational")

        blueprint = prepared.blueprint
        units = prepared.blueprint.units
        noise = prepared.noise
        positive = (np.array(units.low) >= BELOW_ZERO * noise) & (np.array(units.high) > 0)
        terms = [*settings.extra_terms, *known_terms(blueprint)]
        # A flux model of the user's own has a formula only for what the user gives.
        if settings.model in ("structured", "symbolic"):
            states = units.to_user(prepared.windows.some_states())
            still = (*blueprint.constants, *blueprint.given)
            terms = [*library_for(states, still, positive, noise), *terms]
        blueprint = replace(blueprint, terms=distinct_terms(terms, n_fields))
        library = Rollout(blueprint, torch.Generator().manual_seed(seed))

        self.prepared = prepared.with_halo(library)
        self.examples = prepared.examples
        windows = self.prepared.windows
        self.split = split(windows, HELD_OUT, self.rng)
        floor = np.where(positive, NOISE_FLOOR * noise, -np.inf)
        regression = Regression(library, windows, torch.from_numpy(floor)[:, None])
        self.starts = Starts(regression, windows, self.split.training, self.rng)

    def start(self) -> Choice:
        return self.starts.choice(Judge(HeldOutWindows(self.prepared.windows, self.split)))

    def solver(self, choice: Choice) -> GaussNewton:
        windows = self.prepared.windows
        settings = self.settings
        best = choice.best
        # What an exact flux misses in a forecast is a diffusion, and says nothing of the flux.
        missed = min(choice.judgement.score, 1)
        if self.starts.is_exact(best):
            missed = best.origin.posterior.misfit
        noise = np.max(self.prepared.noise / best.rollout.blueprint.units.scale)
        # Between sensors every start is a guess.
        inexact = missed > INEXACT + noise and not windows.sensors
        self.first = self.starts.loose() if inexact else best._replace(preferred=False)
        rollout = self.first.rollout
        directions = rollout.coefficients()[..., None][..., :0]
        if inexact or settings.asks_for_training:
            factor = torch.from_numpy(self.first.spread)
            directions = open_directions(rollout, factor, missed, windows, self.rng)
        viscous = rollout.blueprint.moving if inexact else ()
        objective = GridObjective(
            rollout, directions, viscous, windows, self.split.training, settings, self.rng
        )
        return GaussNewton(objective, settled=not len(objective.first))

    def refined(self, solver: GaussNewton) -> Candidate:
        first = self.first
        rollout = deepcopy(solver.objective.rollout)
        # The way that the refinement took the coefficients is as uncertain as it is long.
        moved = rollout.coefficients() - first.rollout.coefficients()
        spread = np.dstack([first.spread, moved.numpy()])
        return first._replace(rollout=rollout, how=f"{first.how} and forecasts", spread=spread)

    def examine(self, choice: Choice, names: list[str], helps: Remedy) -> Findings:
        posterior, wide = choice.best.origin
        if self.settings.model == "symbolic" and any(posterior.shortfalls):
            warn(
                "The formula fits clearly worse than a free flux does: it is off by about "
                f"{max(posterior.shortfalls):.0%} in field(s) "
                f"{np.flatnonzero(posterior.shortfalls).tolist()}, so the law is probably outside "
                "the library. formula_ is only an approximation, and predictions add a neural "
                "remainder to it. Offer more terms with extra_terms=.",
                ConvergenceWarning,
            )
        exact = self.starts.is_exact(choice.best)
        return examine(self.data, self.prepared, choice, names, self.rng, helps, wide, exact)
