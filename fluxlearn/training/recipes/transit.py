"""A scalar flux from sensors so far apart that straight lines between them say nothing.

What passes one sensor arrives at the next after a delay. So every other sensor is imposed on the
grid, the law carries its readings to the ones between, and a few numbers are fitted to bring them
there on time: the wave speed at some states, the viscosity, and with a source each reach's inflow.
"""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.optimize import least_squares
from torch import Tensor

from fluxlearn.models.edges import Edges
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.source import Source
from fluxlearn.models.structured import StructuredFlux
from fluxlearn.sampling.patches import whole_stretch
from fluxlearn.sampling.trials import solve_all, spread_sample
from fluxlearn.sampling.windows import Windows
from fluxlearn.weak_form.posterior import Posterior

# Windows in a stretch, and cells times frames in all stretches, which sets the time.
LENGTH, MOST_VALUES = 8, 80_000
# The share of each stretch that passes before waves count as having arrived.
SPIN_UP = 0.15
# The quantiles of the readings at which the wave speed is free; it is straight between them.
KNOTS = (0.02, 0.15, 0.35, 0.65, 0.95)
# The most places at which an inflow is free, and the most rollouts that fit the numbers.
MOST_INFLOWS, MOST_STEPS = 6, 8
# Speeds at neighbouring knots differ by about the first speed, worth this share of the misfit.
SMOOTHNESS = 0.002
# Residuals are alike over about the frames of one window, so that many count as one.
ALIKE = 20


