"""Which windows a model is judged on."""

from math import ceil
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fluxlearn.sampling.windows import Windows

# With fewer windows none can be spared, and all serve for both training and judging.
FEWEST_WINDOWS = 8
# Windows in a long stretch. Fewer make a held-out one, if there would not be this many of those.
LONG, FEWEST_HELD = 5, 6
# But two stretches are enough, if in more of them waves would not cross this many cells.
CROSSED = 10


class Split(NamedTuple):
    """Indices of the windows to train on, of those to judge on, and whether they differ."""

    training: Tensor
    held_out: Tensor
    apart: bool


def split(windows: Windows, share: float, rng: np.random.Generator) -> Split:
    """Hold out about ``share`` of the windows, in stretches that share no frame with the rest.

    Where a held-out window and a training one meet, the earlier loses its last frame, in place.
    """
    wanted, order = round(share * len(windows)), torch.arange(len(windows))
    if not wanted or len(windows) < FEWEST_WINDOWS:
        return Split(order, order, False)
    needed = min(ceil(CROSSED / float(windows.times[:, -1].median())), wanted // 2)
    stretches = windows.stretches(min(max(wanted // FEWEST_HELD, needed, 1), LONG))
    held = torch.zeros(len(windows), dtype=torch.bool)
    # Evenly spread, so that every run and every time of day has its share.
    for place in np.arange(rng.random(), len(stretches) * share) / share:
        held[stretches[int(place)]] = True
    for later in (windows.follows & (held != held.roll(1))).nonzero()[:, 0]:
        n_frames = max(int(windows.n_frames[later - 1]) - 1, 2)
        windows.n_frames[later - 1], windows.follows[later] = n_frames, False
        windows.times[later - 1, n_frames:] = windows.times[later - 1, n_frames - 1]
    return Split(order[~held], order[held], True)
