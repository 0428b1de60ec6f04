"""Whether a fit is poor, and why. A cause is named only once the data has confirmed it."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.sampling.reading import crop_width
from fluxlearn.sampling.trials import STILL, Trial, sample_trials, unexplained, with_observed_ends
from fluxlearn.sampling.windows import Windows
from fluxlearn.training.reporting.advice import warning_text
from fluxlearn.training.reporting.residuals import Residuals
from fluxlearn.trajectories import Trajectories
from fluxlearn.weak_form.constraints import kept_totals

# Above this share unexplained, a fit is poor if a cause is confirmed.
NOTABLE = 0.1
# Without a cause it is poor above these: for a clean recording, whose coarse grid accounts for
# less, and for a noisy one, since no law explains measured data in full.
POOR, HOPELESS = 0.2, 0.8
# A smooth solution on a coarse grid looks like noise of up to this share of its spread.
CLEAN = 0.003
# A cause has to explain this share of the squared residual. A simpler one may fall this far short.
MOST, NEARLY = 0.7, 0.9
# Under heavy noise, a skill this close to zero is chance.
CHANCE = 0.01
# The runs, and the cells of each, that are read to see whether the axes are swapped.
SOME = 20
OPEN = ("extrapolate", "linear")


def most_unexplained(clean: bool, sensors: bool) -> float:
    """The share above which a fit is poor although no cause is confirmed."""
    # Between sensors a start is a guess, which accounts for more than a coarse grid does.
    return POOR * (2.5 if sensors else 1) if clean else HOPELESS


@dataclass
class Evidence:
    """A fit and its trials.

    Attributes
    ----------
    shares : for each field, ``unexplained``, or NaN if the field does not change
    skill : as in the report
    clean : whether the readings are free of noise
    flux_holds : whether what is missed is known to be no fault of the flux
    """

    data: Trajectories
    rollout: Rollout
    windows: Windows
    shares: NDArray
    skill: float | None
    clean: bool
    flux_holds: bool
    rng: np.random.Generator

    @cached_property
    def trials(self) -> list[Trial]:
        """Forecasts through single windows. A good fit needs none."""
        return sample_trials(self.rollout, self.windows)

    @property
    def unexplained(self) -> float:
        """In the worst field; all of it if nothing changes."""
        return 1.0 if np.isnan(self.shares).all() else float(np.nanmax(self.shares))

    def verdict(self, names: list[str]) -> tuple[str, str] | tuple[None, None]:
        """The cause of a poor fit and the warning's text, or nothing for a good one."""
        no_skill = self.skill is not None and self.skill < -CHANCE
        if self.unexplained <= NOTABLE and not no_skill:
            return None, None
        field, boundary = int(np.nan_to_num(self.shares).argmax()), None
        kept = np.array(kept_totals(self.windows))[: len(names)]
        if np.isnan(self.shares).all() or np.isnan(unexplained(self.trials)).all():
            cause = "no waves"
        elif not kept.all() and self._conserved_when_swapped():
            cause = "swapped axes"
        elif not kept.all() and (boundary := self._observed_ends()):
            cause = "inflow"
        elif self._frames_unrelated():
            cause = "frames too far apart"
        else:
            cause, field = self._model_or_term(field, kept)
        most = most_unexplained(self.clean, bool(self.windows.sensors))
        if not cause and (no_skill or (self.unexplained > most and not self.flux_holds)):
            cause = "unknown"
        if not cause:
            return None, None
        if cause == "not conserved":
            field = int(np.where(kept, -1, np.nan_to_num(self.shares[: len(names)])).argmax())
        lost = no_skill or min(self.unexplained, 1 - (self.skill or 0)) > NEARLY
        return cause, warning_text(
            cause, None if lost else self.unexplained, self.rollout, names[field], kept, boundary
        )

    def _conserved_when_swapped(self) -> bool:
        """Whether the sum over a run's frames is the same in every cell, as totals are in time.

        A smooth wave that passes in full, as a day's traffic does, keeps the sum of its squares as
        well. Only a conservation law in the other direction keeps the first and not the second.
        """
        if len(self.windows.sides) > 1 or self.windows.sensors:
            return False
        units, drifts = self.rollout.blueprint.units, np.zeros(2)
        for run in self.data.targets[:SOME]:
            u = run.read(0, min(run.n_frames, crop_width(1)), (slice(SOME),))
            u = np.ma.masked_invalid((u - units.shift[: u.shape[-1]]) / units.scale[: u.shape[-1]])
            drifts += [power.mean(0).var(0).filled(0).sum() for power in (u, u**2)]
        return bool(drifts[0] + STILL**4 < NOTABLE**2 * drifts[1])

    def _observed_ends(self) -> object:
        """The ``boundary`` with the fewest observed ends that mends most of the error, if any."""
        before, gains = self.trials, {}
        for axis, pair in enumerate(self.windows.sides):
            for ends in ((True, False), (False, True), (True, True)):
                if all(side in OPEN for side, end in zip(pair, ends, strict=True) if end):
                    windows = with_observed_ends(self.windows, axis, ends)
                    after = sample_trials(self.rollout, windows)
                    # On the same readings: an end that is merely no longer scored mends nothing.
                    pairs = zip(before, after, strict=True)
                    alike = [replace(old, readings=new.readings) for old, new in pairs]
                    old, new = (np.nansum(unexplained(trials) ** 2) for trials in (alike, after))
                    gains[windows.sides] = 1 - new / old if old else 0.0
        best = max(gains.values(), default=0)
        if best < MOST:
            return None
        chosen = next(sides for sides, gain in gains.items() if gain > NEARLY * best)
        axes = tuple(low if low == high else (low, high) for low, high in chosen)
        return axes[0] if len(axes) == 1 else axes

    def _frames_unrelated(self) -> bool:
        """Whether a frame differs from the next by most of a profile's variance."""
        steps, profiles = np.zeros((2, len(self.shares)))
        for trial in self.trials:
            u = np.ma.masked_invalid(trial.readings.reshape(*trial.readings.shape[:2], -1))
            noise = trial.noise.reshape(len(u), -1).var(1)
            steps += np.ma.filled((np.ma.diff(u, axis=1) ** 2).mean((1, 2)) - 2 * noise, 0)
            profiles += np.ma.filled(u.var(2).mean(1) - noise, 0)
        varied = (steps > 0) & ~np.isnan(self.shares)
        return bool(varied.any() and (steps > MOST * profiles)[varied].all())

    def _model_or_term(self, worst: int, kept: NDArray) -> tuple[str, int]:
        """The cause that the residuals show, and the field in which it lies."""
        # Between sensors the states are guesses, and their derivatives mean nothing.
        if self.windows.sensors:
            return "", worst
        # A viscosity that was added would cover up whatever is missing.
        rollout = deepcopy(self.rollout)
        if isinstance(rollout.model, UpwindScheme):
            rollout.model.viscosity.zero_()
        residuals = Residuals(rollout, self.windows, self.rng)
        cause = self._missing_term(residuals, worst, kept)
        # A wrong flux of one field spreads to the others, where it looks like anything else.
        if cause != "weak model":
            for field in np.flatnonzero(self.shares > NOTABLE).tolist():
                if field != worst and self._missing_term(residuals, field, kept) == "weak model":
                    return "weak model", field
        return cause, worst

    def _missing_term(self, residuals: Residuals, field: int, kept: NDArray) -> str:
        blueprint, shares = self.rollout.blueprint, residuals.shares(field)
        # The model is to blame before the data is. But under dispersion, no one speed is right.
        if shares.pop("weak model") > 1 / 2 and shares.get("dispersion", 0) < NEARLY:
            return "weak model" if shares["blur"] < NEARLY and not self.flux_holds else ""
        ruled_out = {
            "diffusion": blueprint.diffusion,
            "source": blueprint.source or field in blueprint.unconserved,
            "not conserved": kept.all() or field in blueprint.unconserved,
            "fixed place": blueprint.heterogeneous and blueprint.source,
            "missing field": blueprint.hidden,
        }
        shares = {name: share for name, share in shares.items() if not ruled_out.get(name)}
        if (best := max(shares.values(), default=0)) < MOST:
            return ""
        cause = next(name for name, share in shares.items() if share >= NEARLY * best)
        if cause == "blur":
            # Fronts of another width than the model's are the mark of a coarse grid.
            return ""
        learnable = [] if is_upwind(blueprint.model) else ["diffusion", "dispersion"]
        if not self.rollout.model.conservative:
            learnable += ["source", "not conserved"]
        return "weak network" if cause in learnable else cause
