"""Runs a fitted rollout on the user's trajectories, block by block."""

from collections import defaultdict
from collections.abc import Iterator
from math import prod

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.forecasting.given import given_edges, given_inflows
from fluxlearn.forecasting.positivity import keep_physical
from fluxlearn.forecasting.solver import solver_for
from fluxlearn.forecasting.watch import Watch
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout
from fluxlearn.numerics.stepping import MAX_STEPS
from fluxlearn.trajectories import Trajectories, Trajectory, fill_gaps
from fluxlearn.trajectories.limits import memory_size

# Cells rolled out together: enough to hide the cost of a call, few enough to stay in cache.
BLOCK_CELLS = 32768
# A block's frames are held beside the output, so long predictions go in smaller blocks.
BLOCK_CELL_FRAMES = 8_000_000
# A prediction may take this share of the memory ...
MEMORY_SHARE = 0.75
# ... counting the float64 copies of one block that are made on its way out.
WORKING_COPIES = 3
# Until a typical wave has crossed this many cells, counting a prediction's steps is not worth it.
SHORT = 5000


def refuse_oversized(data: Trajectories, n_frames: list[int], kept: int = 1) -> None:
    """Raise, before anything is allocated, if the predicted frames could not fit in memory.

    ``kept`` is how many copies of all of them are held at once.
    """
    sizes = [n * prod(start.state_shape) for n, start in zip(n_frames, data.starts, strict=True)]
    per_block = -(-_block_cells(min(n_frames)) // min(prod(start.cells) for start in data.starts))
    size = WORKING_COPIES * 8 * min(sum(sizes), per_block * max(sizes))
    size += kept * sum(sizes) * (4 if data.single_precision and kept == 1 else 8)
    memory = memory_size()
    if size > MEMORY_SHARE * memory:
        advice = (
            "Ask only for the frames you need, with times=."
            if kept
            else "Score shorter trajectories."
        )
        raise ValueError(
            f"The prediction would take {min(size, 10**300) / 1e9:.3g} GB, too much for this "
            f"machine's {memory / 1e9:.3g} GB of memory. {advice}"
        )


def grid_ratios(blueprint: Blueprint, dx: tuple[float, ...]) -> tuple[float, ...]:
    """The spacings ``dx`` over those of the training grid."""
    ratios = tuple(h / length for h, length in zip(dx, blueprint.units.length, strict=True))
    ratios = tuple(1.0 if abs(ratio - 1) < 1e-6 else ratio for ratio in ratios)
    if not is_upwind(blueprint.model) and set(ratios) != {1.0}:
        raise ValueError(
            f"This model is tied to its training grid, dx={blueprint.units.length}, and cannot "
            f"predict at dx={dx}. ConservativeFluxRegressor(flux_model='structured') can."
        )
    return ratios


def forecast(
    rollout: Rollout, data: Trajectories, times: list[NDArray], watch: Watch
) -> Iterator[tuple[int, NDArray]]:
    """Yield each trajectory's index, and its float64 frames ``(n_times, *cells, n_fields)``."""
    blueprint = rollout.blueprint
    units = rollout.blueprint.units
    spacing = grid_ratios(blueprint, data.dx)
    groups = defaultdict(list)
    guarded = blueprint.non_negative if is_upwind(blueprint.model) else ()
    if blueprint.sensors and blueprint.sensors.ranges:
        guarded = tuple(blueprint.sensors.law_fields[field] for field in guarded)
    for number, start in enumerate(data.starts):
        groups[start.cells, len(times[number]), start.n_frames].append(number)
    for (cells, n_times, _), members in groups.items():
        n_blocks = min(-(-len(members) * prod(cells) // _block_cells(n_times)), len(members))
        for block in np.array_split(members, n_blocks):
            firsts = np.array([first_frame(data.starts[i]) for i in block])
            problem = _problem(
                rollout, data, block, firsts, np.array([times[i] for i in block]), spacing
            )
            problem.imaginary = problem.times.new_zeros(len(block))
            with torch.inference_mode():
                refuse_endless(rollout, problem)
                frames = solver_for(rollout, problem)(problem)
            watch.imaginary = max(watch.imaginary, float(problem.imaginary.max()))
            for place, number in enumerate(block):
                first = firsts[place]
                predicted = units.to_user(frames[:, place])
                ends = problem.edges.values[:, place] if problem.edges else None
                hold_constants(blueprint, first, predicted, ends)
                watch.see(first, predicted, times[number], guarded)
                keep_physical(blueprint, first, predicted)
                yield number, predicted


def _block_cells(n_frames: int) -> int:
    return min(BLOCK_CELLS, BLOCK_CELL_FRAMES // max(n_frames, 1) + 1)


def _problem(
    rollout: Rollout,
    data: Trajectories,
    block: NDArray,
    firsts: NDArray,
    times: NDArray,
    spacing: tuple[float, ...],
) -> InitialValueProblem:
    units = rollout.blueprint.units
    dtype = torch.float32 if data.single_precision else torch.float64
    obstacles = rollout.blueprint.obstacles
    # Nothing happens in a solid that is at one state throughout.
    start = units.to_model(obstacles.blank(firsts, units.shift) if obstacles else firsts, dtype)
    problem = InitialValueProblem(start, torch.from_numpy(times / units.time), spacing=spacing)
    problem.edges = given_edges(rollout, data, block, firsts, times)
    problem.inflows = given_inflows(rollout.blueprint, data, block, times)
    return problem.to(rollout.parity.device)


def first_frame(trajectory: Trajectory) -> NDArray:
    """The first frame, with its gaps filled."""
    frame = trajectory.read(0, 1)[0]
    if np.isnan(frame).any():
        frame = fill_gaps(frame, tuple(range(frame.ndim - 1)))[0]
    if np.isnan(frame).any():
        raise ValueError(
            "A field of a first frame in X is all NaN, so there is nothing to start from. Start "
            "at a frame in which every field was observed."
        )
    return frame


def hold_constants(
    blueprint: Blueprint, start: NDArray, frames: NDArray, ends: Tensor | None = None
) -> None:
    """Keep a uniform field as it is, in place, if it never varied within a run in training."""
    units = blueprint.units
    for field in {*blueprint.constants, *np.flatnonzero(np.equal(units.low, units.high))}:
        imposed = [] if ends is None else ends[field][~ends[field].isnan()].unique()
        if len(imposed) < 2 and field not in blueprint.given and np.ptp(start[..., field]) == 0:
            frames[..., field] = start[..., field]


def refuse_endless(rollout: Rollout, problem: InitialValueProblem) -> None:
    """Raise if solving ``problem`` would take more steps than anyone waits for."""
    follows_waves = rollout.blueprint.step is None and "diffusion" not in rollout.terms
    if follows_waves and problem.times.max() / min(problem.spacings) < SHORT:
        return
    n_steps = float((problem.times[:, -1] / rollout.rate(problem)(problem.start)[1]).max())
    if n_steps > MAX_STEPS:
        raise ValueError(
            f"This prediction needs about {n_steps:.1e} substeps, above the limit of "
            f"{MAX_STEPS:,}. Usually times, dt or dx are in other units than the training data's: "
            "check them."
        )
