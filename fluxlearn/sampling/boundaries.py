"""What the data says about its boundaries."""

import numpy as np
from numpy.typing import NDArray

from fluxlearn.models.blueprint import OddFields, Sides
from fluxlearn.trajectories import fill_gaps
from fluxlearn.warn import warn

# Across a periodic seam, cells differ by no more than this many times what their neighbours do.
SEAM_TOLERANCE = 2.0
# Differences below this share of a field's spread are nothing happening.
QUIET = 1e-4
# A field is taken to vanish at a wall if it is below this share of its size elsewhere.
VANISHING = 0.25


def find_boundaries(
    windows: list[NDArray], given: Sides, odd: OddFields | None, noise: NDArray
) -> tuple[Sides, OddFields]:
    """The sides of each axis and the fields that are odd at its walls, with no "auto" left."""
    sides = []
    odd_fields: list[tuple[int, ...]] = []
    for axis, pair in enumerate(given):
        if "auto" in pair:
            periodic = pair == ("auto", "auto") and looks_periodic(windows, axis, noise)
            found = "periodic" if periodic else "extrapolate"
            pair = (pair[0].replace("auto", found), pair[1].replace("auto", found))
        sides.append(pair)
        if "reflect" not in pair:
            odd_fields.append(())
        elif odd is None:
            odd_fields.append(vanishing_at_walls(windows, axis, pair))
        else:
            odd_fields.append(odd[axis])
    return tuple(sides), tuple(odd_fields)


def _rms(values: NDArray) -> NDArray:
    return np.sqrt(np.mean(values.reshape(-1, values.shape[-1]) ** 2, axis=0))


def _profiles(windows: list[NDArray], axis: int) -> list[NDArray]:
    """Each window as ``(n_frames, n_cells along axis, n_lines, n_fields)``, without gaps."""
    filled = (
        fill_gaps(w, tuple(range(w.ndim - 1)))[0] if np.isnan(w).any() else w for w in windows
    )
    moved = (np.moveaxis(window, 1 + axis, 1) for window in filled)
    return [window.reshape(*window.shape[:2], -1, window.shape[-1]) for window in moved]


def looks_periodic(windows: list[NDArray], axis: int, noise: NDArray) -> bool:
    """Whether something happens at the ends of ``axis``, and what leaves one enters the other.

    Ends at which nothing happens give no evidence. They count as open, so that waves leave.
    """
    windows = _profiles(windows, axis)
    means = [window.mean(0) for window in windows]
    spread = np.concatenate([mean.reshape(-1, mean.shape[-1]) for mean in means]).std(0) + 1e-300
    n_cells, blur = min(map(len, means)), noise / np.sqrt(min(map(len, windows)))
    # Under noise a slope shows only between blocks of cells.
    block = max(n_cells // 16, 1) if (blur > 10 * QUIET * spread).any() else 1
    slopes = [
        end[:block].mean(0) - end[block : 2 * block].mean(0) for m in means for end in (m, m[::-1])
    ]
    if (_rms(np.concatenate(slopes)) <= QUIET * spread + 2 * blur / np.sqrt(block)).all():
        return False
    seam = _rms(np.concatenate([mean[0] - mean[-1] for mean in means]))
    near = [np.diff(end[:4], axis=0).reshape(-1, len(seam)) for m in means for end in (m, m[::-1])]
    if (seam <= SEAM_TOLERANCE * _rms(np.concatenate(near)) + QUIET * spread).all():
        return True
    # A shock may stand on the seam. Then the totals still tell.
    changes = [(window[-1] - window[0]).reshape(-1, len(seam)) for window in windows]
    gained = sum(abs(change.sum(0)) for change in changes)
    return bool(np.all(gained <= QUIET * sum(abs(change).sum(0) for change in changes)))


def vanishing_at_walls(
    windows: list[NDArray], axis: int, sides: tuple[str, str]
) -> tuple[int, ...]:
    """The fields that are zero at the reflecting sides of ``axis``, as a normal momentum is."""
    means = [window.mean(0) for window in _profiles(windows, axis)]
    steps = [step for step, side in zip((1, -1), sides, strict=True) if side == "reflect"]
    at_wall = np.concatenate([m[::step][0] for m in means for step in steps])
    inside = np.concatenate([m[::step][1] for m in means for step in steps])
    size = _rms(np.concatenate([mean.reshape(-1, mean.shape[-1]) for mean in means]))
    # Close to a wall the wave is small too, so the wall is compared with the cell beside it first.
    still = _rms(inside) <= QUIET * size
    on_wall = _rms(1.5 * at_wall - 0.5 * inside)
    odd = tuple(
        np.flatnonzero(still | (on_wall <= VANISHING * np.minimum(size, 2 * _rms(inside)))).tolist()
    )
    if len(size) > 1 and (len(odd) != 1):
        warn(
            f"It is unclear which fields change sign at the reflecting wall of axis {axis}; going "
            f"by where the data vanishes, these were taken: {list(odd)}. Set odd_fields=.",
        )
    return odd
