"""The weak form for frames so far apart that no rule of quadrature can bridge them.

The law so far bridges them instead: it is rolled from each frame to the next, and the equations
ask for the change of its coefficients that would close what is missed. A change of the flux travels
with the waves, so to first order it acts as if it had been applied to the later frame throughout.
"""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.forecasting.solver import solver_for
from fluxlearn.models.rollout import Rollout, by_field
from fluxlearn.sampling.patches import Sampler
from fluxlearn.sampling.windows import Windows
from fluxlearn.weak_form.calculus import REACH
from fluxlearn.weak_form.equations import Equations, column_layout, law_columns
from fluxlearn.weak_form.wide import Bands, lively_corner, wide_tests

# Cells in all the intervals that are used, which sets the time.
MOST_CELLS = 16_000


class Shooting:
    """Some intervals of the windows, and their columns at the later frame."""

    def __init__(self, rollout: Rollout, windows: Windows, rng: np.random.Generator) -> None:
        self.rollout, sampler = (
            rollout,
            Sampler(windows, torch.arange(len(windows)), rng, wide=True),
        )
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

    def missed(self) -> Tensor:
        """What the present law misses, against each test function: ``(n_fields, n_equations)``."""
        rolled = solver_for(self.rollout, self.problem)(self.problem)
        gaps = torch.where(self.later.isnan(), 0, self.later - rolled)[:, :, 0].double()
        blocks = [
            gap[
                (slice(None), *(slice(at, at + n) for at, n in zip(corner, self.size, strict=True)))
            ]
            for gap, corner in zip(gaps.unbind(1), self.corner.tolist(), strict=True)
        ]
        return (torch.stack(blocks, dim=1).flatten(2) @ self.tests).flatten(1)

    def equations(self, missed: Tensor) -> Bands:
        """Equations whose solution is the present law, corrected for what it ``missed``."""
        layout, columns = column_layout(self.rollout), self.columns.clone()
        change = missed.clone()
        for name, part in self.rollout.linear_parts().items():
            block, values = columns[layout[name]], by_field(part).reshape(len(missed), -1)
            change += values * block if name == "diffusion" else values @ block
        columns[layout["change"]] = change
        interval = torch.arange(len(self.band)) // self.tests.shape[1]
        return Bands(Equations(columns, None, layout), self.band, 0 * self.band, interval)
