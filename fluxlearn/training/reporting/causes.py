"""Why a law does not explain the data, from evidence, and what to do next."""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.boundaries import looks_periodic
from fluxlearn.sampling.reading import crop_width
from fluxlearn.sampling.trials import (
    Trial,
    changes,
    error_ratio,
    sample_trials,
    with_observed_ends,
)
from fluxlearn.sampling.windows import Windows
from fluxlearn.training.reporting.residuals import Residuals
from fluxlearn.trajectories import Trajectories
from fluxlearn.weak_form.constraints import kept_totals

# Causes are sought above the first share unexplained. Above the second, the fit is poor even if
# none is found; in between it is taken for measured data, which no law explains in full.
NOTABLE, HOPELESS = 0.1, 0.8
# A model has to remove at least a tenth of the error of holding the first frame.
NO_SKILL = 0.9
# A cause has to explain this share of the squared residual. A simpler one may fall this far short.
MOST, NEARLY = 0.7, 0.9
# Any fault in the speed of a shock looks a little like dispersion, which has to explain this much.
DISPERSIVE = 0.9
# The blur of a coarse grid leaves up to this share unexplained.
BLURRED = 0.3
# Frames share no wave once their difference has this share of the variance of a profile.
UNRELATED = 0.7
OPEN = ("extrapolate", "linear")

ADVICE = {
    "no waves": (
        "Nothing moves in the data beyond its noise, so it tells no wave speed. Record waves that "
        "pass through the states of interest."
    ),
    "swapped axes": (
        "The data wraps round in time and not in space, so time and space are probably swapped. "
        "The layout is trajectories, times, cells, fields: pass X.swapaxes(1, 2)."
    ),
    "inflow": (
        "Waves come in through an end, and this boundary cannot know of them. Pass "
        "boundary={boundary!r}, and then give predict trajectories, whose end cells it reads."
    ),
    "frames too far apart": (
        "One frame has little in common with the next: they are too far apart, or out of order. "
        "Record more frames, or shorter intervals between them."
    ),
    "diffusion": "Profiles of {field} spread as they travel. Pass diffusion=True.",
    "dispersion": (
        "Short waves in {field} travel at another speed than long ones. That is dispersion, which "
        "no flux f(u) has. Average onto coarser cells, or use flux_model='mlp' on this grid."
    ),
    "source": "{field} is made or lost, depending on the state. Pass source=True.",
    "not conserved": (
        "{field} is not conserved; it may be a primitive variable, such as a speed, a pressure or "
        "a concentration. Convert it, as preprocessing.PrimitiveToConserved does, or list the "
        "fields that are, as in conserved={conserved}."
    ),
    "shock speeds": (
        "What is missed sits at the shocks, and repeats: no flux gives all fields one shock speed. "
        "That is the mark of primitive variables, such as a speed or a pressure, which are not "
        "conserved. Convert them, as preprocessing.PrimitiveToConserved does, or list the fields "
        "that are, as in conserved={conserved}."
    ),
    "fixed place": (
        "What is missed in {field} stays at a fixed place. For a narrowing or another material "
        "pass heterogeneous=True; for a ramp, a tributary or a bed, source=True."
    ),
    "missing field": (
        "What is missed in {field} travels as waves of its own, the mark of a missing field, such "
        "as a momentum beside a depth. Add it to X, or pass hidden_fields=1 and history=5."
    ),
    "weak network": (
        "What is missed in {field} is of a kind that this network can learn. Raise max_epochs or "
        "hidden_layer_sizes, widen the stencil, or use ConservativeFluxRegressor's default flux."
    ),
    "unknown": (
        "No one cause stands out. Check that time and space are not swapped, that the fields are "
        "the conserved ones and none is missing, and that the boundary is right. "
        "plotting.ResidualDisplay shows where the law fails."
    ),
}


