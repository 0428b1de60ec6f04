"""What the data says about its boundaries."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fluxlearn.readings.solver_faults import repeated_cells
from fluxlearn.trajectories import fill_gaps
from fluxlearn.validation import OddFields, Sides
from fluxlearn.warn import warn

# Across a periodic seam, cells differ by no more than this many times what their neighbours do.
SEAM_TOLERANCE = 2.0
# Differences below this share of a field's spread are nothing happening.
QUIET = 1e-4
# A field is taken to vanish at a wall if it is below this share of its size elsewhere.
VANISHING = 0.25
# The cells beside an end that tell a wall, and the share of a field's spread that must move there.
WALL_CELLS, ACTIVE = 6, 0.02
# Round a disc, a flow's square is half as large at the faces that stop it as at the others.
STOPPED = 0.8


def find_boundaries(
    windows: list[NDArray],
    asked: Sides,
    odd: OddFields | None,
    noise: NDArray,
    solid: NDArray | None = None,
    given: tuple[int, ...] = (),
) -> tuple[Sides, OddFields]:
    """The sides of each axis and the fields that are odd at its walls, with no "auto" left."""
    moving = [field for field in range(len(noise)) if field not in given]
    if given:
        windows = [window[..., moving] for window in windows]
        noise = noise[moving]
    sides = []
    odd_fields: list[tuple[int, ...]] = []
    for axis, pair in enumerate(asked):
        if "auto" in pair:
            pair = _recognise(windows, axis, pair, noise)
        if count := repeated_cells(windows, axis):
            warn(
                f"The last {count} cells of axis {axis} are exact copies of the first {count}, as "
                "the ghost cells round a ring are. With them the ring does not close. Drop them, "
                f"with X[:, :, {':, ' * axis}{count // 2}:{count // 2 - count}], in fit and in "
                "predict."
            )
        elif "periodic" in pair:
            _warn_of_repeated_end(windows, axis, noise)
        sides.append(pair)
        if "reflect" not in pair and solid is None:
            odd_fields.append(())
        elif odd is not None:
            odd_fields.append(odd[axis])
        elif solid is None or ("reflect" in pair and not _faces(solid, axis).any()):
            odd_fields.append(tuple(moving[k] for k in vanishing_at_walls(windows, axis, pair)))
        else:
            odd_fields.append(tuple(moving[k] for k in _stopped_by(solid, windows, axis)))
    if solid is not None and len(moving) > 1 and not all(odd_fields):
        raise ValueError(
            "obstacles need a field that changes sign at their faces, as a momentum does, along "
            "each axis. The data shows none: name them, as in odd_fields=[[1], [2]]."
        )
    return tuple(sides), tuple(odd_fields)


def _faces(solid: NDArray, axis: int) -> NDArray:
    """The open cells that have a solid neighbour along ``axis``."""
    return ndimage.maximum_filter1d(solid, 3, axis) & ~solid


def _stopped_by(solid: NDArray, windows: list[NDArray], axis: int) -> tuple[int, ...]:
    """The field that is weakest at the faces across ``axis``, beside its size along the others."""
    across = _faces(solid, axis)
    along = _faces(solid, 1 - axis)
    if not across.any():
        return ()
    facing, passing = (
        np.nanmean([np.nanmean(w[:, cells] ** 2, axis=(0, 1)) for w in windows], axis=0)
        for cells in (across, along if along.any() else ~solid)
    )
    ratios = (facing + 1e-300) / (passing + 1e-300)
    return (int(ratios.argmin()),) if len(ratios) > 1 and ratios.min() < STOPPED else ()


def keeps_totals(windows: list[NDArray], noise: NDArray) -> bool:
    """Whether no field gains anything over a window, beyond its noise."""
    changes = [(p[-1] - p[0]).reshape(-1, len(noise)) for p in _profiles(windows, 0)]
    gained = sum(abs(change.sum(0)) - 2 * noise * len(change) ** 0.5 for change in changes)
    return bool(np.all(gained <= QUIET * sum(abs(change).sum(0) for change in changes)))


def sides_without_flux(
    windows: list[NDArray], given: tuple[str, str], noise: NDArray
) -> tuple[str, str]:
    """The sides of a line on which no field shows a wall: there, totals and moving ends do."""
    if given == ("auto", "auto"):
        if looks_periodic(windows, 0, noise, by_totals=False):
            return "periodic", "periodic"
        ends = np.concatenate(
            [p[:, [0, -1]] - p[:, [0, -1]].mean(0) for p in _profiles(windows, 0)]
        )
        spread = np.nanstd(np.concatenate([window[-1] for window in windows]), axis=0)
        if (_rms(ends) ** 2 - noise**2 > (ACTIVE * spread) ** 2).any() and keeps_totals(
            windows, noise
        ):
            return "reflect", "reflect"
    low, high = ("extrapolate" if side == "auto" else side for side in given)
    return low, high


def _recognise(
    windows: list[NDArray], axis: int, pair: tuple[str, str], noise: NDArray
) -> tuple[str, str]:
    if pair == ("auto", "auto") and looks_periodic(windows, axis, noise):
        return "periodic", "periodic"
    profiles = _profiles(windows, axis)
    low, high = (
        side
        if side != "auto"
        else "reflect"
        if _is_wall([p[:, ::step] for p in profiles], noise)
        else "extrapolate"
        for side, step in zip(pair, (1, -1), strict=True)
    )
    return low, high


def _is_wall(profiles: list[NDArray], noise: NDArray) -> bool:
    """Whether waves reach the low end, and there one field vanishes while another does not."""
    if min(profile.shape[1] for profile in profiles) < 2 * WALL_CELLS:
        return False
    # Means over a few frames lose noise, and the kinks of passing shocks.
    spans = [
        p[k : k + WALL_CELLS, :WALL_CELLS] for p in profiles for k in range(0, len(p), WALL_CELLS)
    ]
    near = np.concatenate([span.mean(0) for span in spans], axis=1)
    blur = noise**2 * np.mean([1 / len(span) for span in spans])
    spread = np.concatenate([p[-1].reshape(-1, len(noise)) for p in profiles]).std(0)
    at_wall = _rms(1.5 * near[0] - 0.5 * near[1]) ** 2 - 2.5 * blur
    inside = _rms(near[-1]) ** 2 - blur
    vanishes = (at_wall < VANISHING**2 * inside) & (inside > blur + (ACTIVE * spread) ** 2)
    swings = np.concatenate([(p[:, 0] - p[:, 0].mean(0)).reshape(-1, len(noise)) for p in profiles])
    moves = _rms(swings) ** 2 - noise**2 > (ACTIVE * spread) ** 2
    return bool(vanishes.any() and (moves & ~vanishes).any())


def _warn_of_repeated_end(windows: list[NDArray], axis: int, noise: NDArray) -> None:
    means = [profile.mean(0) for profile in _profiles(windows, axis)]
    if len(means) > 3 and len({mean.shape for mean in means}) == 1:
        # Two sensors' fixed offsets may agree by chance.
        means = list(means - np.mean(means, axis=0))
    blur = 2 * noise**2 * np.mean([1 / len(window) for window in windows])
    seam, first, last, mirror = (
        _rms(np.concatenate([mean[a] - mean[b] for mean in means])) ** 2 - blur
        for a, b in ((0, -1), (0, 1), (-1, -2), (1, -2))
    )
    beside = np.minimum(first, last)
    # A state that is symmetric about the seam has equal ends too, and equal cells beside them.
    telling = (beside > blur) & (mirror > beside)
    if telling.any() and (seam < VANISHING**2 * beside)[telling].all():
        warn(
            f"The first and the last cell of the periodic axis {axis} hold the same values: the "
            "end point is repeated, as numpy.linspace leaves it. Read so, the ring is one cell too "
            f"long, and waves go round too slowly. Drop it, with X[:, :, {':, ' * axis}:-1], in "
            "fit and in predict."
        )


def _rms(values: NDArray) -> NDArray:
    return np.sqrt(np.mean(values.reshape(-1, values.shape[-1]) ** 2, axis=0))


def _profiles(windows: list[NDArray], axis: int) -> list[NDArray]:
    """Each window as ``(n_frames, n_cells along axis, n_lines, n_fields)``, without gaps."""
    return [_profile(window, axis) for window in windows]


def _profile(window: NDArray, axis: int) -> NDArray:
    def as_lines(values: NDArray) -> NDArray:
        moved = np.moveaxis(values, 1 + axis, 1)
        return moved.reshape(*moved.shape[:2], -1, moved.shape[-1])

    gaps = np.isnan(window)
    if not gaps.any():
        return as_lines(window)
    lines = as_lines(fill_gaps(window, tuple(range(window.ndim - 1)))[0])
    # An end that never read was filled level, which would hide both a wall and a ring's seam.
    unread: NDArray = np.all(as_lines(gaps)[:, [0, -1]], axis=0)
    with_both_ends = ~unread.any((0, 2))
    if with_both_ends.any():
        return lines[:, :, with_both_ends]
    if lines.shape[1] < WALL_CELLS:
        return lines
    # No line has both ends, so the slope beside each is carried on.
    continued = 2 * lines[:, [1, -2]] - lines[:, [2, -3]]
    lines[:, [0, -1]] = np.where(unread, continued, lines[:, [0, -1]])
    return lines


def looks_periodic(
    windows: list[NDArray], axis: int, noise: NDArray, by_totals: bool = True
) -> bool:
    """Whether something happens at the ends of ``axis``, and what leaves one enters the other.

    Ends at which nothing happens give no evidence. They count as open, so that waves leave.
    """
    windows = _profiles(windows, axis)
    means = [window.mean(0) for window in windows]
    spread = np.concatenate([mean.reshape(-1, mean.shape[-1]) for mean in means]).std(0) + 1e-300
    n_cells = min(map(len, means))
    blur = noise / np.sqrt(min(map(len, windows)))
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
    return by_totals and keeps_totals(windows, 0 * noise)


def vanishing_at_walls(
    windows: list[NDArray], axis: int, sides: tuple[str, str]
) -> tuple[int, ...]:
    """The fields that are zero at the reflecting sides of ``axis``, as a normal momentum is."""
    means = [window.mean(0) for window in _profiles(windows, axis)]
    steps = [step for step, side in zip((1, -1), sides, strict=True) if side == "reflect"]
    at_wall = np.concatenate([m[::step][0] for m in means for step in steps])
    inside = np.concatenate([m[::step][1] for m in means for step in steps])
    size = _rms(np.concatenate([mean.reshape(-1, mean.shape[-1]) for mean in means]))
    if len(size) == 1 and min(mean.min() for mean in means) > -VANISHING * size[0]:
        # A density also vanishes at a wall that it flows away from, but it has no sign to change.
        return ()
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
