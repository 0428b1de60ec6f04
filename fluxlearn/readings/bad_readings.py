"""Readings that no wave could have made: fill values, dropouts, spikes and dead sensors.

One rule tells them from shocks, contacts, thin pulses and dry beds: whatever is physical came from
somewhere. Each function takes one field of one window, ``(n_frames, *cells)`` with NaN in gaps.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

# A reading is doubted only beyond this many noise levels, plus this share of its field's spread.
NOISE_LEVELS, SPREAD_SHARE = 7.0, 0.1
# A spike stands this many times the local difference between cells out from its neighbours.
SHARPNESS = 5.0
# A pulse may fall to this share of its height from one frame to the next, as it crosses a face.
FADING = 0.25
# Cells per frame up to which a thin pulse is followed, in one and in two dimensions, at the least.
PULSE_REACH = {1: 12, 2: 4}
# A fill value lies this many times the range of all other readings away from them, and a
# conventional one the inverse of that.
FAR = 3.0
# What loggers and formats write for "no reading"; anything larger than the last counts too.
CONVENTIONAL = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 32767, 32768, 65535, 99999, 1e19)


def is_conventional(values: NDArray) -> NDArray:
    """Where values are such as -999 or 1e20."""
    size = abs(values)
    # In single precision, so that 999.9 is known however it was stored.
    stored = size.clip(max=CONVENTIONAL[-1]).astype(np.float32)
    return np.isin(stored, np.array(CONVENTIONAL, dtype=np.float32))


def fill_values(readings: NDArray, low: float = np.nan, high: float = np.nan) -> NDArray:
    """Where values such as -999 lie far from all other readings, and from ``low`` to ``high``."""
    found = is_conventional(readings)
    if found.any():
        others = np.append(readings[~found], [low, high])
        low, high = np.fmin.reduce(others), np.fmax.reduce(others)
        far = np.maximum(low - readings, readings - high) > (high - low or abs(high)) / FAR
        # However large a river is, -999 is none of its discharges.
        found &= far | ((readings < 0) & (low >= 0))
    return found


def resolution(u: NDArray) -> float:
    """The least change from one frame to the next: the step to which readings are rounded."""
    steps = abs(np.diff(u, axis=0))
    return float(steps[steps > 0].min()) if (steps > 0).any() else 0.0


def far_values(readings: NDArray) -> list[float]:
    """The few exact values, among one field's readings, that lie far from all the others."""
    values, counts = np.unique(readings[~np.isnan(readings)], return_counts=True)
    # The most fill values on each side; the others have to be many more, to have a range.
    most = 3
    conventional = fill_values(values)
    found = values[conventional].tolist()
    values, counts = values[~conventional], counts[~conventional]
    if len(values) < 10 * most:
        return found
    span = values[-1 - most] - values[most]
    for side in (slice(None), slice(None, None, -1)):
        ends = values[side][: most + 1]
        repeats = counts[side][:most]
        far = np.where(is_conventional(ends[:-1]), 1 / FAR, FAR) * span
        apart = np.flatnonzero((abs(np.diff(ends)) > far) & ((repeats > 1) | (far < span)))
        found += ends[: apart[-1] + 1].tolist() if len(apart) else []
    return found


def out_of_nowhere(u: NDArray, value: float, tolerance: float, reach: int) -> NDArray:
    """The stretches of exactly ``value`` that appear, or vanish, with nothing like it nearby.

    An empty road or a dry bed spreads from its own edge, by at most ``reach`` cells a frame.
    """
    equal = u == value
    if not (equal[1:] != equal[:-1]).any():
        return np.zeros_like(equal)
    labels, n = ndimage.label(equal, np.ones((3,) * u.ndim))
    near = (1, *[2 * reach + 1] * (u.ndim - 1))
    alike = ndimage.maximum_filter(~equal & (abs(u - value) <= tolerance), near)
    # What touches an end, or another such stretch, may have come from there.
    touching = ndimage.maximum_filter(equal, near, mode="constant", cval=True)

    def sudden(now: slice, before: slice, excused: NDArray) -> NDArray:
        arrives = equal[now] & ~equal[before] & ~np.isnan(u[before])
        votes = np.where(excused[before], -1.0, 1.0)[arrives]
        return np.bincount(labels[now][arrives], votes, n + 1)

    forward = (slice(1, None), slice(-1))
    backward = (slice(-1), slice(1, None))
    votes = sudden(*forward, alike) + sudden(*backward, alike)
    # Where many of them are dropouts, they are no excuse for one another.
    if (votes > 0).sum() > max(n / 2, 3):
        found = (votes >= 0)[labels] & equal
    else:
        # A thin gap may close between two frames, but not a wide one.
        born, gone = (sudden(a, b, alike | touching) for a, b in (forward, backward))
        found = ((born > 0) | (gone > 2 * reach))[labels] & equal
    # A few may line up by chance, but if nearly all do, they are a thin pulse.
    pulse = found.any() and _travels(u - local_median(u), found, reach)[found].mean() > 0.9
    return found & (not pulse)


