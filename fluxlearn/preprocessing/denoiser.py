"""White noise removed from states and trajectories."""

from collections import defaultdict
from math import prod
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.utils import check_random_state

from fluxlearn.estimators.torch_state import torch_defaults
from fluxlearn.preprocessing.transformer import (
    StatelessTransformer,
    TransformerInput,
    check_axes,
    read_input,
)
from fluxlearn.readings.noise import STRIDE, WIDTH, denoise, estimate_noise
from fluxlearn.trajectories import as_array, fill_gaps
from fluxlearn.validation import is_auto

# Frames filtered together at most. The cost grows as their square.
LONGEST_WINDOW = 21
# Windows are shortened until there are this many patches for each value in one.
PATCHES_PER_VALUE = 8
# Fewer patches than this say nothing about what patches look like.
FEWEST_PATCHES = 8
# Noise below this share of a field's spread is what the estimate makes of a clean solution.
NEGLIGIBLE = 2e-3
# No value moves by more than this many noise levels: a larger change would be lost signal.
LARGEST_CHANGE = 4.0


class Denoiser(StatelessTransformer):
    """Removes white noise without smearing shocks.

    Patches in space and time are grouped by likeness, and each group is filtered by its own
    covariance. That is learned from the very data being transformed, so more data gives a cleaner
    result, and clean states pass through a pipeline that was fitted on noisy ones. A trajectory's
    later frames help to clean its first: pass states alone for a true forecast.

    Parameters
    ----------
    noise : "auto", float or array-like of shape (n_fields,), default="auto"
        The standard deviation of the noise, in the units of each field. ``"auto"`` estimates it
        from each ``X`` that is transformed.
    n_axes : {1, 2}, default=1
        Space dimensions.
    field_axis : bool, optional
        Whether the last axis holds fields. Where the number of axes leaves that open, it does by
        default if it has fewer than 8 entries.
    random_state : int, RandomState or None, default=0
    """

    def __init__(
        self,
        noise: Any = "auto",
        *,
        n_axes: int = 1,
        field_axis: bool | None = None,
        random_state: Any = 0,
    ) -> None:
        self.noise = noise
        self.n_axes = n_axes
        self.field_axis = field_axis
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters against ``X``."""
        given, _ = self._read(X)
        self._columns = given.samples.columns
        return self

    def transform(self, X: Any) -> Any:
        """Return the estimate of the clean data.

        Parameters
        ----------
        X : array-like of shape (n, *state) or (n, n_times, *state), or a list of either

        Returns
        -------
        Like ``X``, with NaN in its gaps. A grid of too few cells to learn from is unchanged.
        """
        given, noise = self._read(X, self._columns)
        items = given.read()
        noise = estimate_noise(items) if noise is None else noise
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31 - 1))
        groups = defaultdict(list)
        for item in items:
            groups[min(len(item), LONGEST_WINDOW), item.shape[1:]].append(item)
        with torch_defaults(one_thread=True):
            for group in groups.values():
                _clean_in_place(group, noise, rng)
        return given.rebuild(items)

    def _read(
        self, X: Any, columns: tuple[str, ...] = ()
    ) -> tuple[TransformerInput, NDArray | None]:
        given = read_input(X, check_axes(self.n_axes), self.field_axis, columns=columns)
        if is_auto(self.noise):
            return given, None
        noise = as_array(self.noise, "noise")
        n_fields = given.trajectories[0].n_fields
        if noise.shape not in [(), (n_fields,)] or not (noise >= 0).all():
            raise ValueError(
                f"noise must be 'auto', or a standard deviation >= 0 for all or each of the "
                f"{n_fields} field(s); got {self.noise!r}."
            )
        return given, np.resize(noise, n_fields)


def _clean_in_place(items: list[NDArray], noise: NDArray, rng: np.random.Generator) -> None:
    """Denoise trajectories ``(n_frames, *cells, n_fields)`` that share a grid."""
    values = np.ma.masked_invalid(np.concatenate(items).reshape(-1, len(noise)))
    fields = np.flatnonzero(noise > NEGLIGIBLE * values.std(0).filled(np.inf))
    length = _window_length(items, len(fields))
    if not len(fields) or not length:
        return
    mean = values.mean(0).filled(0)[fields]
    noise = noise[fields]
    # Scaled before the step down to float32, which a large offset would swamp.
    scaled = [(item[..., fields] - mean) / noise for item in items]
    filled = [np.nan_to_num(fill_gaps(item, tuple(range(item.ndim - 1)))[0]) for item in scaled]
    places = [(i, start) for i, item in enumerate(items) for start in _starts(len(item), length)]
    windows = np.array([filled[i][start : start + length] for i, start in places], dtype=np.float32)
    noisy = torch.from_numpy(windows).movedim(-1, 0)
    clean = denoise(noisy, torch.ones(len(fields), dtype=noisy.dtype), rng).movedim(0, -1).numpy()

    totals = [np.zeros_like(item) for item in scaled]
    counts = [np.zeros(len(i)) for i in items]
    for (i, start), window in zip(places, clean, strict=True):
        totals[i][start : start + length] += window
        counts[i][start : start + length] += 1
    for item, before, total, count in zip(items, scaled, totals, counts, strict=True):
        change = (total.T / count).T - before
        item[..., fields] += noise * change.clip(-LARGEST_CHANGE, LARGEST_CHANGE)


def _starts(n_frames: int, length: int) -> list[int]:
    """Windows overlap by half, so that no frame is only ever at the end of one."""
    return [*range(0, n_frames - length, max(length // 2, 1)), n_frames - length]


def _window_length(items: list[NDArray], n_fields: int) -> int:
    """The longest windows of which there are enough to learn from; 0 if even frames are too few."""
    cells = items[0].shape[1:-1]
    widths = [min(WIDTH[len(cells)], n) for n in cells]
    per_window = prod((n - w) // STRIDE[len(cells)] + 1 for n, w in zip(cells, widths, strict=True))
    for length in range(min(LONGEST_WINDOW, *map(len, items)), 0, -1):
        n_patches = per_window * sum(len(_starts(len(item), length)) for item in items)
        if n_patches >= PATCHES_PER_VALUE * length * prod(widths) * n_fields:
            return length
    return int(n_patches >= FEWEST_PATCHES)
