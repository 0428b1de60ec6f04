"""Strong-stability-preserving time steps, and a march that reads frames off between them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

# The rate of change of a state, and the longest stable step for each member of its batch.
Rate = Callable[..., tuple[Tensor, Tensor]]
# Overwrites the cells of a state that are given from outside, at one time per member.
Impose = Callable[[Tensor, Tensor], Tensor]

# At about a millisecond a step, more than this is hours of waiting, and usually wrong units.
MAX_STEPS = 5_000_000
# No wave of a sound solution grows this many times faster than it began, and than the data's.
RUNAWAY = 100.0
# A frame this share of a step past its end still belongs to it, so round-off costs no extra step.
TIME_TOLERANCE = 1e-6
# A step is too long if a later stage finds waves this many times as fast as it allows.
SPEED_UP = 1.2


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


class Stepper(Protocol):
    """Takes one step after another, each member of the batch at its own pace."""

    def begin(self, u: Tensor) -> Tensor:
        """Start a step from ``u``, and return the longest one that is stable."""

    def take(self, now: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        """The state after that step, and its length: zero where it proved too long."""

    def within(self, member: Tensor, share: Tensor) -> Tensor:
        """The states of these members, in rising order, each at a share of the step just taken."""


class RungeKutta:
    """The ``Stepper`` of ``du/dt = rate(u)``.

    Waves may speed up within a step, as where a given value changes. A ``wary`` stepper then throws
    that step away, and takes a shorter one.
    """

    def __init__(
        self, rate: Rate, method: Integrator, impose: Impose | None = None, wary: bool = False
    ) -> None:
        self.rate = rate
        self.method = method
        self.impose = impose or (lambda state, _: state)
        self.wary = wary
        self.longest: Tensor | None = None

    def begin(self, u: Tensor) -> Tensor:
        self.u, (self.slope, step) = u, self.rate(u)
        return step if self.longest is None else step.minimum(self.longest)

    def increment(self, stage: Tensor, slope: Tensor, step: Tensor) -> Tensor:
        """The change in an Euler step from ``stage``."""
        return per_member(step, stage) * slope

    def take(self, now: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        u = self.u
        method = self.method
        increments = [self.increment(u, self.slope, step)]
        stable = step
        for row in method.stages:
            stage = self.impose(_combine(u, row, increments), now + sum(row) * step)
            slope, allowed = self.rate(stage)
            stable = stable.minimum(allowed)
            increments.append(self.increment(stage, slope, step))
        self.first = increments[0]
        self.change = _combine(method.weights[0] * self.first, method.weights[1:], increments[1:])
        later = self.impose(u + self.change, now + step)
        if not self.wary:
            return later, step
        too_long = step > SPEED_UP * stable
        self.longest = torch.where(too_long, stable.maximum(step / 2), torch.inf)
        return torch.where(per_member(too_long, u) > 0, u, later), step * ~too_long

    def within(self, member: Tensor, share: Tensor) -> Tensor:
        # Second-order dense output that keeps the method's stability (Ketcheson et al., 2017).
        share = per_member(share, self.u)
        blend = torch.lerp(self.first[:, member], self.change[:, member], share)
        return torch.addcmul(self.u[:, member], share, blend)


def per_member(values: Tensor, like: Tensor) -> Tensor:
    """One value for each member, shaped to broadcast against states ``like``."""
    return values.to(like).view(-1, *[1] * (like.ndim - 2))


def march(stepper: Stepper, u: Tensor, times: Tensor, ordinary: float = 0.0) -> Tensor:
    """Step from ``u`` at time zero, and return the states at ``times``.

    Each member of the batch takes its own steps, and no step depends on ``times``. So a frame
    is the same whichever other frames, or other trajectories, are asked for with it.

    Parameters
    ----------
    stepper : Stepper
    u : Tensor of shape (n_fields, batch, *cells)
    times : float64 Tensor of shape (batch, n_frames), non-negative
    ordinary : float
        A member whose step falls ``RUNAWAY`` times below both this and its first has blown up.

    Returns
    -------
    Tensor of shape (n_fields, batch, n_frames, *cells), NaN after a member has blown up.
    """
    frames = u.new_full((len(u), *times.shape, *u.shape[2:]), torch.nan)
    pending = times.clone()
    now = times.new_zeros(len(times))
    active = torch.ones_like(now, dtype=torch.bool)
    shortest = None
    while active.any():
        step = stepper.begin(u)
        if shortest is None:
            shortest = step.clamp(max=ordinary) / RUNAWAY
        # A step that has collapsed, or is NaN, belongs to a state that has blown up.
        active = active & (step > shortest) & (step > pending.amin(1) / (10 * MAX_STEPS))
        u, step = stepper.take(now, torch.where(active, step, 0.0).to(times))
        due = (pending <= (now + step * (1 + TIME_TOLERANCE))[:, None]) & (step > 0)[:, None]
        member, frame = due.nonzero(as_tuple=True)
        if len(member):
            share = (times[member, frame] - now[member]) / step[member]
            frames[:, member, frame] = stepper.within(member, share)
            pending.masked_fill_(due, torch.inf)
            active = active & pending.amin(1).isfinite()
        now = now + step
    return frames


def _combine(start: Tensor, weights: tuple[float, ...], increments: list[Tensor]) -> Tensor:
    for weight, increment in zip(weights, increments, strict=True):
        start = start.add(increment, alpha=weight)
    return start
