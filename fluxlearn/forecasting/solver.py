"""Chooses between the compiled path and torch."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout

Solver = Callable[[InitialValueProblem], Tensor]

# What each rollout was last packed from, and into. Packing takes as long as a short prediction.
_last_packed: WeakKeyDictionary[Rollout, tuple[Any, Any]] = WeakKeyDictionary()


def is_compiled(rollout: Rollout) -> bool:
    """Whether ``rollout`` takes the compiled path. numba is loaded only when it is first needed."""
    if not is_upwind(rollout.blueprint.model) or rollout.parity.device.type != "cpu":
        return False
    from fluxlearn.compiled.packing import can_pack

    return can_pack(rollout)


def solver_for(rollout: Rollout, like: InitialValueProblem) -> Solver:
    """Solves whole domains on the grid of ``like``, without gradients, with the present weights."""
    if is_compiled(rollout) and like.origin is None:
        from fluxlearn.compiled.run import run

        return partial(run, _packed(rollout, like))

    @torch.no_grad()
    def solve(problem: InitialValueProblem) -> Tensor:
        return rollout(problem.to(rollout.parity.device)).to(problem.start.device)

    return solve


def _packed(rollout: Rollout, like: InitialValueProblem) -> Any:
    from fluxlearn.compiled.packing import pack

    weights = [values.numpy().tobytes() for values in rollout.state_dict().values()]
    key = (rollout.blueprint, like.start.shape[2:], like.spacings, weights)
    known, packed = _last_packed.get(rollout, (None, None))
    if known != key:
        packed = pack(rollout, like)
        _last_packed[rollout] = key, packed
    return packed


def solve_all(rollout: Rollout, problems: list[InitialValueProblem]) -> list[Tensor]:
    """The frames ``(n_fields, n_frames, *cells)`` of problems of one member, first frame too."""
    groups = defaultdict(list)
    frames: dict[int, Tensor] = {}
    for number, problem in enumerate(problems):
        groups[problem.start.shape, problem.times.shape, problem.origin is None].append(number)
    for members in groups.values():
        batch = InitialValueProblem.joined([problems[number] for number in members])
        solved = solver_for(rollout, batch)(batch)
        solved = torch.cat([batch.start[:, :, None].to(solved), solved], dim=2).double()
        frames |= dict(zip(members, solved.unbind(1), strict=True))
    return [frames[number] for number in range(len(problems))]