@dataclass
class Evidence:
    """A fit, its trials through single windows, and each field's share unexplained or NaN."""

    data: Trajectories
    rollout: Rollout
    windows: Windows
    trials: list[Trial]
    shares: NDArray
    rng: np.random.Generator

    @property
    def unexplained(self) -> float:
        """In the worst field; all of it if nothing changes."""
        return 1.0 if np.isnan(self.shares).all() else float(np.nanmax(self.shares))

    def verdict(self, names: list[str]) -> tuple[str, str] | tuple[None, None]:
        """The likely cause of a poor fit and the warning's text, or nothing for a good one."""
        # Measured data may be predictable for a few frames only.
        whole = error_ratio(self.trials)
        ratio = min(whole, error_ratio(self.trials, 0.25))
        field, boundary = int(np.nan_to_num(self.shares).argmax()), None
        if np.isnan(self.shares).all():
            cause = "no waves"
        elif self.unexplained <= NOTABLE and whole < inf:
            cause = ""
        elif self._wraps_in_time():
            cause = "swapped axes"
        elif boundary := self._observed_ends():
            cause = "inflow"
        elif self._frames_unrelated():
            cause = "frames too far apart"
        else:
            hopeless = self.unexplained > HOPELESS or whole == inf
            cause = self._missing_term(field) or ("unknown" if hopeless else "")
        if not cause:
            return None, None
        kept, shares = np.array(kept_totals(self.windows))[: len(names)], self.shares[: len(names)]
        conserved = np.flatnonzero(kept if kept.any() else ~(shares > NOTABLE)).tolist()
        if cause == "not conserved":
            field = int(np.where(kept, -1, np.nan_to_num(shares)).argmax())
        advice = ADVICE[cause].format(
            field=repr(names[field]), boundary=boundary, conserved=conserved
        )
        if cause in ("fixed place", "missing field") and not is_upwind(
            self.rollout.blueprint.model
        ):
            advice += " Those arguments go with ConservativeFluxRegressor's default flux."
        opening = f"The law does not explain {self.unexplained:.0%} of the data's change."
        if whole == inf or (ratio > NO_SKILL and self.unexplained > HOPELESS):
            outcome = "blew up" if whole == inf else f"has {ratio:.2f} times that error"
            opening = (
                "The model is no better than holding the first frame: on windows of the data it "
                f"{outcome}."
            )
        return cause, f"{opening} {advice}"

    def _wraps_in_time(self) -> bool:
        if len(self.windows.sides) > 1 or "periodic" in self.windows.sides[0]:
            return False
        runs = [run for run in self.data.targets[:16] if 7 < run.n_frames <= crop_width(1)]
        turned = [run.read(0, run.n_frames, (slice(21),)).swapaxes(0, 1) for run in runs]
        if len(turned) < 3 or not looks_periodic(turned, 0, np.zeros(turned[0].shape[-1])):
            return False
        # Any two of some shuffled frames are as alike as the first and the last.
        steps = sum(np.nanmean(np.diff(u, axis=1) ** 2) for u in turned)
        return bool(
            steps < UNRELATED * sum(np.nanvar(u - u.mean(1, keepdims=True)) for u in turned)
        )

    def _observed_ends(self) -> object:
        """The ``boundary`` with the fewest observed ends that mends most of the error, if any."""
        sides, before = self.windows.sides, changes(self.trials)[1].sum()
        tried = {}
        for axis, pair in enumerate(sides):
            for ends in ((True, False), (False, True), (True, True)):
                if all(side in OPEN for side, end in zip(pair, ends, strict=True) if end):
                    windows = with_observed_ends(self.windows, axis, ends)
                    tried[windows.sides] = changes(sample_trials(self.rollout, windows))[1].sum()
        best = min(tried.values(), default=inf)
        if not best < (1 - MOST) * before:
            return None
        chosen = next(
            new for new, missed in tried.items() if before - missed > NEARLY * (before - best)
        )
        axes = tuple(low if low == high else (low, high) for low, high in chosen)
        return axes[0] if len(axes) == 1 else axes

    def _frames_unrelated(self) -> bool:
        steps, profiles = np.zeros((2, len(self.shares)))
        for trial in self.trials:
            u = np.ma.masked_invalid(trial.readings.reshape(*trial.readings.shape[:2], -1))
            noise = trial.noise.reshape(len(u), -1).var(1)
            steps += np.ma.filled((np.ma.diff(u, axis=1) ** 2).mean((1, 2)) - 2 * noise, 0)
            profiles += np.ma.filled(u.var(2).mean(1) - noise, 0)
        varied = (steps > 0) & ~np.isnan(self.shares)
        return bool(varied.any() and (steps > UNRELATED * profiles)[varied].all())

    def _missing_term(self, field: int) -> str:
        # Between sensors the states are guesses, and their derivatives mean nothing.
        if self.windows.sensors:
            return ""
        shares = Residuals(self.rollout, self.windows, self.rng).shares(field)
        # A term that the law has already is no advice.
        blueprint = self.rollout.blueprint
        had = {
            "diffusion": blueprint.diffusion,
            "source": blueprint.source or field in blueprint.unconserved,
            "not conserved": field in blueprint.unconserved,
            "fixed place": blueprint.heterogeneous and blueprint.source,
            "missing field": blueprint.hidden,
        }
        shares = {name: share for name, share in shares.items() if not had.get(name)}
        least = max(MOST, NEARLY * max(shares.values()))
        cause = next((name for name, share in shares.items() if share >= least), "")
        if cause == "dispersion" and shares[cause] < DISPERSIVE:
            cause = "shock speeds" if blueprint.n_measured > 1 else ""
        if cause == "uneven diffusion":
            # A little of that is the blur of a coarse grid, in the data or in the model.
            cause = "diffusion" if self.unexplained > BLURRED and not blueprint.diffusion else ""
        learnable = [] if is_upwind(self.rollout.blueprint.model) else ["diffusion", "dispersion"]
        if not self.rollout.model.conservative:
            learnable += ["source", "not conserved", "shock speeds"]
        return "weak network" if cause in learnable else cause
