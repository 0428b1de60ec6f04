"""Wide test functions: the ones for offsets, smooth noise and sparse sensors.

Those errors live at the fine scales on which ``narrow`` leans, and there they pass for waves. Here
the law is tested against sines across whole domains and polynomials through long stretches of
time. Equations of like scale form a band, and each band's own residuals set its weight.
"""

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from math import pi, prod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fluxlearn.forecasting.solver import solve_all
from fluxlearn.models.rollout import Rollout
from fluxlearn.numerics.ghost import ghost_cells
from fluxlearn.weak_form.calculus import TIME_MODES, time_weights
from fluxlearn.weak_form.equations import Equations, column_layout, law_columns
from fluxlearn.weak_form.likelihood import Moments, Weighed
from fluxlearn.weak_form.regression import Posterior
from fluxlearn.windows.patches import whole_stretch
from fluxlearn.windows.stack import REACH, Windows

# Windows in a stretch. Long ones average noise away; short ones keep a shock from spoiling the
# smooth flow before it.
STRETCHES = (1, 5)
# Cells that a wave crosses for each polynomial in time, and the most of those.
CROSSING_PER_MODE, MOST_MODES = 4, 16
# The most cells along a side, in one and in two dimensions, and the fewest for each half wave.
LONGEST_SIDE, CELLS_PER_MODE = {1: 256, 2: 48}, 4
# Bounds cells times frames times columns, and so the time. With a third of it, the corners of a
# scalar library are enough to fit smooth noise.
MOST_ENTRIES = 60_000_000
# Refits of the bands' weights, and the chi-squared that the widest band is worth in the first.
ROUNDS, PILOT_TRUST = 4, 1e4
# The errors of one band repeat: however many its equations, it counts as at most this many.
MOST_EVIDENCE = 1000.0
# The share of the squared bias that is left where there are instruments.
BIAS_LEFT = 0.05


class Region(NamedTuple):
    """Windows that follow one another, and where in them the tested cells begin."""

    stretch: list[int]
    corner: Tensor


@dataclass
class Bands:
    """Equations, and for each its octaves in space and in time, and the stretch that it is from."""

    equations: Equations
    in_space: Tensor
    in_time: Tensor
    stretch: Tensor

    def weigh(self, field: int) -> Weighed:
        """The equations with their weights for one field."""
        index = self.equations.of_field(field)
        columns = self.equations.columns[index]
        design = columns[:-1]
        change = columns[-1]
        band = (self.in_space * 64 + self.in_time).unique(return_inverse=True)[1]
        count = band.bincount()[band].double()

        def mean(values: Tensor, group: Tensor) -> Tensor:
            return (group.bincount(values) / group.bincount().clamp(min=1))[group] + 1e-30

        # At first only the widest waves count: at fine scales no flux at all may fit best.
        weights = PILOT_TRUST / (mean(change**2, band) * count * 16.0**self.in_space)
        size = (design.square().mean(1) / change.square().mean().clamp(min=1e-30)).clamp(min=1e-300)
        calm = torch.ones_like(change)
        left = 1.0 if self.equations.instruments is None else BIAS_LEFT
        for _ in range(ROUNDS):
            explained = change - Weighed(self.equations, field, weights).residuals(1 / size)
            squares = (change - explained) ** 2 + 1e-8 * mean(change**2, band)
            # Some stretches are rougher than others, in all their bands alike.
            calm = 1 / mean(squares / mean(squares * calm, band), self.stretch)
            missed = mean(squares * calm, band)
            # Errors in the states pull a fit towards no flux, by about missed / explained. That
            # bias does not average out, so it counts beside the variance.
            bias = count * missed / mean(explained**2 * calm, band)
            weights = calm / (missed * (1 + left * bias + count / MOST_EVIDENCE))
        return Weighed(self.equations, field, weights)


