"""Moves a system's flux, within what the data allows, until its wave speeds are real.

Data covers a thin part of state space, and pins the Jacobian only along it. Where eigenvalues
turn complex the equation is ill-posed, and a long rollout grows ripples however good the fit.
"""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.scheme import UpwindScheme

N_STATES, CANDIDATES = 256, 8192
# States are also tried this many standard deviations of the data away from it.
JITTER = 0.1
# Speeds should be this far from meeting, in squared shares of the fastest.
MARGIN = 0.003
# Log-likelihood worth giving up for each state, per margin by which it falls short.
PRICE = 1.0
ITERATIONS = 40


def probe_states(values: Tensor, rng: np.random.Generator) -> Tensor:
    """States ``(n_fields, n)`` spread evenly over where ``values`` has any, and a little around."""
    states = values.flatten(1)
    states = states[:, rng.integers(states.shape[1], size=CANDIDATES)].double()
    chosen, distance = [0], torch.full((CANDIDATES,), torch.inf)
    for _ in range(N_STATES - 1):
        distance = distance.minimum((states - states[:, chosen[-1], None]).square().sum(0))
        chosen.append(int(distance.argmax()))
    states = torch.cat([states[:, chosen], states[:, : N_STATES // 2]], dim=1)
    return torch.cat(
        [states, states + JITTER * torch.from_numpy(rng.standard_normal(states.shape))], 1
    )


def realness(jacobian: Tensor) -> Tensor:
    """Positive where the eigenvalues are real and distinct, negative where some are complex.

    It is the least eigenvalue of the Hankel matrix of the traces of powers (Hermite's criterion).
    Unlike the eigenvalues themselves, it has a gradient where two of them meet.
    """
    n, matrix = len(jacobian), jacobian.movedim(-1, 0)
    identity = torch.eye(n, dtype=matrix.dtype, device=matrix.device)
    speed = torch.linalg.eigvals(matrix.detach().nan_to_num(0, 0, 0)).abs().amax(1)
    matrix = matrix - identity * matrix.diagonal(0, 1, 2).mean(1)[:, None, None]
    matrix = matrix / (speed + speed.median() + 1e-12)[:, None, None] * 2
    power, traces = identity.expand_as(matrix), []
    for _ in range(2 * n - 1):
        traces.append(power.diagonal(0, 1, 2).mean(1))
        power = power @ matrix
    return torch.linalg.eigvalsh(torch.stack(traces, dim=1).unfold(1, n, 1))[:, 0]


def make_hyperbolic(
    flux: UpwindScheme, factor: Tensor, states: Tensor, given: tuple[int, ...] = ()
) -> None:
    """Change the coefficients of ``flux`` by ``factor @ z``, for a short ``z`` that does it.

    ``factor`` is ``(n_fields, n_axes * n_features, size)``, a square root of their covariance.
    """
    start = flux.coefficients.detach().clone()
    n_axes, n_fields, _ = start.shape
    moving = [field for field in range(n_fields) if field not in given]
    states = torch.clamp(states.to(start), *flux.box)
    z = start.new_zeros(n_fields, factor.shape[-1], 1, requires_grad=True)

    def coefficients() -> Tensor:
        return start + (factor.to(start) @ z).view(n_fields, n_axes, -1).transpose(0, 1)

    def cost() -> Tensor:
        optimizer.zero_grad()
        jacobians = (flux.law(axis, states)(states)[1] for axis in coefficients())
        real = torch.cat([realness(jacobian[moving][:, moving]) for jacobian in jacobians])
        shortfall = (1 - real / MARGIN).clamp(min=0)
        total = z.square().sum() / 2 + PRICE * ((1 + shortfall**2).sqrt() - 1).sum()
        total.backward()
        return total

    if len(moving) > 1:
        optimizer = torch.optim.LBFGS(
            [z], max_iter=ITERATIONS, tolerance_change=0.01, line_search_fn="strong_wolfe"
        )
        with torch.enable_grad():
            optimizer.step(cost)
        with torch.no_grad():
            flux.coefficients.copy_(coefficients())
