"""The training sample as dense tensors in model units."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.models.units import Units
from fluxlearn.numerics.ghost import ghost_cells
from fluxlearn.readings.noise import NEGLIGIBLE_NOISE, denoise
from fluxlearn.readings.sample import Window
from fluxlearn.readings.sensors import interpolation
from fluxlearn.trajectories import fill_gaps

# States that stand for all, and a stride that does not fall into step with the cells or the frames.
N_STATES, PRIME = 8192, 2_147_483_647

# Cells read on each side of a patch, for fourth-order face values.
REACH = 2


@dataclass
class Windows:
    """Many a ``Window``, padded to one shape and surrounded by ghost cells.

    Attributes
    ----------
    starts, targets : float32 Tensor of shape (n_fields, n_windows, n_frames, *cells)
        What rollouts start from and aim at: gaps filled, and noise removed if that was asked.
    measured : Tensor like ``targets``
        The targets with their noise.
    uncertainty : Tensor like ``targets``, or None without gaps
        Zero where a target was observed, else a bound on the error of its filled value.
    times : float64 Tensor of shape (n_windows, n_frames)
        From zero; the last time repeats over the padding.
    n_frames : Tensor of shape (n_windows,)
    extent, origin : Tensor of shape (n_windows, n_axes)
        The cells of each window, and where they begin in their trajectory.
    sides : the boundaries of the windows; where a grid was cropped they are observed
    follows : bool Tensor of shape (n_windows,)
        Whether a window begins with the last frame of the one before it.
    sensors : the only cells that were ever read, if some never were; in one dimension
    halo : ghost cells on every side
    recorrupted : pair of Tensors like ``targets``, or None without noise
        Added to ``measured`` and ``starts``, and subtracted, they give a recorrupted pair:
        two copies of the data whose noise is independent.
    given : the fields that the law reads but does not move
    """

    starts: Tensor
    targets: Tensor
    measured: Tensor
    uncertainty: Tensor | None
    times: Tensor
    n_frames: Tensor
    extent: Tensor
    origin: Tensor
    sides: tuple[tuple[str, str], ...]
    follows: Tensor
    sensors: tuple[int, ...] = ()
    halo: int = 0
    recorrupted: tuple[Tensor, Tensor] | None = None
    given: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.times)

    def typical_interval(self) -> float:
        """The median time between frames."""
        intervals = self.times.diff()
        return float(np.median(intervals[intervals > 0].numpy()))

    def some_states(self) -> Tensor:
        """``(n_fields, n)``: states from all over the windows, in float64."""
        states = self.starts.flatten(1)
        return states[:, torch.arange(N_STATES) * PRIME % states.shape[1]].double()

    def free_cells(self) -> tuple[Tensor, Tensor]:
        """Bounds ``(n_windows, n_axes)`` of the cells that a model has to predict."""
        observed = torch.tensor(
            [[side == "observed" for side in pair] for pair in self.sides]
        ).long()
        return observed[:, 0].expand_as(self.extent), self.extent - observed[:, 1]

    def cut(
        self, values: Tensor, window: Tensor, frames: Tensor, corner: Tensor, size: list[int]
    ) -> Tensor:
        """Cut ``(n_fields, n, k, *size)`` out of one of the tensors.

        ``frames`` is ``(n, k)``, and ``window`` is the same or ``(n,)``. ``corner`` is
        ``(n, n_axes)``, negative within the halo.
        """
        for axis, width in enumerate(size):
            values = values.unfold(3 + axis, width, 1)
        place: list[Tensor] = list((corner + self.halo).T[..., None])
        index: tuple[slice | Tensor, ...] = (
            slice(None),
            window.view(len(frames), -1),
            frames,
            *place,
        )
        return values[index]

    def stretches(self, longest: int, among: Tensor | None = None) -> list[list[int]]:
        """All windows, or those ``among``, in chains of up to ``longest`` that follow on."""
        chains: list[list[int]] = []
        follows = self.follows.tolist()
        for window in range(len(self)) if among is None else sorted(among.tolist()):
            goes_on = chains and follows[window] and chains[-1][-1] == window - 1
            if goes_on and len(chains[-1]) < longest:
                chains[-1].append(window)
            else:
                chains.append([window])
        return chains

    def chain(self, stretch: list[int]) -> tuple[Tensor, Tensor, Tensor]:
        """For each frame of a stretch: its window, its number there, and its time."""
        frames = [torch.arange(int(k != stretch[0]), int(self.n_frames[k])) for k in stretch]
        window = torch.tensor(stretch).repeat_interleave(torch.tensor(list(map(len, frames))))
        durations = self.times[stretch, -1]
        earlier = (durations.cumsum(0) - durations)[window - stretch[0]]
        return window, torch.cat(frames), earlier + self.times[window, torch.cat(frames)]

    def through(
        self, stretch: list[int], corner: Tensor, size: list[int], values: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """A block of ``measured`` through a stretch, ``(n_fields, 1, k, *size)``, and its times."""
        values = self.measured if values is None else values
        window, frames, times = self.chain(stretch)
        return self.cut(values, window[None], frames[None], corner, size), times[None]

    def whole(self, stretch: list[int], values: Tensor) -> tuple[Tensor, Tensor]:
        """``through`` for all cells of the stretch, without the halo."""
        extent = self.extent[stretch[0]].tolist()
        return self.through(stretch, self.extent.new_zeros(1, len(extent)), extent, values)

    def sensor_spacing(self) -> float:
        """The mean number of cells from one sensor to the next."""
        return float(np.diff(self.sensors).mean()) if self.sensors else 1.0

    def between_sensors(self, values: Tensor, first: int) -> Tensor:
        """``values`` interpolated between the sensors; their last axis begins at ``first``."""
        if not self.sensors:
            return values
        n = int(self.extent[0, 0])
        cells = first + np.arange(values.shape[-1])
        inside = [cell for cell in self.sensors if cells[0] <= cell <= cells[-1]]
        if "periodic" in self.sides[0] and len(inside) == len(self.sensors):
            lines = interpolation(np.array(inside), n, True)[:, cells % n]
        else:
            lines = interpolation(np.array(inside) - first, len(cells), False)
        return values[..., torch.tensor(inside) - first] @ torch.tensor(lines).to(values)

    def with_halo(self, halo: int, parity: Tensor) -> "Windows":
        """These windows inside ``halo`` ghost cells; ``parity`` is ``(n_axes, n_fields)``."""

        def pad(values: Tensor) -> Tensor:
            padded = values.new_zeros(*values.shape[:3], *(n + 2 * halo for n in values.shape[3:]))
            for extent in self.extent.unique(dim=0):
                alike: tuple[slice | Tensor, ...] = (
                    slice(None),
                    (self.extent == extent).all(1),
                    slice(None),
                )
                block = values[(*alike, *map(slice, extent.tolist()))]
                for axis, sides in enumerate(self.sides):
                    block = ghost_cells(block, 3 + axis, (halo, halo), sides, parity[axis])
                padded[(*alike, *map(slice, block.shape[3:]))] = block
            return padded

        starts = pad(self.starts)
        targets = starts if self.targets is self.starts else pad(self.targets)
        measured = targets if self.measured is self.targets else pad(self.measured)
        uncertainty = None if self.uncertainty is None else pad(self.uncertainty).abs()
        recorrupted = self.recorrupted and (pad(self.recorrupted[0]), pad(self.recorrupted[1]))
        padded = replace(
            self, starts=starts, targets=targets, measured=measured, uncertainty=uncertainty
        )
        return replace(padded, halo=halo, recorrupted=recorrupted)

    def denoised(self, noise: Tensor, rng: np.random.Generator) -> "Windows":
        """These windows without white noise of this size per field, in model units.

        Adding a draw of the same noise, and subtracting it, gives two copies of the data whose
        noise is independent. Each is denoised on its own. Their mean is the estimate, and half
        their difference is a sample of the error that is left in it.
        """
        if noise.max() < NEGLIGIBLE_NOISE:
            return self
        draw = torch.from_numpy(rng.standard_normal(self.measured.shape, dtype=np.float32))
        draw *= noise.float().view(-1, *[1] * (draw.ndim - 1))
        level = 2**0.5 * noise.clamp(min=NEGLIGIBLE_NOISE).float()
        first, second = (denoise(self.measured + sign * draw, level, rng) for sign in (1, -1))
        first[list(self.given)] = second[list(self.given)] = self.measured[list(self.given)]
        targets = (first + second) / 2
        # Starts that differ from the targets were prepared by the caller, and are left alone.
        if self.starts is not self.targets:
            return replace(self, targets=targets)
        return replace(self, starts=targets, targets=targets, recorrupted=(draw, first - targets))


def stack_windows(
    windows: list[Window],
    units: Units,
    sides: tuple[tuple[str, str], ...],
    given: tuple[int, ...] = (),
) -> Windows:
    """Fill the gaps of the windows, and stack them in model units."""
    shape = np.max([window.targets.shape for window in windows], axis=0)

    def stack(arrays: list[NDArray], units: Units) -> Tensor:
        # Mirrored padding looks like more data to the denoiser; nothing else reads it.
        padded = (np.pad(a, [(0, n) for n in shape - a.shape], "symmetric") for a in arrays)
        return torch.stack([units.to_model(array, torch.float32) for array in padded], dim=1)

    def fill(values: NDArray, times: NDArray) -> tuple[NDArray, NDArray]:
        if not np.isnan(values).any():
            return values, np.broadcast_to(0.0, values.shape)
        filled, bound = fill_gaps(values, tuple(range(values.ndim - 1)), times)
        return filled, np.where(np.isnan(values), np.clip(bound / units.scale, 1e-12, 1), 0)

    filled, bounds = zip(*(fill(window.targets, window.times) for window in windows), strict=True)
    starts = targets = stack(list(filled), units)
    if not all(
        e.starts is e.targets or np.array_equal(e.starts, e.targets, equal_nan=True)
        for e in windows
    ):
        starts = stack([fill(window.starts, window.times)[0] for window in windows], units)
    uncertainty = None
    if any(values is not e.targets for values, e in zip(filled, windows, strict=True)):
        uncertainty = stack(list(bounds), replace(units, shift=(0.0,), scale=(1.0,)))
    times = [np.pad(e.times, (0, shape[0] - len(e.times)), "edge") for e in windows]
    return Windows(
        starts,
        targets,
        targets,
        uncertainty,
        torch.from_numpy(np.array(times) / units.time),
        n_frames=torch.tensor([len(window.times) for window in windows]),
        extent=torch.tensor([window.targets.shape[1:-1] for window in windows]),
        origin=torch.tensor([window.origin for window in windows]),
        sides=sides,
        follows=torch.tensor([False, *(b.follows(a) for a, b in pairwise(windows))]),
        given=given,
    )