class WideEquations:
    """The equations for the coefficients of ``rollout``, from the ``training`` windows as read."""

    def __init__(
        self, rollout: Rollout, windows: Windows, training: Tensor, rng: np.random.Generator
    ) -> None:
        self.rollout = rollout
        self.windows = windows
        self.training = training
        self.rng = rng
        self.size, self.tests, self.octaves = wide_tests(windows)
        self.layout = column_layout(rollout)

    def moments(self, earlier: Posterior | None) -> dict[int, Moments]:
        """For each moving field. The forecasts of an ``earlier`` law mend two faults.

        They know nothing of the later readings' errors, and so serve as instruments. And that law
        holds in them exactly, so what the equations miss there is their own error, which is taken
        off. It is large where frames or sensors are far apart.
        """
        columns, *bands = self._readings
        equations = Equations(columns, None, self.layout)
        fields = self.rollout.blueprint.moving
        if earlier:
            made = torch.cat([self._tested(block, earlier.rollout) for block in self._blocks], 1)
            equations = Equations(columns.clone(), made, self.layout)
            for field in fields:
                index = equations.of_field(field)
                own_error = made[index[-1]] - earlier.unknowns[field] @ made[index[:-1]]
                equations.columns[index[-1]] -= own_error
        return {field: Bands(equations, *bands).weigh(field).moments() for field in fields}

    @cached_property
    def _blocks(self) -> list[Region]:
        """From all over the data, as many as the time allows."""
        windows = self.windows
        blocks = []
        entries = 0
        stretches = sorted(
            {tuple(s) for n in STRETCHES for s in windows.stretches(n, self.training)}
        )
        for number in self.rng.permutation(len(stretches)):
            stretch = list(stretches[number])
            blocks.append(Region(stretch, lively_corner(windows, stretch[0], self.size, self.rng)))
            entries += len(self.layout) * int(windows.n_frames[stretch].sum()) * prod(self.size)
            if entries > MOST_ENTRIES and len(blocks) > 3:
                break
        return blocks

    @cached_property
    def _readings(self) -> tuple[Tensor, ...]:
        """The columns, and what ``Bands`` knows of each equation."""
        columns, labels = [], []
        for number, block in enumerate(self._blocks):
            columns.append(self._tested(block))
            n_modes = columns[-1].shape[1] // len(self.octaves)
            in_time = torch.arange(1, n_modes + 1).log2().long() + 8 * len(block.stretch)
            own = torch.broadcast_tensors(self.octaves, in_time[:, None], torch.tensor(number))
            labels.append(torch.stack(own).flatten(1))
        return torch.cat(columns, 1), *torch.cat(labels, 1)

    def _tested(self, block: Region, law: Rollout | None = None) -> Tensor:
        """``(n_columns, n_equations)``, of the readings or of the forecast of a ``law``."""
        windows = self.windows
        stretch, corner = block
        around = [n + 2 * REACH for n in self.size]
        u, times = windows.through(stretch, corner - REACH, around)
        u = u.double()
        if law:
            cells = (slice(at, at + n) for at, n in zip(corner[0].tolist(), around, strict=True))
            made = _forecast(law, windows, stretch)[(*[slice(None)] * 3, *cells)]
            u = torch.where(made.isfinite(), made, u)
        modes = int(np.clip(float(times[0, -1]) / CROSSING_PER_MODE, TIME_MODES, MOST_MODES))
        weights = time_weights(times, torch.tensor([times.shape[1]]), modes)
        spread = partial(windows.between_sensors, first=int(corner[0, 0]) - REACH)
        place = corner + windows.origin[stretch[0]]
        columns = law_columns(self.rollout, u, u, place, *weights, spread)
        return (columns[:, 0].flatten(2) @ self.tests).flatten(1)


def _forecast(rollout: Rollout, windows: Windows, stretch: list[int]) -> Tensor:
    """The frames of a stretch as the law makes them from its first, with ``REACH`` ghost cells."""
    problem = whole_stretch(windows, stretch)[0]
    frames = solve_all(rollout, [problem])[0][:, None]
    for axis, sides in enumerate(windows.sides):
        frames = ghost_cells(frames, 3 + axis, (REACH, REACH), sides, rollout.parity[axis].cpu())
    return frames


def wide_tests(windows: Windows) -> tuple[list[int], Tensor, Tensor]:
    """The size of a block, its test functions ``(n_cells, n_tests)``, and the octave of each."""
    low, high = windows.free_cells()
    size = (high - low).amin(0).clamp(max=LONGEST_SIDE[len(windows.sides)]).tolist()
    spacing = max(CELLS_PER_MODE, windows.sensor_spacing())
    sines = [_sines(n, max(int(n / spacing), min(n, 2))) for n in size]
    tests = reduce(torch.kron, sines)
    octaves = torch.stack(torch.meshgrid(*(torch.arange(s.shape[1]) for s in sines), indexing="ij"))
    octaves = (octaves.amax(0).flatten() // 2 + 1).log2().long()
    return size, tests, octaves


def _sines(n_cells: int, n_modes: int) -> Tensor:
    """Half waves that vanish at both ends, ``(n_cells, n_modes)``."""
    x = (torch.arange(n_cells, dtype=torch.float64) + 0.5) / n_cells
    return torch.sin(pi * x[:, None] * torch.arange(1, n_modes + 1)) * (2 / n_cells) ** 0.5


def lively_corner(
    windows: Windows, window: int, size: list[int], rng: np.random.Generator
) -> Tensor:
    """Where a block of ``size`` begins, ``(1, n_axes)``, round a cell drawn by its change."""
    low, high = (bound[window] for bound in windows.free_cells())
    ends = windows.starts[:, window, [0, int(windows.n_frames[window]) - 1]]
    odds = ends.diff(dim=1).square().sum((0, 1)).double().numpy() + 1e-30
    centre = np.unravel_index(rng.choice(odds.size, p=odds.ravel() / odds.sum()), odds.shape)
    corner = torch.tensor(centre) - windows.halo - torch.tensor(size) // 2
    return corner.clamp(low, high - torch.tensor(size))[None]
