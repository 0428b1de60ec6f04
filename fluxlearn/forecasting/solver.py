"""Chooses between the compiled path and torch."""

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
