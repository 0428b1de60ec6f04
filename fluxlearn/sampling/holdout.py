"""Which windows a model is judged on."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fluxlearn.sampling.windows import Windows

# With fewer windows none can be spared, and all serve for both training and judging.
FEWEST_WINDOWS = 8
# Windows in a long stretch.
LONG = 5


class Split(NamedTuple):
    """Indices of the windows to train on, of those to judge on, and whether they differ."""

    training: Tensor
    held_out: Tensor
    apart: bool


def split(windows: Windows, share: float, rng: np.random.Generator) -> Split:
    """Hold out about ``share`` of the windows, in stretches that share no frame with the rest.

    Short runs are held out whole. In a long run, the windows on either side of a held-out stretch
    begin or end with one of its frames, and so belong to neither part.
    """
    wanted, order = round(share * len(windows)), torch.arange(len(windows))
    if not wanted or len(windows) < FEWEST_WINDOWS:
        return Split(order, order, False)
    stretches = windows.stretches(min(LONG, wanted))
    held = torch.zeros(len(windows), dtype=torch.bool)
    for number in rng.permutation(len(stretches)):
        if held.sum() < wanted:
            held[stretches[number]] = True
    touching = (held.roll(1) & windows.follows) | (held & windows.follows).roll(-1)
    return Split(order[~held & ~touching], order[held], True)
