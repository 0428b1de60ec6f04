"""Steps of a system that are checked, and taken again at first order where they went wrong.

This is the a posteriori limiting of Clain, Diot and Loubère (2011). The scheme cannot know what a
pressure is. It sees a field turn negative, and wave speeds stop being real or run away.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from fluxlearn.models.base import AxisOperator
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.scheme import UpwindScheme
from fluxlearn.numerics.speeds import GROWTH, NEGLIGIBLE, fastest_speed
from fluxlearn.numerics.stepping import Impose, Integrator, Rate, RungeKutta, per_member
from fluxlearn.numerics.waves import imaginary_speed


class Inspection(NamedTuple):
    """What an inspection finds in a state.

    Attributes
    ----------
    flaws : (batch, *cells), the fields that are negative, plus one if speeds are complex or
        the state is outside the law's box
    crossings : (batch, *cells), the cells that its fastest wave crosses in unit time
    imaginary : (batch,), the largest imaginary part of those crossings
    """

    flaws: Tensor
    crossings: Tensor
    imaginary: Tensor

    @property
    def fastest(self) -> Tensor:
        """The most ``crossings`` of each member."""
        return self.crossings.flatten(1).amax(1)


def floors(blueprint: Blueprint, slack: float = NEGLIGIBLE) -> list[float]:
    """For each field, the value in model units below which it has a flaw."""
    units = blueprint.units
    guarded = blueprint.non_negative
    zeros = (-shift / scale for shift, scale in zip(units.shift, units.scale, strict=True))
    return [zero - slack if k in guarded else -torch.inf for k, zero in enumerate(zeros)]


def waves_follow_flux(blueprint: Blueprint) -> bool:
    """Whether the wave speeds are the eigenvalues of the flux model's Jacobian alone."""
    return not (blueprint.unconserved or blueprint.heterogeneous)


class Fallback:
    """Inspects the steps of one problem."""

    def __init__(
        self, model: UpwindScheme, blueprint: Blueprint, problem: InitialValueProblem
    ) -> None:
        like = problem.start
        self.problem = problem
        self.exact = model.exact_gradients
        self.laws = [model.extended_law(axis, like) for axis in range(blueprint.n_axes)]
        self.slack = max(NEGLIGIBLE, 8 * torch.finfo(like.dtype).eps)
        self.box = model.box.to(like)
        self.floors = like.new_tensor(floors(blueprint, self.slack))[:, None]
        self.moving = model.moving
        self.sees_complex = waves_follow_flux(blueprint)
        self.found = self.inspect(like)
        self.began_real = self.found.imaginary == 0

    def inspect(self, u: Tensor) -> Inspection:
        """Along all axes. Outside the box the law is frozen, and its speeds are no flaw."""
        with torch.set_grad_enabled(self.exact and torch.is_grad_enabled()):
            states = u.flatten(1)
            speeds = []
            imaginary = []
            for law, h in zip(self.laws, self.problem.spacings, strict=True):
                jacobian = law(states)[1][self.moving][:, self.moving]
                speeds.append(fastest_speed(jacobian) / h)
                imaginary.append(imaginary_speed(jacobian.detach(), self.slack) / h)
            crossings = torch.stack(speeds).amax(0).view(u.shape[1:])
        outside = ((states < self.box[0]) | (states > self.box[1])).any(0).view(u.shape[1:])
        worst = torch.stack(imaginary).amax(0).view_as(outside) * (~outside & self.sees_complex)
        flaws = (~(states >= self.floors)).sum(0).view_as(outside) + ((worst > 0) | outside)
        return Inspection(flaws, crossings, worst.flatten(1).amax(1))

    def attempt(
        self, take: Callable[[Tensor | None], Tensor], before: Inspection, stable: Tensor
    ) -> tuple[Tensor, Inspection]:
        """``take(troubled)`` until it harms no cell beyond the troubled ones.

        ``stable`` is the longest step that the state allowed ``before``.
        """
        troubled = None
        while True:
            u = take(troubled)
            found = self.inspect(u)
            calm = found.crossings <= GROWTH * per_member(before.fastest.maximum(1 / stable), u)
            harmed = ((found.flaws > before.flaws) | ~calm) & (per_member(stable, u) > 0)
            if not (harmed if troubled is None else harmed & ~troubled).any():
                return u, found
            troubled = harmed if troubled is None else harmed | troubled

    def record(self, found: Inspection) -> None:
        """Note in the problem how complex the speeds of a state have become."""
        if (record := self.problem.imaginary) is not None:
            share = found.imaginary / found.fastest.detach() * self.began_real
            record.copy_(torch.fmax(record, share.to(record)))


