"""Gives training windows the field that nobody measured.

Its shape in each frame follows from a measured field's change. Its level does not, and matters: a
current carries waves along. So the level is fitted together with a rough law for the field itself,
``m_t + F(u, m)_x = 0``, on frames that are blurred enough for differences to be derivatives.
"""

from dataclasses import dataclass, replace
from math import pi

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from fluxlearn.models.hidden import TREND_DEGREE, Hidden, crossing, monomials
from fluxlearn.readings.sample import Window, constant_fields, grouped, joined
from fluxlearn.trajectories import fill_gaps
from fluxlearn.windows.scales import field_scales

# The standard deviation of the blur, in cells and in frames, and the rough law's degree.
BLUR, LAW_DEGREE = 2.0, 3
# Rounds of fitting the law and the levels in turn, and the values that the law is fitted on.
ROUNDS, MOST_VALUES = 15, 150_000
# The level is never taken to be surer than this share of the field's spread.
LEAST_UNCERTAINTY = 0.01


@dataclass
class Run:
    """Scaled states ``(n_frames, n_cells, n_fields)``, the last without its ``level``."""

    states: NDArray
    times: NDArray
    usual: NDArray
    level: NDArray
    periodic: bool

    def slopes(self, nudge: float = 0.0) -> NDArray:
        """In each interval, the slope in space of every term of the rough law."""
        states = self.states.copy()
        states[..., -1] += self.level[:, None] + nudge
        terms = monomials(states, LAW_DEGREE)
        terms = self._blurred((terms[1:] + terms[:-1]) / 2)
        return (np.roll(terms, -1, 1) - np.roll(terms, 1, 1))[:, self._inside] / 2

    def rates(self) -> NDArray:
        """In each interval, the rate of change of the field."""
        rates = np.diff(self.states[..., -1] + self.level[:, None], axis=0)
        return self._blurred(rates / np.diff(self.times)[:, None])[:, self._inside]

    def relevel(self, law: NDArray, variance: float, spread: float) -> None:
        """One Gauss-Newton step for the levels, which may be ``spread`` off the usual ones."""
        divergence = self.slopes() @ law
        n = len(self.times)
        residual = self.rates() + divergence
        felt = (self.slopes(1e-3) @ law - divergence) / 1e-3
        weight = 1 / (2 * pi**0.5 * BLUR * variance)
        if self.periodic:
            # What is conserved on a ring has one level throughout.
            gradient = (
                weight * np.sum(felt * residual) + np.sum(self.level - self.usual) / spread**2
            )
            self.level -= gradient / (weight * np.sum(felt**2) + n / spread**2)
            return
        before = sparse.eye(n - 1, n)
        after = sparse.eye(n - 1, n, 1)
        mean = (before + after) / 2
        rate = sparse.diags(1 / np.diff(self.times)) @ (after - before)
        cross = rate.T @ sparse.diags(felt.sum(1)) @ mean
        normal = felt.shape[1] * rate.T @ rate + mean.T @ sparse.diags((felt**2).sum(1)) @ mean
        gradient = rate.T @ residual.sum(1) + mean.T @ (felt * residual).sum(1)
        normal = weight * (normal + cross + cross.T) + sparse.identity(n) / spread**2
        self.level -= spsolve(
            normal.tocsc(), weight * gradient + (self.level - self.usual) / spread**2
        )

    @property
    def _inside(self) -> slice:
        return slice(None) if self.periodic else slice(1, -1)

    def _blurred(self, values: NDArray) -> NDArray:
        modes = ("nearest", "wrap" if self.periodic else "nearest")
        return ndimage.gaussian_filter(values, BLUR, mode=modes, axes=(0, 1))


def complete(
    windows: list[Window], dx: float, sides: tuple[str, str], given: tuple[int, ...] = ()
) -> tuple[list[Window], Hidden]:
    """The windows with a last field more: the flux that the measured fields explain least."""
    groups = grouped(windows)
    centre, scale = field_scales([w.targets for w in windows])
    chains = [joined(group) for group in groups]
    filled = [fill_gaps(chain.targets, (0, 1), chain.times)[0] for chain in chains]
    scaled = [(u - centre) / scale for u in filled]
    candidates = []
    # What a constant field seems to carry is round-off, which nothing explains.
    moving = [field for field in range(len(centre)) if field not in given]
    for field in [k for k in moving if k not in constant_fields(windows)] or moving:
        fluxes = [
            crossing(u[..., field], c.times, dx, sides)[0]
            for u, c in zip(filled, chains, strict=True)
        ]
        candidates.append((*_trend(scaled, fluxes), field, fluxes))
    size, off, trend, field, fluxes = max(candidates, key=lambda c: c[1] / (c[0] + 1e-300))
    usual = [monomials(u, TREND_DEGREE).mean(1) @ trend for u in scaled]
    if size and "reflect" not in sides:
        # In this time the field's waves cross about a cell.
        time = scale[field] * dx / size
        periodic = "periodic" in sides
        runs = [
            Run(
                np.dstack([u, flux / size]),
                chain.times / time,
                level / size,
                level / size,
                periodic,
            )
            for u, flux, chain, level in zip(scaled, fluxes, chains, usual, strict=True)
        ]
        _fit_levels(runs, off / size)
        fluxes = [flux + size * run.level[:, None] for flux, run in zip(fluxes, runs, strict=True)]
    beyond = np.concatenate(
        [flux.mean(1) - level for flux, level in zip(fluxes, usual, strict=True)]
    )
    uncertainty = max(beyond.std(), LEAST_UNCERTAINTY * size) or 1.0
    middle, spread, weights = (
        tuple(part.tolist()) for part in (centre, scale, np.append(beyond.mean(), trend))
    )
    completed = []
    for group, flux in zip(groups, fluxes, strict=True):
        for window in group:
            values = np.dstack([window.targets, flux[: len(window.times)]])
            completed.append(replace(window, starts=values, targets=values))
            flux = flux[len(window.times) - 1 :]
    return completed, Hidden(field, middle, spread, weights, float(uncertainty))


def _trend(states: list[NDArray], fluxes: list[NDArray]) -> tuple[float, float, NDArray]:
    """Within frames: a flux's spread, what the states leave of that, and their weights."""
    stride = max(sum(flux.size for flux in fluxes) // MOST_VALUES, 1)
    rows = (
        np.dstack([monomials(u[::stride], TREND_DEGREE), f[::stride]])
        for u, f in zip(states, fluxes, strict=True)
    )
    table = np.concatenate(
        [(part - part.mean(1, keepdims=True)).reshape(-1, part.shape[2]) for part in rows]
    )
    weights = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=1e-8)[0]
    return float(table[:, -1].std()), float((table[:, -1] - table[:, :-1] @ weights).std()), weights


def _fit_levels(runs: list[Run], spread: float) -> None:
    for run in runs:
        run.level[:] = run.usual.mean() if run.periodic else run.usual
    some = runs[:: max(sum(run.states[..., 0].size for run in runs) // MOST_VALUES, 1)]
    for number in range(ROUNDS):
        slopes = np.concatenate([np.concatenate(run.slopes()) for run in some])
        rates = np.concatenate([run.rates().ravel() for run in some])
        law = np.linalg.lstsq(slopes.T @ slopes, -slopes.T @ rates, rcond=1e-10)[0]
        for run in some if number < ROUNDS - 3 else runs:
            run.relevel(
                law, np.mean((rates + slopes @ law) ** 2) + 1e-12, max(spread, LEAST_UNCERTAINTY)
            )
