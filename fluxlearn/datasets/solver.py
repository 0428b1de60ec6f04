"""Finite volumes with a known flux: Engquist-Osher for a scalar law, HLLE for a system."""

from dataclasses import dataclass
from functools import partial
from math import inf, prod

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.datasets.laws import Law
from fluxlearn.numerics.ghost import ghost_cells
from fluxlearn.numerics.reconstruction import limited_flux
from fluxlearn.numerics.riemann import einfeldt_speeds, engquist_osher_flux, hll_flux
from fluxlearn.numerics.speeds import changes_convexity, speed_bounds
from fluxlearn.numerics.stepping import INTEGRATORS, MAX_STEPS, RungeKutta, march

METHOD = INTEGRATORS["tvd_rk3"]
# Cells marched together: enough to hide the cost of a call, few enough to stay in cache.
BLOCK_CELLS = 8192
# States at which a scalar flux is tabulated. Sonic points then cost about 1e-7 of its range.
TABLE_POINTS = 2049


@dataclass(frozen=True)
class Solver:
    """A scheme on one grid.

    Attributes
    ----------
    laws, dx, sides : the flux, the spacing and the two boundaries of each axis
    order : 1, or 2 for limited reconstruction
    parities : for each axis, -1 for the fields that change sign at a wall and +1 for the others
    """

    laws: tuple[Law, ...]
    dx: tuple[float, ...]
    sides: tuple[tuple[str, str], ...]
    order: int
    parities: tuple[Tensor | None, ...] = (None, None)

    def run(self, initial: NDArray, times: NDArray, longest_step: float = inf) -> NDArray:
        """Solve from ``initial``, ``(n, *cells, n_fields)``.

        Parameters
        ----------
        initial : ndarray
        times : ndarray of shape (n_frames,), or (n, n_frames)
        longest_step : float
            Steps are as long as the CFL limit allows, up to this. Frames closer together than
            that limit should each get a step, or they would only sample one step's polynomial.

        Returns
        -------
        ndarray of shape (n, n_frames, *cells, n_fields)
        """
        times = np.broadcast_to(times, (len(initial), times.shape[-1]))
        frames = np.empty((*times.shape, *initial.shape[1:]))
        n_blocks = min(-(-prod(initial.shape[:-1]) // BLOCK_CELLS), len(initial))
        rate = partial(self.rate, longest_step=longest_step)
        # A block runs until its last member is done, so those with like ends go together.
        for block in np.array_split(np.argsort(times[:, -1], kind="stable"), n_blocks):
            u = torch.from_numpy(initial[block]).movedim(-1, 0).contiguous()
            wanted = torch.from_numpy(times[block])
            with torch.no_grad():
                _refuse_endless(wanted[:, -1] / rate(u)[1])
                frames[block] = march(RungeKutta(rate, METHOD), u, wanted).movedim(0, -1).numpy()
            if not np.isfinite(frames[block]).all():
                raise _broke_down()
        return frames

    def rate(self, u: Tensor, longest_step: float) -> tuple[Tensor, Tensor]:
        """The rate of change of ``(n_fields, batch, *cells)``, and each member's next step."""
        interface_flux = _scalar_flux if len(u) == 1 else _system_flux
        rate = torch.zeros_like(u)
        crossings = u.new_zeros(u.shape[1])
        for axis, (law, dx) in enumerate(zip(self.laws, self.dx, strict=True)):
            dim = 2 + axis
            widths = (self.order, self.order)
            padded = ghost_cells(u, dim, widths, self.sides[axis], self.parities[axis])
            flux, fastest = interface_flux(law, padded, dim, self.order)
            rate.sub_(flux.diff(dim=dim), alpha=1 / dx)
            crossings += fastest / dx
        return rate, (METHOD.courant / crossings).clamp(max=longest_step)


def _scalar_flux(law: Law, u: Tensor, dim: int, order: int) -> tuple[Tensor, Tensor]:
    f = law.flux(u)
    cautious = None
    if law.variation:
        variation, speed = law.variation(u)
        fastest = speed[0].flatten(1).amax(1)
    else:
        variation, fastest = _tabulated_variation(law, u, f)
        if order == 2:
            cautious = changes_convexity(u, _jacobian(law, u)[0], dim)
    first_order = engquist_osher_flux(f, variation, dim)
    return limited_flux(f, first_order, dim, order, cautious=cautious), fastest


def _tabulated_variation(law: Law, u: Tensor, f: Tensor) -> tuple[Tensor, Tensor]:
    """The integral of ``|f'|``, and the fastest wave, which may lie between two cells' states."""
    least, most = u[0].flatten(1).aminmax(dim=1, keepdim=True)
    nodes = torch.lerp(least.min(), most.max(), torch.linspace(0, 1, TABLE_POINTS).to(u))
    table = law.flux(nodes[None])[0]
    rises = table.diff()
    offsets = rises.abs().cumsum(0) - rises.sign() * table[1:]
    piece = torch.bucketize(u.contiguous(), nodes[1:-1])
    speeds = _jacobian(law, nodes[None]).flatten().abs()
    reached = (nodes[1:] >= least) & (nodes[:-1] <= most)
    fastest = (torch.maximum(speeds[1:], speeds[:-1]) * reached).amax(1)
    return torch.addcmul(offsets[piece], rises.sign()[piece], f), fastest


def _system_flux(law: Law, u: Tensor, dim: int, order: int) -> tuple[Tensor, Tensor]:
    f = law.flux(u)
    slow, fast = law.speeds(u) if law.speeds else speed_bounds(_jacobian(law, u))
    first_order = hll_flux(u, f, *einfeldt_speeds(slow[None], fast[None], dim), dim)
    return limited_flux(f, first_order, dim, order), torch.maximum(-slow, fast).flatten(1).amax(1)


def _jacobian(law: Law, u: Tensor) -> Tensor:
    """``(out, in, ...)``. Each flux reads its own cell alone, so one pass gives a whole row."""
    with torch.inference_mode(False), torch.enable_grad():
        u = u.clone().requires_grad_()
        f = law.flux(u)
        if not f.requires_grad:
            return u.new_zeros((len(u), *u.shape))
        return torch.stack([torch.autograd.grad(row.sum(), u, retain_graph=True)[0] for row in f])


def _refuse_endless(n_steps: Tensor) -> None:
    if not n_steps.isfinite().all():
        raise _broke_down()
    if n_steps.max() > MAX_STEPS:
        raise ValueError(
            f"This simulation needs about {n_steps.max():.1e} time steps, above the limit of "
            f"{MAX_STEPS:,}. Check that dx, the times and the flux are in the same units."
        )


def _broke_down() -> ValueError:
    return ValueError(
        "The simulation broke down: the flux or its wave speeds are not finite at a state it "
        "reached, such as a zero depth or a negative pressure. Start further from such states, "
        "or in simulate pass order=1."
    )
