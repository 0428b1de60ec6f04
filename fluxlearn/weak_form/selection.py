"""The few library terms that explain the weak form."""

import numpy as np
import torch
from torch import Tensor

from fluxlearn.weak_form.likelihood import Likelihood

# Subsets carried from one size to the next. Terms are so alike that greedy choice goes astray.
BEAM = 300
# A term has to lower chi-squared by this much, which chance does for one term in 2,000 ...
SIGNIFICANT = 12.0
# ... to remove this share of the misfit, since the errors of a grid repeat from wave to wave ...
PRICE = 0.15
# ... and to change the flux by this share.
RELEVANT = 0.002
# The last term of the library costs this much more than the first, which is simpler.
ORDER_PENALTY = 0.25
# The search ends once this many further terms have not paid.
PATIENCE = 4
# A term whose squared distance from those chosen is below this adds only round-off.
DEPENDENT = 1e-11


def select_terms(fit: Likelihood, complexity: Tensor, most: int, n_axes: int = 1) -> list[int]:
    """Indices of the subset of up to ``most`` terms an axis that is best after a price for each.

    ``complexity`` lies between 0 and 1 for each term.
    """
    # A term acts along one axis, and so on that share of the misfit.
    price, most = PRICE / n_axes, most * n_axes
    floor = (SIGNIFICANT + RELEVANT**2 * max(fit.total, 0)) / price
    size = fit.gram.diag().sqrt() + 1e-300
    gram = fit.gram / size / size[:, None]
    moment = fit.moment / size

    def cost(gains: Tensor, count: Tensor | float) -> Tensor:
        # The part that is put down to noise is an estimate, so the rest may be below zero.
        missed = (fit.total - gains) / floor
        return missed.clamp(min=0).log1p() + missed.clamp(max=0) + price * count

    subsets = torch.zeros(1, 0, dtype=torch.long)
    gains = moment.new_zeros(1)
    best = subsets[0]
    least = float(cost(gains, 0))
    while subsets.shape[1] < min(most, len(moment), len(best) + PATIENCE):
        rows = gram[subsets]
        solved = torch.linalg.solve(
            rows.gather(2, subsets[:, None].expand(-1, rows.shape[1], -1)), rows
        )
        distance = gram.diag() - (rows * solved).sum(1)
        left = moment - (solved * moment[subsets][..., None]).sum(1)
        grown = torch.where(distance > DEPENDENT, gains[:, None] + left**2 / distance, -torch.inf)
        grown = grown.scatter(1, subsets, -torch.inf)
        prices = 1 + ORDER_PENALTY * complexity
        costs = cost(grown, prices[subsets].sum(1, keepdim=True) + prices).flatten()
        costs, order = costs.topk(min(3 * BEAM, int(costs.isfinite().sum())), largest=False)
        if not len(order):
            break
        parent, term = order // len(moment), order % len(moment)
        subsets = torch.cat([subsets[parent], term[:, None]], dim=1).sort(1).values
        first = np.sort(np.unique(subsets.numpy(), axis=0, return_index=True)[1])[:BEAM]
        subsets = subsets[first]
        gains = grown[parent, term][first]
        if costs[0] < least:
            best = subsets[0]
            least = float(costs[0])
    return best.tolist()
