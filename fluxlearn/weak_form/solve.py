"""Sets the coefficients of a law from the weak form, at the scales that can be trusted."""

from functools import cache, partial

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning

from fluxlearn.models.products import Products
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.sampling.trials import LONG, error_ratio, sample_trials, unexplained
from fluxlearn.sampling.windows import Windows
from fluxlearn.warn import warn
from fluxlearn.weak_form.columns import Columns
from fluxlearn.weak_form.constraints import condition, kept_fields, without_net_source
from fluxlearn.weak_form.hyperbolicity import probe_states
from fluxlearn.weak_form.likelihood import weigh
from fluxlearn.weak_form.narrow import narrow_equations
from fluxlearn.weak_form.posterior import Posterior
from fluxlearn.weak_form.pruning import condense, prune
from fluxlearn.weak_form.regression import Fit, Regression
from fluxlearn.weak_form.shooting import Shooting
from fluxlearn.weak_form.wide import wide_equations

# Frames are far apart when a typical wave crosses more cells than this between them.
FAR_APART = 2.0
# Corrections by shooting, and the share by which each has to lessen what is missed.
MOST_CORRECTIONS, PROGRESS = 15, 0.03
# Up to these shares unexplained, data counts as lawful, and its fine scales as beyond doubt.
LAWFUL, CLEAN = 0.3, 0.02
# Forecasts with less than this share of the error of holding still are good, whatever its origin.
GOOD = 0.15
# A wide fit is given up if its long forecasts miss this many times what the narrow one's do.
WORSE = 1.2
# A narrow fit is refuted if it adds this chi-squared at wide scales, and this share of the change.
REFUTED, MATERIAL = 60.0, 0.01
# On clean data a wide fit misses by the grid's own error, which does not average out, and so is far
# too sure of every unit. Pruning may cost as much again as it misses, up to this share.
MOST_SLACK = 0.01


@torch.no_grad()
def solve_weak_form(rollout: Rollout, windows: Windows, rng: np.random.Generator) -> Posterior:
    """Set the coefficients of ``rollout`` from the weak form, and return their posterior.

    A diffusion is always fitted, so that the data's numerical viscosity is not read as flux, and
    is kept only if asked for.
    """
    flux = rollout.model
    assert isinstance(flux, StructuredFlux)
    regression = Regression(rollout)
    fits, scales = _free_fits(regression, windows, rng)
    if "products" in rollout.terms and _unexplained(fits) > CLEAN:
        fits = _with_path_if_it_pays(regression, windows, fits)
    blueprint, shortfalls = rollout.blueprint, [0.0] * len(fits)
    for field, fit in enumerate(fits):
        if blueprint.model == "symbolic" and rollout.terms["flux"].learns(field):
            mean, factor, shortfalls[field] = regression.formula_fit(fit)
            fits[field] = fit._replace(mean=mean, factor=factor)
    for field in kept_fields(rollout, windows):
        block, fit = regression.unknowns["source"], fits[field]
        mean, factor = without_net_source(rollout, block, fit.likelihood, fit.mean, fit.factor)
        fits[field] = fit._replace(mean=mean, factor=factor)
    regression.assign([fit.mean for fit in fits])
    parts = rollout.linear_parts()
    factor = torch.stack([fit.factor[regression.unknowns.index(*parts)] for fit in fits])
    spread = factor.clone()
    gains = [
        fit.likelihood.gain(fit.mean)
        for k, fit in enumerate(fits)
        if k not in (*blueprint.constants, *blueprint.given)
    ]
    slack = min(_unexplained(fits), MOST_SLACK) if scales == "wide" else 0.0
    prune(flux, factor, min(gains, default=0.0), slack)
    (aside,) = rng.spawn(1)
    condense(flux, factor, probe_states(windows.starts, aside), aside)
    if isinstance(flux, SymbolicFlux):
        flux.fit_box()
    if any(shortfalls):
        warn(
            f"The formula fits clearly worse than a free flux does: it is off by about "
            f"{max(shortfalls):.0%} in field(s) {np.flatnonzero(shortfalls).tolist()}, so the law "
            "is probably outside the library. formula_ is only an approximation, and predictions "
            "add a neural remainder to it. Offer more terms with extra_terms=.",
            ConvergenceWarning,
        )
    return Posterior(regression.unknowns.only(*parts), factor, spread, _unexplained(fits), scales)


