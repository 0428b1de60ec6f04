"""What a forecast reads from the data as it goes: observed ends, given fields and inflows."""

from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.edges import Edges, observed_widths, rim
from fluxlearn.models.rollout import Rollout
from fluxlearn.numerics.speeds import speed_bounds
from fluxlearn.numerics.stepping import TIME_TOLERANCE
from fluxlearn.trajectories import Trajectories, fill_gaps
from fluxlearn.trajectories.spacing import frame_times


def check_reach(blueprint: Blueprint, known: NDArray, times: NDArray) -> None:
    """Refuse ``times`` past the frames that are ``known``, if the law needs values from them."""
    observed = any("observed" in pair for pair in blueprint.sides)
    changing = list(blueprint.changing)
    if observed and len(known) < 2:
        raise ValueError(
            "With boundary='observed' the outermost cells come from X at every frame, so "
            "predict needs trajectories, not states. Their other cells may be NaN after the "
            "first frame."
        )
    if (observed or changing or blueprint.inflows) and times[-1] > known[-1] * (1 + TIME_TOLERANCE):
        cause = "Observed ends and inflows are read at every frame, so here"
        if changing:
            cause = f"The given_fields {changing} changed in training, so"
        raise ValueError(
            f"{cause} a prediction cannot go past the last frame of X, at time {known[-1]:g}; got "
            f"{times[-1]:g}. Pass longer trajectories. What the law predicts may be NaN in them."
        )


def given_edges(
    rollout: Rollout, data: Trajectories, block: NDArray, firsts: NDArray, times: NDArray
) -> Edges | None:
    """The values to impose on the trajectories ``block``, which start from ``firsts``."""
    blueprint = rollout.blueprint
    units = rollout.blueprint.units
    mask = rim(firsts.shape[1:-1], observed_widths(blueprint.sides)).numpy()
    if not (mask.any() or blueprint.given):
        return None
    n_frames = max(map(partial(_frames_needed, blueprint, data, mask), block, times))
    known = np.array([frame_times(data.intervals[number], 0, n_frames) for number in block])
    ends, fields = [], []
    for number, first, clock, wanted in zip(block, firsts, known, times, strict=True):
        frames = data.starts[number].read(0, n_frames)
        frames[0] = first
        read = ~np.isnan(frames[..., blueprint.changing]).all(tuple(range(1, first.ndim)))
        check_reach(blueprint, clock[: np.flatnonzero(read.all(1))[-1] + 1], wanted)
        # The gaps of an end are filled from its own history alone.
        ends.append(fill_gaps(frames[:, mask], (0,), clock)[0])
        given = frames[..., blueprint.given]
        # So are those of a field that never changed in training.
        fixed = np.isin(blueprint.given, blueprint.changing, invert=True)
        given[..., fixed] = fill_gaps(given[..., fixed], (0,), clock)[0]
        fields.append(fill_gaps(given, tuple(range(first.ndim)), clock)[0])
    # A given field that stays as it is needs nothing imposed: it has no rate.
    moves = (np.array(fields) != np.array(fields)[:, :1]).any()
    index = np.flatnonzero(mask | moves)
    if not len(index):
        return None
    values = np.full((len(block), n_frames, len(index), blueprint.n_fields), np.nan)
    values[:, :, mask.flat[index]] = ends
    if moves:
        values[..., blueprint.given] = np.reshape(fields, (*values.shape[:3], -1))
    if blueprint.hidden and mask.any():
        at_ends = _hidden_at_ends(rollout, np.array(ends), np.flatnonzero(mask))
        values[..., -1][:, :, mask.flat[index]] = at_ends
    dtype = torch.float32 if data.single_precision else torch.float64
    clocks = torch.from_numpy(known / units.time)
    return Edges(torch.from_numpy(index), units.to_model(values, dtype), clocks)


