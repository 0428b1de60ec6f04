"""The batches of one epoch, with the totals that the penalty R holds them to."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.units import Units
from fluxlearn.windows.patches import Sampler
from fluxlearn.windows.stack import Windows

# Whole domains beside each batch of patches, where the penalty R needs their totals.
DOMAINS_PER_BATCH = 2


@dataclass
class Target:
    """What a batch should give.

    Attributes
    ----------
    frames : Tensor of shape (n_fields, batch, n_frames, *cells)
        NaN where it is not scored.
    totals : Tensor of shape (n_fields, batch, n_frames), optional
        The sums that whole domains should keep; NaN after a window's end.
    domains : InitialValueProblem, optional
        Those domains, where the batch itself is of patches.
    """

    frames: Tensor
    totals: Tensor | None = None
    domains: InitialValueProblem | None = None


Batch = tuple[InitialValueProblem, Target]


class Epochs:
    """Calls ``batches`` with the number of the epoch each time it is iterated."""

    def __init__(self, batches: Callable[[int], Iterator[Batch]]) -> None:
        self.batches = batches
        self.count = 0

    def __iter__(self) -> Iterator[Batch]:
        self.count += 1
        return self.batches(self.count - 1)


def aside(sampler: Sampler) -> Sampler:
    """A copy with a stream of its own, so that the penalty R changes no other draw of a fit."""
    other = copy(sampler)
    other.rng = sampler.rng.spawn(1)[0]
    return other


def patch_batch(
    sampler: Sampler, size: int, n_steps: int, ghosts: int, gains: Tensor | None
) -> Batch:
    """Patches, and beside them whole domains if there are ``gains`` for their totals to follow."""
    problem, frames = sampler.patches(size, n_steps, ghosts)
    if gains is None:
        return problem, Target(frames)
    whole, target = domain_batch(
        sampler, *aside(sampler).draw_alike(DOMAINS_PER_BATCH, n_steps), n_steps, gains
    )
    return problem, Target(frames, target.totals, whole)


def domain_batch(
    sampler: Sampler, window: Tensor, first: Tensor, n_steps: int, gains: Tensor | None
) -> Batch:
    """Whole domains from these frames of these windows."""
    problem, frames = sampler.domains(window, first, n_steps)
    if gains is None:
        return problem, Target(frames)
    wanted = first[:, None] + torch.arange(frames.shape[2] + 1)
    last = sampler.windows.n_frames[window, None] - 1
    gained = gains[:, window[:, None], wanted.minimum(last)].masked_fill(wanted > last, torch.nan)
    totals = problem.start.flatten(2).sum(2, keepdim=True) + gained[..., 1:] - gained[..., :1]
    return problem, Target(frames, totals.to(frames))


def expected_gains(windows: Windows, units: Units, boundary_flux: Callable | None) -> Tensor:
    """What each window's sum over cells has gained so far: ``(n_fields, n_windows, n_frames)``.

    It is the inflow of ``boundary_flux`` if there is one, else what the data's own sums gained.
    """
    gains = []
    for window, extent in enumerate(windows.extent.tolist()):
        with_ghosts = [slice(windows.halo - 1, windows.halo + n + 1) for n in extent]
        u = windows.targets[:, window][(slice(None), slice(None), *with_ghosts)]
        inner = [slice(None)] * 2 + [slice(1, -1)] * len(extent)
        inflow = u.new_zeros(u.shape[:2], dtype=torch.float64)
        open_axes = [axis for axis, sides in enumerate(windows.sides) if "periodic" not in sides]
        if open_axes and boundary_flux is None:
            sums = u[tuple(inner)].flatten(2).sum(2, dtype=torch.float64)
            gains.append(sums - sums[:, :1])
            continue
        for axis in open_axes:
            lines = u[(*inner[: 2 + axis], slice(None), *inner[3 + axis :])].movedim(2 + axis, 0)
            for sign, face in ((1, lines[:2].mean(0)), (-1, lines[-2:].mean(0))):
                flux = _true_flux(boundary_flux, face, units, axis)
                inflow += sign * flux.view(*u.shape[:2], -1).sum(2)
        steps = (inflow[:, 1:] + inflow[:, :-1]) / 2 * windows.times[window].diff()
        gains.append(torch.nn.functional.pad(steps.cumsum(1), (1, 0)))
    return torch.stack(gains, dim=1)


def _true_flux(function: Callable | None, face: Tensor, units: Units, axis: int) -> Tensor:
    assert function is not None
    states = units.to_user(face.flatten(1))
    flux = np.asarray(function(states), dtype=np.float64)
    n_axes = len(units.length)
    shape = states.shape if n_axes == 1 else (n_axes, *states.shape)
    if (
        flux.shape not in (shape, shape[:-1] if shape[-1] == 1 else shape)
        or not np.isfinite(flux).all()
    ):
        raise ValueError(
            f"boundary_flux must map states of shape {states.shape} to finite fluxes of shape "
            f"{shape}; got shape {flux.shape}. Leave it out to use the data's own totals."
        )
    flux = flux.reshape(n_axes, *states.shape)[axis] / units.scale / units.speed(axis)
    return torch.from_numpy(flux.T.copy())
