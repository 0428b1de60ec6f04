"""The weak form for frames so far apart that no rule of quadrature can bridge them.

The law so far bridges them instead: it is rolled from each frame to the next, and the equations
ask for the change of its coefficients that would close what is missed. A change of the flux travels
with the waves, so to first order it acts as if it had been applied to the later frame throughout.
"""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.forecasting.solver import solver_for
from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.patches import Sampler
from fluxlearn.sampling.windows import Windows
from fluxlearn.weak_form.calculus import REACH
from fluxlearn.weak_form.equations import Equations, column_layout, law_columns
from fluxlearn.weak_form.wide import Bands, lively_corner, wide_tests

# Cells in all the intervals that are used, which sets the time.
MOST_CELLS = 16_000


class Shooting:
    """Some intervals of the windows, and their columns at the later frame."""

    def __init__(
        self, rollout: Rollout, windows: Windows, training: Tensor, rng: np.random.Generator
    ) -> None:
        sampler = Sampler(windows, torch.arange(len(windows)), rng, wide=True)
        window, first = sampler.draw_alike(max(MOST_CELLS // int(windows.extent[0].prod()), 2), 1)
        self.problem, self.later = sampler.domains(window, first, 1)
        self.size, self.tests, octaves = wide_tests(windows)
        self.corner = torch.cat([lively_corner(windows, int(k), self.size, rng) for k in window])
        around = [n + 2 * REACH for n in self.size]
        u = windows.cut(
            windows.starts, window, first[:, None] + 1, self.corner - REACH, around
        ).double()
        span, place = self.problem.times[:, :, None], self.corner + windows.origin[window]
        self.columns = law_columns(rollout, u, u, place, 0 * span, -span).flatten(3) @ self.tests
        self.columns, self.band = self.columns.flatten(1), octaves.repeat(len(window))
        self.layout = column_layout(rollout)
        self.training = torch.isin(window, training).repeat_interleave(len(octaves))

    def missed(self, rollout: Rollout) -> Tensor:
        """What a law misses, against each test function: ``(n_fields, n_equations)``."""
        rolled = solver_for(rollout, self.problem)(self.problem)
        gaps = torch.where(self.later.isnan(), 0, self.later - rolled)[:, :, 0].double()
        blocks = [
            gap[
                (slice(None), *(slice(at, at + n) for at, n in zip(corner, self.size, strict=True)))
            ]
            for gap, corner in zip(gaps.unbind(1), self.corner.tolist(), strict=True)
        ]
        return (torch.stack(blocks, dim=1).flatten(2) @ self.tests).flatten(1)

    def equations(self, coefficients: Tensor, missed: Tensor) -> Bands:
        """Equations that correct a law's ``coefficients`` for what it ``missed``."""
        equations = Equations(self.columns.clone(), None, self.layout, self.training)
        for field, (row, gaps) in enumerate(zip(coefficients, missed, strict=True)):
            index = equations.of_field(field)
            equations.columns[index[-1]] = gaps + row @ self.columns[index[:-1]]
        interval = torch.arange(len(self.band)) // self.tests.shape[1]
        return Bands(equations, self.band, 0 * self.band, interval)