class Transit:
    """The misfit at each sensor of what the law brings there from its neighbours."""

    def __init__(self, rollout: Rollout, windows: Windows) -> None:
        self.rollout, self.windows = rollout, windows
        stretches, frames = windows.stretches(LENGTH), int(windows.n_frames.max())
        longest = max(map(len, stretches))
        stretches = [s for s in stretches if 2 * len(s) > longest]
        self.problems, self.wanted, self.series = [], [], []
        for stretch in spread_sample(windows, stretches, MOST_VALUES // (longest * frames)):
            problem, readings = whole_stretch(windows, stretch)
            lines, times = windows.whole(stretch, windows.starts)
            self.series.append((lines[0, 0][:, list(windows.sensors)].numpy(), times[0].numpy()))
            ends = set(problem.edges.index.tolist() if problem.edges else [])
            for half in (windows.sensors[::2], windows.sensors[1::2]):
                given = torch.tensor(sorted(ends | set(half)))
                edges = Edges(given, lines[..., given], times)
                wanted = readings[0, 0].index_fill(1, given, torch.nan)[:, list(windows.sensors)]
                wanted[: int(SPIN_UP * len(wanted)) + 1] = torch.nan
                self.problems.append(replace(problem, edges=edges))
                self.wanted.append(wanted.numpy())

    def misfit(self) -> NDArray:
        """Without a source, less each sensor's mean: that is its offset."""
        made = solve_all(self.rollout, self.problems)
        brought = [frames[0][:, list(self.windows.sensors)].numpy() for frames in made]
        gaps = np.ma.masked_invalid(np.concatenate(self.wanted))
        gaps = gaps - np.nan_to_num(np.concatenate(brought), nan=10).clip(-100, 100)
        return (gaps if "source" in self.rollout.terms else gaps - gaps.mean(0)).compressed()

    def best_speed(self) -> float:
        """The one speed at which neighbours' readings are most alike, in cells per unit time."""
        gaps, span = np.diff(self.windows.sensors), min(t[-1] for _, t in self.series)
        frame = self.windows.typical_interval()
        delays = np.geomspace(frame / 4, max(span / 3, frame), 60)
        speeds, likeness = np.concatenate([gaps.mean() / delays, -gaps.mean() / delays]), 0.0
        for u, t in self.series:
            for gap, left, right in zip(gaps, u.T[:-1], u.T[1:], strict=True):
                carried = np.interp(t - gap / speeds[:, None], t, left, np.nan, np.nan)
                likeness -= np.ma.masked_invalid(carried - right).var(1).filled(np.inf)
        return float(speeds[np.argmax(likeness)])


@torch.no_grad()
def fit_transit(rollout: Rollout, windows: Windows, posterior: Posterior) -> Posterior | None:
    """Refit ``rollout`` by transit, and return its posterior; or leave it if that is no better."""
    transit, flux = Transit(rollout, windows), rollout.model
    assert isinstance(flux, StructuredFlux)
    before, weights = transit.misfit(), {k: v.clone() for k, v in rollout.state_dict().items()}
    if not len(before):
        return None
    speed = transit.best_speed()
    # Numbers of order one: speeds in units of the first, and so the viscosity and the inflows.
    blocks = {"flux": abs(speed) * _speed_basis(flux, windows)}
    if "source" in rollout.terms:
        blocks["source"] = abs(speed) * _inflow_basis(rollout, windows)
    sizes, parts = [basis.shape[1] for basis in blocks.values()], rollout.linear_parts()
    spreading = parts.get("diffusion", flux.viscosity)

    def misfit(numbers: NDArray) -> NDArray:
        *values, viscosity = torch.from_numpy(numbers).split([*sizes, spreading.numel()])
        for (name, basis), value in zip(blocks.items(), values, strict=True):
            parts[name].copy_((basis @ value).view_as(parts[name]))
        spreading.copy_(abs(speed) * viscosity.view_as(spreading))
        kinks = np.diff(numbers[: sizes[0]]) * np.sqrt(SMOOTHNESS * before.size * first_error)
        return np.concatenate([transit.misfit(), kinks])

    start = np.zeros(sum(sizes) + spreading.numel())
    start[: sizes[0]], start[sum(sizes) :], first_error = np.sign(speed), 0.2, 0.0
    first_error = float(np.mean(misfit(start) ** 2))
    low = np.where(np.arange(len(start)) < sum(sizes), -10.0, 0.0)
    found = least_squares(
        lambda x: misfit(x - 1),
        start + 1,
        bounds=(low + 1, 11),
        diff_step=0.02,
        ftol=0.003,
        max_nfev=MOST_STEPS,
        method="dogbox",
    )
    error = np.mean(misfit(found.x - 1)[: len(before)] ** 2)
    if error >= np.mean(before**2):
        rollout.load_state_dict(weights)
        return None
    covariance = np.linalg.inv(found.jac.T @ found.jac / (ALIKE * error) + np.eye(len(start)))
    roots = torch.from_numpy(np.linalg.cholesky(covariance)).split([*sizes, spreading.numel()])
    factor = posterior.factor.new_zeros(1, len(posterior.columns), len(start))
    for (name, basis), root in zip(blocks.items(), roots, strict=False):
        factor[0, posterior.columns[name]] = basis @ root
    share = min(float(np.sqrt(error / np.nanvar(np.concatenate(transit.wanted)))), 1.0)
    return Posterior(posterior.columns, factor, factor, share, "transit")


def _speed_basis(flux: StructuredFlux, windows: Windows) -> Tensor:
    """For each knot, the coefficients of a flux whose speed is one there and zero at the others."""
    readings = windows.measured[..., [windows.halo + cell for cell in windows.sensors]].numpy()
    knots = np.quantile(readings, KNOTS) + 1e-3 * np.arange(len(KNOTS))
    states = np.linspace(float(flux.box[0]), float(flux.box[1]), 801)
    features = flux.features(torch.from_numpy(states)[None].to(flux.box)).cpu().numpy()
    slopes, between = np.diff(features).T / np.diff(states)[:, None], (states[1:] + states[:-1]) / 2
    hats = np.array([np.interp(between, knots, row) for row in np.eye(len(knots))]).T
    ridge = 1e-4 * np.diag(np.arange(len(features)) > 0)
    return torch.from_numpy(np.linalg.solve(slopes.T @ slopes + ridge, slopes.T @ hats))


def _inflow_basis(rollout: Rollout, windows: Windows) -> Tensor:
    """For each reach, or group of reaches, the coefficients of an even inflow of one in all."""
    source, n = rollout.terms["source"], rollout.blueprint.cells[0]
    assert isinstance(source, Source)
    n_hats, first = len(source.local.right), len(source.basis) - len(source.local)
    bounds = np.array(windows.sensors)[:: -(-(len(windows.sensors) - 1) // MOST_INFLOWS)]
    reach = np.searchsorted(bounds[1:-1], np.linspace(0, n - 1, n_hats))
    inflows = np.eye(len(bounds) - 1)[reach] / np.diff(bounds)
    return torch.from_numpy(np.pad(inflows, [(first, len(source.local) - n_hats), (0, 0)]))
