"""How ``y``, the frames after the first, joins ``X``."""

from dataclasses import replace
from math import prod

from fluxlearn.trajectories.samples import Samples
from fluxlearn.trajectories.trajectory import Trajectory


def holds_trajectories(samples: Samples, futures: Samples | None) -> bool:
    """Whether ``X`` holds trajectories and not states, going by the shape of ``y``."""
    if futures is None:
        return True
    if futures.rank > 1:
        return futures.rank == samples.rank
    # A flat y is one frame shorter than a trajectory, and a whole number of states long.
    return samples.rank > 1 and futures.shapes[0][0] < prod(samples.shapes[0])


def join(starts: list[Trajectory], futures: Samples, timed: bool) -> list[Trajectory]:
    """Each item of ``y`` behind the first frame of its item of ``X``."""
    if len(futures.items) != len(starts):
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {len(starts)} and {len(futures.items)}."
        )
    targets = []
    for start, (source, index), shape in zip(starts, futures.items, futures.shapes, strict=True):
        if len(shape) == 1 and shape[0] % prod(start.state_shape) == 0:
            source, index = source[index].reshape(-1, *start.state_shape), ()
        target = replace(start, source=source, index=index, first=start)
        if target.state_shape != start.state_shape or (timed and target.n_frames != start.n_frames):
            frames = start.n_frames - 1 if timed else "n_steps"
            raise ValueError(
                "y holds the frames after the first, as in U[:, 1:]. Expected items of shape "
                f"({frames}, {', '.join(map(str, start.state_shape))}), or flat; got {shape}. "
                "One frame after each state is U[:, 1:2], not U[:, 1]."
            )
        targets.append(target)
    return targets
