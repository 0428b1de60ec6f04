"""The laws that the weak form can give, each put before the judge."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.numerics.speeds import speed_bounds
from fluxlearn.sampling.windows import Windows
from fluxlearn.training.judge import Judge, Judgement
from fluxlearn.weak_form.likelihood import Weighed
from fluxlearn.weak_form.narrow import narrow_equations
from fluxlearn.weak_form.posterior import Posterior
from fluxlearn.weak_form.regression import Regression
from fluxlearn.weak_form.shooting import Shooting
from fluxlearn.weak_form.weights import weigh
from fluxlearn.weak_form.wide import wide_equations

NARROW, WIDE = "narrow test functions", "wide test functions"
# A law that leaves less than the first share unexplained ends the search. Below the second, it is
# not worth the time that wide test functions take.
PERFECT, GOOD = 0.01, 0.03
# Candidates come in the order in which they are usually right, so a later one has to win by this
# much and by this share.
LEAST_GAIN, LEAST_SHARE = 0.005, 0.02
# Clean data that meets the narrow equations this closely has nothing more to tell.
EXACT = 0.05
# The chi-squared that a law which holds only roughly is worth.
LOOSE = 3000.0
# Frames are far apart when a typical wave crosses more cells than this between them. The
# trapezoid rule in time is then off by a percent or more, which grows with the square.
FAR_APART = 1.0
# Corrections by shooting, and the share by which each has to lessen what is missed.
MOST_CORRECTIONS, PROGRESS = 15, 0.03
# No recording shows waves that cross the grid this often in a frame, and this many cells more.
MOST_CROSSINGS, MOST_CROSSED = 2, 100


class Method(NamedTuple):
    """A way to a law: equations for each field, and whether products take straight paths."""

    name: str
    equations: list[Weighed]
    straight: bool = False


class Candidate(NamedTuple):
    """What a method makes of the training windows, and how that forecasts the others."""

    method: Method
    posterior: Posterior
    judgement: Judgement


def beats(later: Judgement, earlier: Judgement) -> bool:
    """Whether a later candidate is clearly the better one."""
    return later.unexplained < (1 - LEAST_SHARE) * earlier.unexplained - LEAST_GAIN


class Contest:
    """Tries methods, each a change to the best so far, until one is good or none is left."""

    best: Candidate

    def __init__(
        self, regression: Regression, windows: Windows, training: Tensor, rng: np.random.Generator
    ) -> None:
        self.regression, self.windows = regression, windows
        self.source = regression.library, windows, training, rng
        self.fields = range(regression.library.blueprint.n_fields)

    @torch.no_grad()
    def winner(self, judge: Judge) -> Candidate:
        """The best candidate. Raises ValueError if the waves of every one run away."""
        for number, method in enumerate(self._methods()):
            posterior = self.solve(method)
            runs_away = self._crossed(posterior.rollout) is not None
            judgement = Judgement(np.array([inf]), None) if runs_away else judge(posterior.rollout)
            if not number or beats(judgement, self.best.judgement):
                self.best = Candidate(method, posterior, judgement)
            if self.best.judgement.unexplained < PERFECT:
                break
        if (crossed := self._crossed(self.best.posterior.rollout)) is not None:
            blueprint = self.regression.library.blueprint
            advice = (
                "Check known_flux, which must be in the units of X, dx and dt."
                if blueprint.known
                else "Look for wild readings and mark them with NaN; check the order of the axes; "
                "or record frames closer together."
            )
            raise ValueError(
                "The wave speeds ran away: the law that fits best has waves that cross "
                f"{crossed:.3g} cells between two frames, on a grid of "
                f"{max(blueprint.cells)}. {advice}"
            )
        return self.best

    @torch.no_grad()
    def solve(self, method: Method, everything: bool = False) -> Posterior:
        """The law that ``method`` gives from the training windows, or from ``everything``."""
        moments = [equations.moments(everything) for equations in method.equations]
        posterior = self.regression.solve(moments, True, method.straight)
        # A formula's pole can lie so close to the data that its waves run away. A network has none.
        if (
            self._crossed(posterior.rollout) is None
            or posterior.rollout.blueprint.model == "symbolic"
        ):
            return posterior
        return self.regression.solve(moments, False, method.straight)

    @torch.no_grad()
    def loosened(self) -> Posterior:
        """A law with a free flux, known to no better than a few percent."""
        method, regression = self.best.method, self.regression
        # What no law explains has to average out over time, as noise does.
        weighed = self._narrow(lasting=True)
        moments = [equations.moments().at_most(LOOSE) for equations in weighed]
        symbolic = regression.library.blueprint.model == "symbolic"
        posterior = regression.solve(moments, symbolic, method.straight)
        return posterior if self._crossed(posterior.rollout) is None else self.best.posterior

    def is_exact(self) -> bool:
        """Whether the data is clean, and meets the narrow equations for the best law."""
        clean = not self.windows.recorrupted and self.best.method.name == NARROW
        return clean and self.best.posterior.misfit < EXACT

    def _methods(self) -> Iterator[Method]:
        library = self.regression.library
        if self.windows.sensors:
            yield Method(WIDE, self._wide())
        else:
            yield Method(NARROW, self._narrow())
        unexplained = self.best.judgement.unexplained
        settled = unexplained < GOOD or (self.is_exact() and unexplained < 1)
        # Without real shocks to pin them, the terms of a path through one can make a law unstable.
        if "products" in library.terms:
            yield self.best.method._replace(straight=True)
        far_apart = self.windows.typical_interval() > FAR_APART and not self.windows.sensors
        if far_apart or self.best.judgement.unexplained == inf:
            yield self.best.method._replace(name=WIDE, equations=self._wide())
        if self.best.judgement.unexplained == inf:
            return
        if far_apart:
            yield self._by_shooting()
        if not settled:
            instrumented = self._wide(self.best.posterior.rollout)
            yield self.best.method._replace(name=WIDE, equations=instrumented)

    def _narrow(self, lasting: bool = False) -> list[Weighed]:
        narrow = narrow_equations(*self.source, lasting)
        return [weigh(*narrow, field) for field in self.fields]

    def _wide(self, earlier: Rollout | None = None) -> list[Weighed]:
        bands = wide_equations(*self.source, earlier)
        return [bands.weigh(field) for field in self.fields]

    def _by_shooting(self) -> Method:
        """Correct the best law until its rollouts from each frame come no closer to the next."""
        shooting, (method, posterior, _) = Shooting(*self.source), self.best
        missed = shooting.missed(posterior.rollout)
        for _ in range(MOST_CORRECTIONS * bool(missed.isfinite().all())):
            bands = shooting.equations(posterior.unknowns, missed)
            tried = method._replace(name="shooting", equations=[*map(bands.weigh, self.fields)])
            posterior = self.solve(tried)
            if self._crossed(posterior.rollout) is not None:
                break
            before, missed = missed.norm(), shooting.missed(posterior.rollout)
            method = tried if missed.norm() < (1 + PROGRESS) * before else method
            if not missed.norm() < (1 - PROGRESS) * before:
                break
        return method

    def _crossed(self, rollout: Rollout) -> float | None:
        """The cells that the fastest wave crosses in a frame, if they are more than can be."""
        states, blueprint = self.windows.some_states(), rollout.blueprint
        for axis, n_cells in enumerate(blueprint.cells):
            jacobian = rollout.flux_and_jacobian(states, axis)[1]
            crossed = float(torch.stack(speed_bounds(jacobian)).abs().max()) * blueprint.frame
            if not crossed < MOST_CROSSINGS * n_cells + MOST_CROSSED:
                return crossed
        return None
