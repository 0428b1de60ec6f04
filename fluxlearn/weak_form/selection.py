"""The few library terms that explain the weak form."""

import torch
from torch import Tensor

from fluxlearn.weak_form.likelihood import Likelihood

MOST_TERMS = 6
# Subsets carried from one size to the next. Terms are so alike that greedy choice goes astray.
BEAM = 300
# A term has to lower chi-squared by this much, which chance does for one term in 20,000 ...
SIGNIFICANT = 16.0
# ... and to change the flux by this share, more than the data's own discretisation does.
RELEVANT = 0.003
# Of subsets that fit equally well, the one with terms earlier in the library is simpler.
ORDER_PENALTY = 4.0
# A term whose squared distance from those chosen is below this adds only round-off.
DEPENDENT = 1e-11


def select_terms(fit: Likelihood, complexity: Tensor, most: int = MOST_TERMS) -> list[int]:
    """Indices of the subset whose fit is best after a price for each term.

    ``complexity`` lies between 0 and 1 for each term.
    """
    size = fit.gram.diag().sqrt() + 1e-300
    gram, moment = fit.gram / size / size[:, None], fit.moment / size
    subsets, gains = torch.zeros(1, 0, dtype=torch.long), moment.new_zeros(1)
    best = [(0.0, subsets[0])]
    for _ in range(min(most, len(moment))):
        rows = gram[subsets]
        solved = torch.linalg.solve(
            rows.gather(2, subsets[:, None].expand(-1, rows.shape[1], -1)), rows
        )
        distance = gram.diag() - (rows * solved).sum(1)
        left = moment - (solved * moment[subsets][..., None]).sum(1)
        grown = torch.where(distance > DEPENDENT, gains[:, None] + left**2 / distance, -torch.inf)
        grown = grown.scatter(1, subsets, -torch.inf)
        merit = grown - ORDER_PENALTY * (complexity[subsets].sum(1, keepdim=True) + complexity)
        found: dict[tuple[int, ...], float] = {}
        for index in merit.flatten().argsort(descending=True, stable=True)[: 3 * BEAM].tolist():
            parent, term = divmod(index, len(moment))
            if len(found) < BEAM and grown[parent, term].isfinite():
                found.setdefault(
                    tuple(sorted([*subsets[parent].tolist(), term])), float(grown[parent, term])
                )
        if not found:
            break
        subsets, gains = torch.tensor(list(found)), moment.new_tensor(list(found.values()))
        best.append((float(gains[0]), subsets[0]))
    price = max(SIGNIFICANT, RELEVANT**2 * best[-1][0])
    return max(best, key=lambda pair: pair[0] - price * len(pair[1]))[1].tolist()
