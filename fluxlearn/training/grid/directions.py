"""The few directions in which a law is refined."""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.windows import Windows
from fluxlearn.weak_form.calculus import REACH
from fluxlearn.weak_form.equations import Equations, column_layout, law_columns, unknowns_of
from fluxlearn.weak_form.wide import lively_corner, wide_tests

# The directions of a field, for each field that moves; and the most of all fields together.
PER_FIELD, MOST_DIRECTIONS = 8, 32
# A coefficient may be off by this many times the share that the law leaves unexplained.
DOUBT = 0.5
# The wide equations by which a change of the law is measured.
N_EQUATIONS = 4000


def open_directions(
    rollout: Rollout, factor: Tensor, missed: float, windows: Windows, rng: np.random.Generator
) -> Tensor:
    """Where the law is least sure, as measured by the change that this makes in a forecast.

    Parameters
    ----------
    factor : Tensor of shape (n_fields, n_coefficients, k), a root of the regression's covariance
    missed : the share that the law leaves unexplained, of which that covariance knows nothing

    Returns
    -------
    Tensor of shape (n_fields, n_coefficients, rank)
        Each is a standard deviation long, or zero.
    """
    blueprint = rollout.blueprint
    # Terms are in the user's units, so each is measured against the first feature of the network.
    n_terms = len(blueprint.terms)
    n_features = rollout.linear_parts()["flux"].shape[2]
    n_moving = max(len(blueprint.moving), 1)
    rank = max(min(PER_FIELD * n_moving, MOST_DIRECTIONS // n_moving), 1)
    directions = factor.new_zeros(*factor.shape[:2], rank)
    for field, effects in enumerate(_effects(rollout, windows, rng)):
        sizes = effects.diag().sqrt().clamp(min=1e-300)
        doubt = torch.full_like(sizes, DOUBT * missed)
        for first in range(0, blueprint.n_axes * n_features, n_features):
            terms = slice(first, first + n_terms)
            doubt[terms] *= sizes[terms.stop] / sizes[terms]
        root = torch.cat([factor[field], doubt.diag()[:, factor[field].any(1)]], dim=1)
        values, vectors = torch.linalg.eigh(root.T @ effects @ root)
        kept = vectors[:, values > 1e-8 * values.sum()][:, -rank:]
        directions[field, :, : kept.shape[1]] = root @ kept
    return directions


def _effects(rollout: Rollout, windows: Windows, rng: np.random.Generator) -> list[Tensor]:
    """For each field, the Gram matrix of what its coefficients add to its rate of change."""
    size, tests, _ = wide_tests(windows)
    window = torch.from_numpy(rng.integers(len(windows), size=max(N_EQUATIONS // len(tests), 2)))
    frame = torch.from_numpy(rng.integers(windows.n_frames[window].numpy()))
    corner = torch.cat([lively_corner(windows, int(k), size, rng) for k in window])
    around = [n + 2 * REACH for n in size]
    u = windows.cut(windows.starts, window, frame[:, None], corner - REACH, around).double()
    once = u.new_ones(len(window), 1, 1)
    columns = law_columns(rollout, u, u, corner + windows.origin[window], once, once)

    layout = column_layout(rollout)
    equations = Equations((columns.flatten(3) @ tests).flatten(1), None, layout)
    own = unknowns_of(layout).index(*rollout.linear_parts())
    rows = [equations.columns[equations.of_field(field)[own]] for field in range(len(u))]
    return [part @ part.T for part in rows]
