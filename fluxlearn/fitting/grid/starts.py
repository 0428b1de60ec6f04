"""The laws that the weak form gives."""

from math import inf
from typing import NamedTuple

import numpy as np
from torch import Tensor

from fluxlearn.judging.held_out import offsets
from fluxlearn.judging.judge import Candidate, Choice, Judge
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.weak_form.likelihood import Moments
from fluxlearn.weak_form.narrow import narrow_equations
from fluxlearn.weak_form.pruning import condense
from fluxlearn.weak_form.regression import Posterior, Regression
from fluxlearn.weak_form.weights import weigh
from fluxlearn.weak_form.wide import WideEquations
from fluxlearn.windows.stack import Windows

# A law with a lower score is not worth the time of another regression.
GOOD = 0.02
# On clean data, a law that misses less than this share of the weak form is exact.
EXACT = 0.05
# The most regressions that each lean on the forecasts of the law before.
MOST_PASSES = 5
# The most terms that are given up for a hyperbolic law.
MOST_BANNED = 3
# The chi-squared that a law which holds only roughly is worth.
LOOSE = 2000.0


class WeakSolution(NamedTuple):
    """The solution of the weak form, and whether its test functions were wide."""

    posterior: Posterior
    wide: bool


class Starts:
    """Solves the weak form on the ``training`` windows."""

    def __init__(
        self, regression: Regression, windows: Windows, training: Tensor, rng: np.random.Generator
    ) -> None:
        self.regression = regression
        self.windows = windows
        self.rng = rng
        source = regression.library, windows, training, rng
        self.wide = WideEquations(*source)
        self.banned: tuple[str, ...] = ()
        # Narrow test functions need every cell.
        if windows.sensors:
            self.moments = self.wide.moments(None)
        else:
            narrow = narrow_equations(*source)
            fields = regression.library.blueprint.moving
            n_runs = len(windows.stretches(len(windows), training))
            self.moments = {field: weigh(*narrow, field, n_runs).moments() for field in fields}

    def choice(self, judge: Judge) -> Choice:
        """The best of the first law, and of wide test functions for as long as those gain."""
        choice = Choice(judge, self._law(self.moments, wide=bool(self.windows.sensors)))
        self._try_other_terms(choice)
        # On clean, close frames, wide test functions could only learn the data's own diffusion.
        close = self.windows.typical_interval() < 1 and not self.windows.sensors
        if close and self.is_exact(choice.best) and not choice.judgement.elliptic:
            # A slight corner that was dropped may have stood for a bend after all.
            if choice.judgement.score > GOOD and self.regression.corners.any():
                choice.offer(self._law(self.moments, wide=False, tidy=False))
            return choice
        # Offsets bias narrow test functions, and the score, which allows for them, may not show it.
        biased = bool(offsets(self.windows).any())
        for _ in range(MOST_PASSES):
            earlier, was_wide = choice.best.origin
            if choice.judgement.score < GOOD and (was_wide or not biased):
                break
            moments = self.wide.moments(earlier if choice.judgement.score < inf else None)
            law = self._law(moments, wide=True)
            if not choice.offer(law._replace(preferred=was_wide or biased)):
                break
        return choice

    def is_exact(self, law: Candidate) -> bool:
        """Whether it meets the equations of clean data, so that what it misses is no flux."""
        return law.origin.posterior.misfit < EXACT and not self.windows.recorrupted

    def _try_other_terms(self, choice: Choice) -> None:
        """While the law is not hyperbolic, do without its least likely term: the library's latest.

        Many formulas fit one experiment, and the regression cannot tell which of them has waves.
        """
        law = choice.best
        banned = self.banned
        for _ in range(MOST_BANNED):
            terms = law.rollout.blueprint.terms
            if not (choice.judgement.elliptic and terms):
                return
            banned += terms[-1:]
            law = self._law(self.moments, law.origin.wide, banned=banned)
            if choice.offer(law):
                self.banned = banned

    def loose(self) -> Candidate:
        """A smooth flux that takes the equations lightly, for a law that holds only roughly.

        The errors of such a law repeat, so a formula that seems sure is a formula by luck.
        """
        moments = {field: sums.at_most(LOOSE) for field, sums in self.moments.items()}
        return self._law(moments, wide=False, loose=True)._replace(preferred=True)

    def _law(
        self,
        moments: dict[int, Moments],
        wide: bool,
        loose: bool = False,
        banned: tuple[str, ...] = (),
        tidy: bool = True,
    ) -> Candidate:
        posterior = self.regression.solve(moments, loose, banned or self.banned, tidy)
        flux = posterior.rollout.model
        assert isinstance(flux, StructuredFlux)
        condense(flux, posterior.factor, self.windows.some_states(), self.rng)
        how = f"{'wide' if wide else 'narrow'} test functions"
        return Candidate(
            posterior.rollout, how, posterior.factor.numpy(), WeakSolution(posterior, wide)
        )