def _free_fits(
    regression: Regression, windows: Windows, rng: np.random.Generator
) -> tuple[list[Fit], str]:
    """Each field's free flux, and which test functions gave it."""
    rollout, (aside,) = regression.rollout, rng.spawn(1)

    @cache
    def wide() -> list[Fit]:
        return regression.free_fits(wide_equations(rollout, windows, aside).weigh)

    if not windows.sensors:
        # Only the fine scales tell one cell's medium from the next one's.
        if windows.typical_interval() > FAR_APART and "medium" not in rollout.terms:
            first = wide()
            bridged = _bridged(regression, Shooting(rollout, windows, aside), first)
            if _unexplained(bridged) < LAWFUL:
                return bridged, "shooting"
        narrow = regression.free_fits(partial(weigh, *narrow_equations(rollout, windows, rng)))
        if "medium" in rollout.terms or (windows.twin is None and _unexplained(narrow) < CLEAN):
            return narrow, "narrow"
        doubted = _unexplained(narrow) > LAWFUL or _refuted(narrow, wide(), regression.unknowns)
        if not (doubted and _holds_when_wide(regression, windows, narrow, wide())):
            return narrow, "narrow"
    regression.assign([fit.mean for fit in wide()])
    return regression.free_fits(wide_equations(rollout, windows, aside, True).weigh), "wide"


def _with_path_if_it_pays(regression: Regression, windows: Windows, fits: list[Fit]) -> list[Fit]:
    """Without real shocks to pin them, the terms of a path through one can make a law unstable."""
    rollout = regression.rollout
    products = rollout.terms["products"]
    assert isinstance(products, Products)
    columns = regression.unknowns.index("products")[products.of_path()]
    straight, errors = [], []
    for fit in fits:
        mean, factor = condition(fit.mean, fit.factor, torch.eye(len(fit.mean)).double()[columns])
        mean[columns], factor[columns] = 0.0, 0.0
        straight.append(fit._replace(mean=mean, factor=factor))
    for tried in (fits, straight):
        regression.assign([fit.mean for fit in tried])
        errors.append(error_ratio(sample_trials(rollout, windows)))
    return fits if errors[0] < errors[1] else straight


def _unexplained(fits: list[Fit]) -> float:
    return float(np.mean([fit.unexplained for fit in fits]))


def _refuted(narrow: list[Fit], wide: list[Fit], unknowns: Columns) -> bool:
    """Whether the law that the fine scales gave is clearly not the one at wide scales."""
    # The data's own viscosity looks different at each scale, so it is fitted afresh.
    viscous, refuted = unknowns.index("viscous", "diffusion"), False
    for fine, coarse in zip(narrow, wide, strict=True):
        law = coarse.likelihood.marginal(torch.ones_like(coarse.mean), viscous)
        best, theirs = (law.gain(fit.mean.index_fill(0, viscous, 0)) for fit in (coarse, fine))
        least = max(MATERIAL, coarse.unexplained / 2) ** 2 * best
        refuted |= best - theirs > max(REFUTED, least)
    return refuted


def _holds_when_wide(
    regression: Regression, windows: Windows, narrow: list[Fit], wide: list[Fit]
) -> bool:
    """Whether what the wide fit misses is the instrument's doing, and not the law's.

    An instrument's errors stay as they are while the waves move on. Those of a law add up.
    """
    if _unexplained(wide) > LAWFUL:
        return False
    rollout, missed = regression.rollout, []
    regression.assign([fit.mean for fit in wide])
    trials = sample_trials(rollout, windows)
    if not error_ratio(trials) < max(error_ratio(trials, 0.25), GOOD):
        return False
    for fits in (wide, narrow):
        regression.assign([fit.mean for fit in fits])
        missed.append(np.nan_to_num(unexplained(sample_trials(rollout, windows, LONG))).max())
        if not missed[0] < WORSE * LAWFUL:
            return False
    return bool(missed[0] < WORSE * missed[1])


def _bridged(regression: Regression, shooting: Shooting, fits: list[Fit]) -> list[Fit]:
    """Correct ``fits`` until their rollouts from each frame come no closer to the next."""
    regression.assign([fit.mean for fit in fits])
    missed = shooting.missed()
    for _ in range(MOST_CORRECTIONS):
        if not missed.isfinite().all():
            break
        corrected = regression.free_fits(shooting.equations(missed).weigh)
        regression.assign([fit.mean for fit in corrected])
        before, missed = missed.norm(), shooting.missed()
        fits = corrected if missed.norm() < (1 + PROGRESS) * before else fits
        if not missed.norm() < (1 - PROGRESS) * before:
            break
    return fits