def _frames_needed(
    blueprint: Blueprint, data: Trajectories, ends: NDArray, number: int, times: NDArray
) -> int:
    """Those up to the last of the ``times``; or all, if a gap there has to be bridged."""
    trajectory = data.starts[number]
    known = frame_times(data.intervals[number], 0, trajectory.n_frames)
    count = min(int(np.searchsorted(known, times[-1])) + 1, len(known))
    last = trajectory.read(count - 1, count)[0]
    has_gap = np.isnan(last[ends]).any() or np.isnan(last[..., blueprint.given]).any()
    return len(known) if has_gap else count


def given_inflows(
    blueprint: Blueprint, data: Trajectories, block: NDArray, times: NDArray
) -> Edges | None:
    """The rates at which inflows feed the trajectories ``block``."""
    if not blueprint.inflows:
        return None
    known = np.array([frame_times(data.intervals[k], 0, data.starts[k].n_frames) for k in block])
    for clock, wanted in zip(known, times, strict=True):
        check_reach(blueprint, clock, wanted)
    return inflow_rates(blueprint, np.array([data.starts[k].inflows for k in block]), known)


def inflow_rates(blueprint: Blueprint, flows: NDArray, times: NDArray) -> Edges:
    """What ``flows`` add to cells per unit time, in model units.

    Parameters
    ----------
    flows : ndarray of shape (batch, n_frames, n_inflows), as ``Observation.joining`` gives them
    times : ndarray of shape (batch, n_frames), in the user's units
    """
    sensors = blueprint.sensors
    units = blueprint.units
    assert sensors is not None
    # What joined an end cell would be lost if that cell is given.
    places = np.array(sensors.places)[list(sensors.inflows)].clip(1, sensors.n_cells - 2)
    shares = sensors.sample(np.eye(sensors.n_cells), places)
    cells = np.flatnonzero(shares.any(0))
    rates = np.zeros((blueprint.n_fields, *flows.shape[:2], len(cells)))
    rates[sensors.state] = flows @ shares[:, cells] / (units.scale[sensors.state] * units.speed(0))
    return Edges(*map(torch.from_numpy, (cells, rates, times / units.time)))


def with_given(
    blueprint: Blueprint, data: Trajectories, number: int, times: NDArray, readings: NDArray
) -> NDArray:
    """``readings`` at ``times``, with their ``inputs`` just as trajectory ``number`` has them."""
    if not (blueprint.given or blueprint.inflows):
        return readings
    trajectory = data.starts[number]
    known = frame_times(data.intervals[number], 0, trajectory.n_frames)
    place = np.interp(times, known, np.arange(len(known))).round(9)
    given = trajectory.read(0, int(np.ceil(place.max())) + 1)[blueprint.inputs]
    before, after = (given[end(place).astype(int)] for end in (np.floor, np.ceil))
    given = before + (place % 1).reshape(-1, *[1] * (given.ndim - 1)) * (after - before)
    readings = readings.copy()
    readings[blueprint.inputs] = np.where(np.isnan(given), readings[blueprint.inputs], given)
    return readings


def _hidden_at_ends(rollout: Rollout, ends: NDArray, cells: NDArray) -> NDArray:
    """Where all waves come in, the hidden field follows the measured ones. Elsewhere it is NaN.

    ``ends`` is ``(batch, n_frames, n_ends, n_fields)``, and holds it in the first frame.
    """
    hidden = rollout.blueprint.hidden
    units = rollout.blueprint.units
    assert hidden is not None
    first = units.to_model(ends[:, 0]).flatten(1).to(rollout.parity.device)
    with torch.no_grad():
        bounds = speed_bounds(rollout.wave_matrix(first, 0))
    slowest, fastest = (bound.view(len(ends), 1, -1).cpu().numpy() for bound in bounds)
    usual = hidden.usual(ends[..., :-1])
    inward = np.where(cells == 0, slowest > 0, fastest < 0)
    return np.where(inward, usual + ends[:, :1, :, -1] - usual[:, :1], np.nan)