def dead_sensors(u: NDArray, tolerance: float) -> NDArray:
    """Readings that never change, while the cells on both sides change in most frames."""
    lively = ((np.diff(u, axis=0) != 0).mean(0) > 0.5) & (np.ptp(u, axis=0) > tolerance / 2)
    dead = (np.ptp(u, axis=0) == 0) & (u.shape[1] > 2)
    dead[1:-1] &= lively[:-2] & lively[2:]
    dead[[0, -1]] &= lively[[1, -2]] & lively[[-1, 0]]
    # A node between two waves stays level with its neighbours.
    return np.broadcast_to(dead & ((abs(u - local_median(u)) > tolerance).sum(0) > 2), u.shape)


def spikes(u: NDArray, tolerance: float, reach: int, wild: NDArray) -> NDArray:
    """Readings that stand out alone and do not travel. ``wild`` marks values that no wave has."""
    smooth = local_median(u)
    height = u - smooth
    sharp = impulses(u, height, tolerance)
    if not sharp.any():
        return sharp
    # A wave that has just been born, or has just come in at an end, is broad two frames on.
    near = (5, *[2 * min(reach, 3) + 1] * (u.ndim - 1))
    modes = ["nearest", *["wrap"] * (u.ndim - 1)]
    highest, lowest = (s * ndimage.maximum_filter(s * smooth, near, mode=modes) for s in (1, -1))
    alone = sharp & (np.maximum(u - highest, lowest - u) > abs(height) / 2)
    # A thin peak of an ordinary value is real if its mass is there in the next frames too.
    alone &= wild | (_brief_mass(u, reach) * height > height**2 / 2)
    # In the first and the last frame, what is in an outermost cell may be a wave on its way in.
    for axis in range(1, u.ndim):
        corners = (slice(None, None, max(len(u) - 1, 1)), slice(None, None, u.shape[axis] - 1))
        np.moveaxis(alone, axis, 1)[corners] &= np.moveaxis(wild, axis, 1)[corners]
    return alone & ~_travels(height, alone, reach)


def _brief_mass(u: NDArray, reach: int) -> NDArray:
    """What the cells within ``reach`` hold beyond the straight line through the nearest frames."""
    box = (1, *[2 * reach + 1] * (u.ndim - 1))
    mass = ndimage.uniform_filter(u, box, mode="constant") * np.prod(box)
    if len(u) < 3:
        return mass - mass[::-1]
    bends = np.diff(mass, 2, axis=0)
    return np.concatenate([bends[:1], -bends / 2, bends[-1:]])


def _travels(height: NDArray, mask: NDArray, reach: int) -> NDArray:
    """Which peaks of ``mask`` lie on a straight track of three."""
    places = np.argwhere(mask)
    n_axes = mask.ndim - 1
    travels = np.zeros_like(mask)
    if not len(places):
        return travels
    own = height[mask]
    wide = (1, *[3] * n_axes)
    reach = max(reach, PULSE_REACH[n_axes])
    rising, falling = (ndimage.maximum_filter(s * height, wide, mode="wrap") for s in (1, -1))
    velocities = np.array(list(product(range(-reach, reach + 1), repeat=n_axes)))

    def seen(frames: int) -> NDArray:
        frame = places[:, :1] + frames
        cell = places[:, None, 1:] + frames * velocities
        at = (frame.clip(0, len(mask) - 1), *np.moveaxis(cell % mask.shape[1:], -1, 0))
        found = np.where(own[:, None] > 0, rising[at], falling[at]) > FADING * abs(own[:, None])
        return found & (frame >= 0) & (frame < len(mask)) & (own[:, None] != 0)

    far_before, before, after, far_after = map(seen, (-2, -1, 1, 2))
    track = before & (after | far_before) | after & far_after if len(mask) > 2 else before | after
    travels[mask] = track.any(1)
    return travels


def local_median(u: NDArray) -> NDArray:
    """Of five cells in a line, along each axis in turn. It leaves a monotone front as it is."""
    for axis in range(1, u.ndim):
        n = u.shape[axis]
        padded = np.moveaxis(u.take(_mirrored(np.arange(-2, n + 2), n), axis), axis, -1)
        a, b, c, d, e = (padded[..., k : k + n] for k in range(5))
        low = np.maximum(np.minimum(a, b), np.minimum(d, e))
        high = np.minimum(np.maximum(a, b), np.maximum(d, e))
        u = np.moveaxis(c.clip(np.minimum(low, high), np.maximum(low, high)), -1, axis)
    return u


def impulses(u: NDArray, height: NDArray, tolerance: float) -> NDArray:
    """Where the ``height`` above the local median is far beyond the steps between cells nearby."""
    found = abs(height) > tolerance
    places = np.nonzero(found)
    steps = []
    if not len(places[0]):
        return found
    frames = (places[0] + np.arange(-1, 2)[:, None, None]).clip(0, len(u) - 1)
    for axis, n in enumerate(u.shape[1:], 1):
        cells = _mirrored(places[axis] + np.arange(-5, 6)[:, None], n)
        lines = u[(frames, *places[1:axis], cells, *places[axis + 1 :])]
        steps.append(np.median(abs(np.diff(lines, axis=1)), axis=1).max(0))
    found[places] = abs(height[places]) > SHARPNESS * np.max(steps, axis=0)
    return found


def _mirrored(cells: NDArray, n: int) -> NDArray:
    return (n - 1 - abs(n - 1 - abs(cells))).clip(0)
