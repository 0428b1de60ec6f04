"""Strong-stability-preserving time steps, and a march that reads frames off between them."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

# The rate of change of a state, and the longest stable step for each member of its batch.
Rate = Callable[[Tensor], tuple[Tensor, Tensor]]
# Overwrites the cells of a state that are given from outside, at one time per member.
Impose = Callable[[Tensor, Tensor], Tensor]

# At about a millisecond a step, more than this is hours of waiting, and usually wrong units.
MAX_STEPS = 5_000_000
# No wave of a sound solution grows this many times faster than it began, and than the data's.
RUNAWAY = 100.0
# A frame this share of a step past its end still belongs to it, so round-off costs no extra step.
TIME_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Integrator:
    """An explicit Runge-Kutta method.

    Attributes
    ----------
    stages : rows of the Butcher matrix, after the first
    weights : the Butcher weights
    courant : Courant number at which it runs a limited upwind scheme safely
    """

    stages: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    courant: float


INTEGRATORS = {
    "tvd_rk3": Integrator(((1.0,), (0.25, 0.25)), (1 / 6, 1 / 6, 2 / 3), courant=0.9),
    "tvd_rk2": Integrator(((1.0,),), (0.5, 0.5), courant=0.5),
    "euler": Integrator((), (1.0,), courant=0.2),
}


def march(
    rate: Rate,
    u: Tensor,
    times: Tensor,
    method: Integrator,
    impose: Impose | None = None,
    ordinary: float = 0.0,
) -> Tensor:
    """Integrate ``du/dt = rate(u)`` from time zero, and return the states at ``times``.

    Each member of the batch takes its own steps, and no step depends on ``times``. So a frame
    is the same whichever other frames, or other trajectories, are asked for with it.

    Parameters
    ----------
    rate : callable
    u : Tensor of shape (n_fields, batch, *cells)
    times : float64 Tensor of shape (batch, n_frames), non-negative
    method : Integrator
    impose : callable, optional
    ordinary : float
        A member whose step falls ``RUNAWAY`` times below both this and its first has blown up.

    Returns
    -------
    Tensor of shape (n_fields, batch, n_frames, *cells), NaN after a member has blown up.
    """
    frames = u.new_full((len(u), *times.shape, *u.shape[2:]), torch.nan)
    column = (-1,) + (1,) * (u.ndim - 2)
    impose = impose or (lambda state, _: state)
    pending = times.clone()
    now = times.new_zeros(len(times))
    end = times.amax(1)
    active = torch.ones_like(now, dtype=torch.bool)
    shortest = None
    while active.any():
        slope, step = rate(u)
        if shortest is None:
            shortest = torch.maximum(step.clamp(max=ordinary) / RUNAWAY, end / (10 * MAX_STEPS))
        # A step that has collapsed, or is NaN, belongs to a state that has blown up.
        active &= step > shortest
        step = torch.where(active, step, 0.0).to(times)
        h = step.to(u).view(column)
        increments = [h * slope]
        for row in method.stages:
            stage = impose(_combine(u, row, increments), now + sum(row) * step)
            increments.append(h * rate(stage)[0])
        change = _combine(method.weights[0] * increments[0], method.weights[1:], increments[1:])

        due = (pending <= (now + step * (1 + TIME_TOLERANCE))[:, None]) & active[:, None]
        member, frame = due.nonzero(as_tuple=True)
        if len(member):
            share = ((times[member, frame] - now[member]) / step[member]).to(u).view(column)
            # Second-order dense output that keeps the method's stability (Ketcheson et al., 2017).
            blend = torch.lerp(increments[0][:, member], change[:, member], share)
            frames[:, member, frame] = torch.addcmul(u[:, member], share, blend)
            pending.masked_fill_(due, torch.inf)
            active &= pending.amin(1).isfinite()
        now = now + step
        u = impose(u + change, now)
    return frames


def _combine(start: Tensor, weights: tuple[float, ...], increments: list[Tensor]) -> Tensor:
    for weight, increment in zip(weights, increments, strict=True):
        start = start.add(increment, alpha=weight)
    return start