class GuardedRungeKutta(RungeKutta):
    """Every stage and frame is a mean of Euler steps, so it is enough to check those."""

    def __init__(
        self, rate: Rate, method: Integrator, impose: Impose | None, fallback: Fallback
    ) -> None:
        super().__init__(rate, method, impose, wary=True)
        self.fallback = fallback

    def begin(self, u: Tensor) -> Tensor:
        self.before = self.fallback.inspect(u)
        self.fallback.record(self.before)
        return super().begin(u)

    def increment(self, stage: Tensor, slope: Tensor, step: Tensor) -> Tensor:
        def take(troubled: Tensor | None) -> Tensor:
            change = slope if troubled is None else self.rate(stage, troubled)[0]
            return stage + per_member(step, stage) * change

        return self.fallback.attempt(take, self.before, step)[0] - stage


class LaxWendroff:
    """The ``Stepper`` of a flux alone: one evaluation along each axis in turn.

    The axes swap places at every step, which keeps the second order (Strang 1968). A frame is a
    shorter step from the same state, and so is as sound as any other state.

    The waves are known only once a step is taken. So each step is as long as those of the last
    allow, and is thrown away if one of its own crossed more than a cell.
    """

    def __init__(
        self,
        sweeps: list[AxisOperator],
        courant: float,
        longest: float,
        impose: Impose | None,
        fallback: Fallback,
    ) -> None:
        self.sweeps = sweeps[::-1]
        self.courant = courant
        self.longest = longest
        self.impose = impose
        self.fallback = fallback
        self.found = fallback.found
        self.crossings = self.found.fastest

    def begin(self, u: Tensor) -> Tensor:
        self.u, self.before = u, self.found
        self.sweeps = self.sweeps[::-1]
        self.fallback.record(self.before)
        return (self.courant / self.crossings).clamp(max=self.longest)

    def take(self, now: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        self.now = now
        self.step = step
        u, found, crossings = self._after(step)
        kept = crossings * step <= 1
        # What a step that was far too long finds, even NaN, says only that it was too long.
        self.crossings = torch.fmin(crossings, GROWTH / step.to(crossings))
        pairs = zip(found, self.before, strict=True)
        self.found = Inspection(*(_choose(kept, new, old) for new, old in pairs))
        return torch.where(per_member(kept, u) > 0, u, self.u), step * kept

    def within(self, member: Tensor, share: Tensor) -> Tensor:
        # The whole batch goes together: first each member's first frame, then its second.
        rank = torch.arange(len(member), device=member.device) - torch.searchsorted(member, member)
        frames = self.u[:, member]
        for k in range(int(rank.max()) + 1):
            chosen = member[rank == k]
            shares = torch.zeros_like(self.step).index_put((chosen,), share[rank == k])
            frames[:, rank == k] = self._after(shares * self.step)[0][:, chosen]
        return frames

    def _after(self, step: Tensor) -> tuple[Tensor, Inspection, Tensor]:
        """The state, its findings, and the cells that the fastest wave crossed in unit time."""
        crossings: list[Tensor] = []

        def take(troubled: Tensor | None) -> Tensor:
            u = self.u
            h = per_member(step, self.u)
            crossings.clear()
            for sweep in self.sweeps:
                divergence, crossed = sweep(u, troubled, h)
                assert crossed is not None
                crossings.append(crossed)
                u = u - h * divergence
            return self.impose(u, self.now + step) if self.impose else u

        u, found = self.fallback.attempt(take, self.before, self.step)
        return u, found, torch.stack(crossings).amax(0)


def _choose(members: Tensor, chosen: Tensor, others: Tensor) -> Tensor:
    return torch.where(members.view(-1, *[1] * (chosen.ndim - 1)), chosen, others)
