"""Whether a fit is poor, and why. A cause is named only once its advice was tried, and helped."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn.functional import normalize

from fluxlearn.judging.judge import Judgement
from fluxlearn.judging.trials import STILL, Trial, sample_trials, unexplained, with_observed_ends
from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.readings.sample import crop_width
from fluxlearn.report.residuals import Residuals
from fluxlearn.report.verdict import ADVICE, APPROXIMATE, DEFAULT_FLUX, HOLDS, opening, verdict_of
from fluxlearn.trajectories import Trajectories, Trajectory
from fluxlearn.weak_form.constraints import kept_totals
from fluxlearn.windows.stack import Windows

# An approximate law warns without a cause if a clean recording is unexplained by more than this,
# since a coarse grid accounts for less. Of noisy, measured data no law explains all.
POOR = 0.2
# A smooth solution on a coarse grid looks like noise of up to this share of its spread.
CLEAN = 0.003
# A cause has to explain this share of the squared residual. A simpler one may fall this far short.
MOST, NEARLY = 0.7, 0.9
# The runs, and the cells of each, that are read to see whether the axes are swapped.
SOME = 20
OPEN = ("extrapolate", "linear")
# The parameters that may remove a cause. Fronts of another width than the model's are a "blur",
# which is only the mark of a coarse grid.
REMEDIES: dict[str, list[dict[str, Any]]] = {
    "diffusion": [{"diffusion": True}],
    "dispersion": [{"flux_model": "mlp"}],
    "blur": [],
    "source": [{"source": True}],
    "fixed place": [{"heterogeneous": True}, {"source": True}],
    "missing field": [{"hidden_fields": 1, "history": 5}],
}
# Standard deviations that noise does not reach.
BEYOND_CHANCE = 6.0


class Remedy(Protocol):
    """Fits again with other parameters, or on other data, and says whether that clearly helps."""

    def __call__(self, params: dict[str, Any], data: Trajectories | None = None) -> bool: ...


def most_unexplained(clean: bool, sensors: bool) -> float:
    """The share above which a fit is poor although no cause is confirmed."""
    # Between sensors a start is a guess, which accounts for more than a coarse grid does.
    return POOR * (2.5 if sensors else 1) if clean else APPROXIMATE


class Suspect(NamedTuple):
    """A possible cause, the field in which it shows, and the fit that would remove it."""

    cause: str
    field: int
    params: dict[str, Any]
    data: Trajectories | None = None


@dataclass
class Evidence:
    """A fit and its trials.

    Attributes
    ----------
    clean : whether the readings are free of noise
    flux_holds : whether what is missed is known to be no fault of the flux
    """

    data: Trajectories
    rollout: Rollout
    windows: Windows
    judgement: Judgement
    clean: bool
    flux_holds: bool
    rng: np.random.Generator

    @cached_property
    def trials(self) -> list[Trial]:
        """Forecasts through single windows. A good fit needs none."""
        return sample_trials(self.rollout, self.windows)

    @property
    def shares(self) -> NDArray:
        """For each field, the share unexplained; zero if it does not change."""
        return np.nan_to_num(self.judgement.shares).clip(0, 1)

    def cause(self, names: list[str], helps: Remedy) -> tuple[str, str] | tuple[None, None]:
        """The cause of a poor fit and the warning's text, or nothing for a good one."""
        unexplained = self.judgement.reported
        finding = opening(unexplained)
        if np.isnan(unexplained) and moves_under_noise(self.windows):
            return "unknown", f"{finding} {ADVICE['hidden']}"
        if np.isnan(unexplained):
            return "no waves", f"{finding} {ADVICE['no waves']}"
        fails = verdict_of(self.judgement.score) == "fails"
        if unexplained <= HOLDS and not fails:
            return None, None
        kept = np.array(kept_totals(self.windows))[: len(names)]
        most = most_unexplained(self.clean, bool(self.windows.sensors))
        for cause, field, params, data in self._suspects(kept):
            if helps(params, data):
                passed = " and ".join(f"{name}={value!r}" for name, value in params.items())
                advice = ADVICE[cause].format(field=repr(names[field]), params=passed, **params)
                return cause, f"{finding} {advice}"
        if self._frames_unrelated():
            return "frames too far apart", f"{finding} {ADVICE['frames too far apart']}"
        if fails or (unexplained > most and not self.flux_holds):
            totals = "The total of every field is conserved. " if kept.all() else ""
            return "unknown", f"{finding} {ADVICE['unknown'].format(totals=totals)}"
        return None, None

    def _suspects(self, kept: NDArray) -> Iterator[Suspect]:
        """What the data points to. A fit costs too much to try everything."""
        worst = int(self.shares[: len(kept)].argmax())
        if not kept.all() and self._conserved_when_swapped():
            yield Suspect("swapped axes", worst, {}, self._swapped())
        if not kept.all() and (boundary := self._observed_ends()):
            yield Suspect("inflow", worst, {"boundary": boundary})
        # Between sensors the states are guesses, and their derivatives mean nothing.
        if self.windows.sensors:
            return
        # A viscosity that was added would cover up whatever is missing.
        rollout = deepcopy(self.rollout)
        if isinstance(rollout.model, UpwindScheme):
            rollout.model.viscosity.zero_()
        residuals = Residuals(rollout, self.windows, self.rng)
        shares = residuals.shares(worst)
        # The model is to blame before the data is. A wrong flux of one field spreads to the others.
        blueprint = rollout.blueprint
        by_a_flux = shares.pop("weak model") > 1 / 2
        weak = by_a_flux and shares["blur"] < NEARLY and not self.flux_holds
        if not is_upwind(blueprint.model):
            if weak or self.shares[worst] > POOR:
                yield Suspect("weak network", worst, DEFAULT_FLUX)
        elif any(residuals.shares(field)["weak model"] > 1 / 2 for field, _ in blueprint.known):
            yield Suspect("weak model", worst, {"known_flux": None})
        # Beside a sound flux, what looks like another is the shape of shocks. Any term fits that.
        if by_a_flux and not weak:
            return
        closed = set(np.ravel(self.windows.sides)) <= {"periodic", "reflect"}
        for cause in self._missing_terms(shares, worst, kept):
            field = worst
            if cause == "not conserved":
                field = int(np.where(kept, -1, self.shares[: len(kept)]).argmax())
            conserved = np.flatnonzero(kept).tolist()
            if not conserved and len(kept) > 1:
                conserved = [0]
            for params in REMEDIES.get(cause, [{"conserved": conserved}]):
                # A medium keeps the total of a closed domain, so it cannot have changed that.
                if not ("heterogeneous" in params and closed and not kept[field]):
                    yield Suspect(cause, field, params)

    def _missing_terms(self, shares: dict[str, float], field: int, kept: NDArray) -> list[str]:
        """The simplest term that explains about as much of the residuals as any."""
        blueprint = self.rollout.blueprint
        ruled_out = {
            "diffusion": blueprint.diffusion,
            "source": blueprint.source or field in blueprint.unconserved,
            "not conserved": kept.all() or field in blueprint.unconserved,
            "missing field": blueprint.hidden or self.flux_holds,
        }
        shares = {name: share for name, share in shares.items() if not ruled_out.get(name)}
        best = max(shares.values(), default=0)
        causes = [name for name, share in shares.items() if share >= NEARLY * best][:1]
        if best < MOST:
            causes = []
        # A network of neighbours would mend a diffusion too.
        if causes == ["dispersion"]:
            causes.insert(0, "diffusion")
        return [cause for cause in causes if not ruled_out.get(cause)]

    def _swapped(self) -> Trajectories:
        """Some of the runs, with their first two axes exchanged."""
        most = crop_width(1)
        frames = (run.read(0, min(run.n_frames, most), (slice(most),)) for run in self.data.targets)
        runs = [Trajectory(u.swapaxes(0, 1), (), True) for u in islice(frames, SOME)]
        return replace(self.data, starts=runs, targets=runs, intervals=[1.0] * len(runs))

    def _conserved_when_swapped(self) -> bool:
        """Whether the sum over a run's frames is the same in every cell, as totals are in time.

        A smooth wave that passes in full, as a day's traffic does, keeps the sum of its squares as
        well. Only a conservation law in the other direction keeps the first and not the second.
        """
        if len(self.windows.sides) > 1 or self.windows.sensors:
            return False
        units = self.rollout.blueprint.units
        drifts = np.zeros(2)
        for run in self.data.targets[:SOME]:
            u = run.read(0, min(run.n_frames, crop_width(1)), (slice(SOME),))
            u = np.ma.masked_invalid((u - units.shift[: u.shape[-1]]) / units.scale[: u.shape[-1]])
            drifts += [power.mean(0).var(0).filled(0).sum() for power in (u, u**2)]
        return bool(drifts[0] + STILL**4 < HOLDS**2 * drifts[1])

    def _observed_ends(self) -> object:
        """The ``boundary`` with the fewest observed ends that mends most of the error, if any."""
        before = self.trials
        gains = {}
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
        steps, profiles = np.zeros((2, len(self.judgement.shares)))
        for trial in self.trials:
            u = np.ma.masked_invalid(trial.readings.reshape(*trial.readings.shape[:2], -1))
            noise = trial.noise.reshape(len(u), -1).var(1)
            steps += np.ma.filled((np.ma.diff(u, axis=1) ** 2).mean((1, 2)) - 2 * noise, 0)
            profiles += np.ma.filled(u.var(2).mean(1) - noise, 0)
        varied = (steps > 0) & ~np.isnan(self.judgement.shares)
        return bool(varied.any() and (steps > MOST * profiles)[varied].all())


def moves_under_noise(windows: Windows) -> bool:
    """Whether the readings' trend in time follows the slopes of their mean, as any wave's does."""
    if windows.recorrupted is None:
        return False
    n = int(windows.n_frames.min())
    ramp = torch.linspace(-1, 1, n)
    trends = torch.tensordot(windows.measured[:, :, :n], ramp / ramp.norm(), ([2], [0]))  # type: ignore[arg-type]
    trends = trends.flatten(1) / windows.recorrupted[0].flatten(1).std(1, keepdim=True).clamp(
        min=1e-6
    )
    mean = windows.starts[:, :, :n].mean(2)
    slopes = torch.cat(torch.gradient(torch.cat([mean, mean**2]), dim=list(range(2, mean.ndim))))
    deviations = trends @ normalize(slopes.flatten(1)).T
    return bool(deviations.abs().max() > BEYOND_CHANCE)
