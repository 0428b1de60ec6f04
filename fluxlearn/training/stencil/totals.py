"""The totals that a conservative solution has, for the penalty R."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from fluxlearn.models.units import Units
from fluxlearn.sampling.windows import Windows


def expected_gains(windows: Windows, units: Units, boundary_flux: Callable | None) -> Tensor:
    """What each window's sum over cells has gained so far: ``(n_fields, n_windows, n_frames)``.

    It is the inflow of ``boundary_flux`` if there is one, else what the data's own sums gained.
    """
    gains = []
    for window, extent in enumerate(windows.extent.tolist()):
        with_ghosts = [slice(windows.halo - 1, windows.halo + n + 1) for n in extent]
        u = windows.targets[:, window][(slice(None), slice(None), *with_ghosts)]
        inner = [slice(None)] * 2 + [slice(1, -1)] * len(extent)
        inflow = u.new_zeros(u.shape[:2], dtype=torch.float64)
        open_axes = [axis for axis, sides in enumerate(windows.sides) if "periodic" not in sides]
        if open_axes and boundary_flux is None:
            sums = u[tuple(inner)].flatten(2).sum(2, dtype=torch.float64)
            gains.append(sums - sums[:, :1])
            continue
        for axis in open_axes:
            lines = u[(*inner[: 2 + axis], slice(None), *inner[3 + axis :])].movedim(2 + axis, 0)
            for sign, face in ((1, lines[:2].mean(0)), (-1, lines[-2:].mean(0))):
                flux = _true_flux(boundary_flux, face, units, axis)
                inflow += sign * flux.view(*u.shape[:2], -1).sum(2)
        steps = (inflow[:, 1:] + inflow[:, :-1]) / 2 * windows.times[window].diff()
        gains.append(torch.nn.functional.pad(steps.cumsum(1), (1, 0)))
    return torch.stack(gains, dim=1)


def _true_flux(function: Callable | None, face: Tensor, units: Units, axis: int) -> Tensor:
    assert function is not None
    states = units.to_user(face.flatten(1))
    flux, n_axes = np.asarray(function(states), dtype=np.float64), len(units.length)
    shape = states.shape if n_axes == 1 else (n_axes, *states.shape)
    if (
        flux.shape not in (shape, shape[:-1] if shape[-1] == 1 else shape)
        or not np.isfinite(flux).all()
    ):
        raise ValueError(
            f"boundary_flux must map states of shape {states.shape} to finite fluxes of shape "
            f"{shape}; got shape {flux.shape}. Leave it out to use the data's own totals."
        )
    flux = flux.reshape(n_axes, *states.shape)[axis] / units.scale / units.speed(axis)
    return torch.from_numpy(flux.T.copy())
