"""Grid-scale perturbations of the starts of patches, from which a network learns to be stable.

Data never shows what becomes of such a perturbation, so a network is free to amplify one, and
over hundreds of steps it does. Aiming at the clean frames from a perturbed start teaches it to
damp them.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

# Perturbations are differences of white noise. First ones teach smearing, and third ones damp
# too little.
ORDER = 2
# The standard deviation of such differences: the root of 1 + 4 + 1.
SPREAD = 6**0.5
# They span this many powers of ten, since they have to be damped while they are still small.
DECADES = 2
# The other patches stay clean, and keep the network accurate.
PERTURBED_SHARE = 0.5


def perturbed(patches: Tensor, ghosts: int, size: float, rng: np.random.Generator) -> Tensor:
    """``patches`` of shape ``(n_fields, batch, *cells)``, perturbed by at most about ``size``.

    The rim of ``ghosts`` cells and the total of each patch stay as they are.
    """
    n_fields, batch, *cells = patches.shape
    sizes = size * 10 ** (-DECADES * rng.random(batch)) * (rng.random(batch) < PERTURBED_SHARE)
    sizes = sizes.reshape(batch, *[1] * len(cells)) / SPREAD
    for axis in range(len(cells)):
        margins = [ghosts + ORDER * (other == axis) for other in range(len(cells))]
        shape = [n - ghosts - margin for n, margin in zip(cells, margins, strict=True)]
        if min(shape) > 0:
            noise = torch.from_numpy(sizes * rng.standard_normal((n_fields, batch, *shape)))
            noise = functional.pad(noise, [m for m in reversed(margins) for _ in range(2)])
            patches = patches + noise.diff(ORDER, dim=2 + axis).to(patches)
    return patches
