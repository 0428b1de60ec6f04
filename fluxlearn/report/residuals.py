"""Which term that the law lacks would explain what it misses over a few frames."""

from itertools import combinations_with_replacement

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage

from fluxlearn.forecasting.solver import solver_for
from fluxlearn.models.rollout import Rollout
from fluxlearn.windows.patches import Sampler
from fluxlearn.windows.stack import Windows

# Cells that a typical wave crosses in one step of the comparison, and cells in all its steps.
CROSSING, MOST_CELLS = 1.5, 30_000
# The standard deviation, in cells, of the blur that hides noise and the shape of shocks.
BLUR = 1.5
# Cells at an open end that are left out, since the boundary may be at fault there.
MARGIN = 4
# Random units that stand for any better flux.
UNITS = 60
# A residual in less than this share of the cells sits at a few fronts, where any term fits it.
FRONTS = 0.1


class Residuals:
    """What the law misses in two steps in a row, each from the data, and the states then.

    Arrays are ``(rows, 2, n_samples, *cells)``.
    """

    def __init__(self, rollout: Rollout, windows: Windows, rng: np.random.Generator) -> None:
        longest = int(windows.n_frames.max()) - 1
        k = int(np.clip(round(CROSSING / windows.typical_interval()), 1, max(longest // 2, 1)))
        sampler = Sampler(windows, torch.arange(len(windows)), rng, wide=True)
        count = max(MOST_CELLS // int(windows.extent[0].prod()) // 2, 2)
        window, first = sampler.draw_alike(count, 2 * k)
        missed, states = [], []
        for begin in (first, (first + k).minimum(windows.n_frames[window] - 2)):
            problem, frames = sampler.domains(window, begin, k)
            made = solver_for(rollout, problem)(problem)
            missed.append((frames - made)[:, :, -1])
            states.append((problem.start + torch.where(frames.isnan(), made, frames)[:, :, -1]) / 2)
        self.modes = ["wrap" if "periodic" in pair else "nearest" for pair in windows.sides]
        self.half = window.numpy() % 2 if len(window.unique()) > 1 else first.numpy() < longest / 2
        self.u = torch.stack(states, 1).double().nan_to_num(0, 0, 0).numpy()
        self.missed = self._blurred(torch.stack(missed, 1).double().nan_to_num(0, 0, 0).numpy())
        self.rng, self.axes = rng, range(len(self.modes))

    def shares(self, field: int) -> dict[str, float]:
        """For each kind of term, simplest first, the share of the residual that it explains.

        The first is a better flux. The others are judged by what they explain beyond that.
        """
        u = self.u
        missed = self.missed[[field]]
        n = len(self.u)
        pairs = combinations_with_replacement(u, 2)
        simple = np.array([1 + 0 * u[0], *u, *(a * b for a, b in pairs)])
        directions = self.rng.standard_normal((UNITS, n + 1)) / n**0.5
        units = np.tanh(np.tensordot(directions, simple[: n + 1], 1))
        flux = self._blurred(self._derivatives(np.concatenate([simple[1:], units]), 1))
        slopes, curvature = self._derivatives(u, 1), self._derivatives(u, 2)
        terms = {
            "diffusion": [curvature],
            "dispersion": [curvature, self._derivatives(u, 3)],
            "blur": [self._derivatives(np.concatenate([simple[1:], u**3]), 2)],
            "source": [simple],
            "not conserved": [simple, *(slope * simple[1 : n + 1] for slope in slopes)],
        }
        left = self._left(missed, flux)
        shares = {"weak model": 1 - left / self._size(missed)}
        inside = self._inside(missed)
        spread_out = abs(inside).mean() ** 2 > FRONTS * np.mean(inside**2)
        for name, rows in terms.items() if spread_out else [("blur", terms["blur"])]:
            added = np.concatenate([flux, *map(self._blurred, rows)])
            shares[name] = 1 - self._left(missed, added) / left
        local = np.concatenate([simple[: n + 1], slopes, slopes * u[:1]])
        shares["fixed place"] = self._by_place(missed, self._blurred(local))
        shares["missing field"] = self._travelling(missed, simple) if spread_out else 0.0
        return shares

    def _by_place(self, missed: NDArray, rows: NDArray) -> float:
        """A regression for each cell, from one half of the samples to the other."""
        left = 0.0
        for half in (self.half > 0, self.half == 0):
            if not half.any() or half.all():
                return 0.0
            (a, y), (b, wanted) = (
                [
                    self._inside(v[:, :, some]).reshape(len(v), 2 * some.sum(), -1).T
                    for v in (rows, missed)
                ]
                for some in (half, ~half)
            )
            gram = a.swapaxes(1, 2) @ a
            gram += 1e-3 * np.diag(gram.mean(0).diagonal() + 1e-30)
            left += np.square(wanted - b @ np.linalg.solve(gram, a.swapaxes(1, 2) @ y)).sum()
        return 1 - left / self._size(missed)

    def _travelling(self, missed: NDArray, simple: NDArray) -> float:
        """Whether the residual has waves of its own: its change follows from it and the state."""
        mean = missed.mean(1, keepdims=True)
        change = np.diff(missed, axis=1)
        u = self._blurred(simple[1:].mean(1, keepdims=True))
        carried = np.concatenate([mean, *(mean * field for field in u[: len(self.u)])])
        rows = np.concatenate([self._derivatives(u, 2), self._derivatives(carried, 1)])
        return 1 - self._left(change, rows) / self._size(change)

    def _size(self, values: NDArray) -> float:
        return float(np.square(self._inside(values)).sum()) + 1e-300

    def _left(self, values: NDArray, rows: NDArray) -> float:
        y, a = (self._inside(v).reshape(len(v), -1) for v in (values, rows))
        size = np.linalg.norm(a, axis=1, keepdims=True) + 1e-300
        weights = np.linalg.lstsq((a / size) @ (a / size).T, (a / size) @ y.T, rcond=1e-10)[0]
        return float(np.square(y - weights.T @ (a / size)).sum()) + 1e-300

    def _derivatives(self, values: NDArray, order: int) -> NDArray:
        weights = {1: [-0.5, 0, 0.5], 2: [1, -2, 1], 3: [-0.5, 1, 0, -1, 0.5]}[order]
        along = (ndimage.correlate1d(values, weights, 3 + k, mode=self.modes[k]) for k in self.axes)
        return np.concatenate(list(along))

    def _blurred(self, values: NDArray) -> NDArray:
        for axis, mode in enumerate(self.modes):
            values = ndimage.gaussian_filter1d(values, BLUR, 3 + axis, mode=mode)
        return values

    def _inside(self, values: NDArray) -> NDArray:
        cut = [
            0 if mode == "wrap" else min(MARGIN, n // 4)
            for mode, n in zip(self.modes, values.shape[3:], strict=True)
        ]
        return values[(..., *(slice(k, -k or None) for k in cut))]
