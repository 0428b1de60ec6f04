"""Wide test functions: the ones for offsets, smooth noise and sparse sensors.

Those errors live at the fine scales on which ``narrow`` leans, and there they pass for waves. Here
the law is tested against sines across whole domains and polynomials through long stretches of
time. Equations of like scale form a band, and each band's own residuals set its weight.
"""

from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from math import pi, prod

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.numerics.ghost import ghost_cells
from fluxlearn.sampling.patches import whole_stretch
from fluxlearn.sampling.trials import solve_all
from fluxlearn.sampling.windows import Windows
from fluxlearn.weak_form.calculus import REACH, TIME_MODES, time_weights
from fluxlearn.weak_form.equations import Equations, column_layout, law_columns
from fluxlearn.weak_form.likelihood import Weighed

# Windows in a stretch. Long ones average noise away; short ones keep a shock from spoiling the
# smooth flow before it.
STRETCHES = (1, 5)
# Cells that a wave crosses for each polynomial in time, and the most of those.
CROSSING_PER_MODE, MOST_MODES = 4, 16
# The most cells along a side, in one and in two dimensions, and the fewest for each half wave.
LONGEST_SIDE, CELLS_PER_MODE = {1: 256, 2: 48}, 4
# Bounds cells times frames times columns, and so the time: of a first look, and of a final fit.
MOST_ENTRIES = {False: 15_000_000, True: 100_000_000}
# Refits of the bands' weights, and the chi-squared that the widest band is worth in the first.
ROUNDS, PILOT_TRUST = 4, 1e4
# The errors of one band repeat: however many its equations, it counts as at most this many.
MOST_EVIDENCE = 1000.0
# The share of the squared bias that is left where there are instruments.
BIAS_LEFT = 0.05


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
        design, change = columns[:-1], columns[-1]
        band = (self.in_space * 64 + self.in_time).unique(return_inverse=True)[1]
        count = band.bincount()[band].double()

        def mean(values: Tensor, group: Tensor) -> Tensor:
            return (group.bincount(values) / group.bincount().clamp(min=1))[group] + 1e-30

        # At first only the widest waves count: at fine scales no flux at all may fit best.
        weights = PILOT_TRUST / (mean(change**2, band) * count * 16.0**self.in_space)
        size = (design.square().mean(1) / change.square().mean().clamp(min=1e-30)).clamp(min=1e-300)
        calm, left = (
            torch.ones_like(change),
            1.0 if self.equations.instruments is None else BIAS_LEFT,
        )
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


def wide_equations(
    rollout: Rollout,
    windows: Windows,
    training: Tensor,
    rng: np.random.Generator,
    earlier: Rollout | None = None,
) -> Bands:
    """Build the equations for the coefficients of ``rollout``, from the readings as they are.

    The forecast of an ``earlier`` fit through each stretch knows nothing of the later readings'
    errors, and so serves as their instrument. ``training`` lists the windows to train on.
    """
    size, tests, octaves = wide_tests(windows)
    layout, around = column_layout(rollout), [n + 2 * REACH for n in size]
    trained = torch.isin(torch.arange(len(windows)), training)
    parts = product(STRETCHES, (training, (~trained).nonzero()[:, 0]))
    stretches = list(
        {tuple(s): s for n, part in parts for s in windows.stretches(n, part)}.values()
    )
    rows, entries = [], 0
    labels: list[Tensor] = []
    for stretch in (stretches[k] for k in rng.permutation(len(stretches))):
        corner = lively_corner(windows, stretch[0], size, rng)
        u, times = windows.through(stretch, corner - REACH, around)
        modes = int(np.clip(float(times[0, -1]) / CROSSING_PER_MODE, TIME_MODES, MOST_MODES))
        weights = time_weights(times, torch.tensor([times.shape[1]]), modes)
        spread = partial(windows.between_sensors, first=int(corner[0, 0]) - REACH)
        u, place = u.double(), corner + windows.origin[stretch[0]]
        copies = [law_columns(rollout, u, u, place, *weights, spread)]
        if earlier:
            block = (slice(at, at + n) for at, n in zip(corner[0].tolist(), around, strict=True))
            v = _forecast(earlier, windows, stretch)[(*[slice(None)] * 3, *block)]
            v = torch.where(v.isfinite(), v, u)
            copies.append(law_columns(rollout, v, v, place, *weights))
        tested = torch.stack(copies)[:, :, 0].flatten(3) @ tests
        rows.append(tested.flatten(2))
        in_time = torch.arange(1, tested.shape[2] + 1).log2().long() + 8 * len(stretch)
        whose = torch.tensor([len(labels), trained[stretch[0]]])
        own = torch.broadcast_tensors(octaves, in_time[:, None], *whose)
        labels.append(torch.stack(own).flatten(1))
        entries += len(layout) * times.shape[1] * prod(size)
        if entries > MOST_ENTRIES[earlier is not None] and len(rows) > 3:
            break
    columns, *instruments = torch.cat(rows, dim=2)
    *bands, trains = torch.cat(labels, dim=1)
    return Bands(Equations(columns, next(iter(instruments), None), layout, trains > 0), *bands)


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
