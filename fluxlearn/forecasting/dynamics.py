"""The law as a map from each frame to the next, and that map's sparse Jacobian."""

from copy import deepcopy
from math import ceil

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse

from fluxlearn.forecasting.given import inflow_rates
from fluxlearn.forecasting.solver import solver_for
from fluxlearn.models.edges import Edges, observed_widths, rim
from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.rollout import Rollout
from fluxlearn.models.scheme import UpwindScheme

# The step of the finite differences, in model units, and the least slope that is kept.
NUDGE, FELT = 1e-2, 1e-3
# Cells beyond the fastest wave's reach that a change still touches.
SPREAD = 2


class Dynamics:
    """Steps the frames of one trajectory. States are ``(n_frames, *cells, n_fields)``.

    ``flows`` are the inflows at each frame, as ``Observation.joining`` gives them.
    """

    def __init__(
        self,
        rollout: Rollout,
        guess: NDArray,
        times: NDArray,
        spacing: tuple[float, ...],
        flows: NDArray | None = None,
    ) -> None:
        self.spacing = spacing
        self.cells = guess.shape[1:-1]
        sides = rollout.blueprint.sides
        self.blueprint = rollout.blueprint
        self.times = times
        self.flows = flows
        self.intervals = torch.from_numpy(np.diff(times))[:, None]
        self.periodic = ["periodic" in pair for pair in sides]
        self.given = rim(self.cells, observed_widths(sides)).numpy()
        self.given_fields = rollout.blueprint.given
        # For each cell and field, whether the law moves it.
        self.free = ~(self.given[..., None] | np.isin(range(guess.shape[-1]), self.given_fields))
        problem = self._problem(guess)
        self.solve = self.solve_plainly = solver_for(rollout, problem)
        if isinstance(rollout.model, UpwindScheme) and rollout.model.sharpness:
            # A limiter's derivative jumps from state to state. The first-order scheme's is smooth.
            plain = deepcopy(rollout)
            plain.model.get_buffer("sharpness").zero_()
            self.solve_plainly = solver_for(plain, problem)
        some = problem.start[:, :: len(problem) // 50 + 1]
        probe = InitialValueProblem(some, self.intervals[: some.shape[1]], spacing=spacing)
        probe = probe.to(rollout.parity.device)
        n_steps = float(self.intervals.max() / rollout.rate(probe)(probe.start)[1].min().cpu())
        courant = rollout.pace(probe).courant if rollout.blueprint.step is None else 1
        self.reach = ceil(np.nan_to_num(n_steps * courant).clip(1, max(self.cells))) + SPREAD

    def run(self, states: NDArray, errors: NDArray) -> NDArray:
        """From the first frame and the observed ends of ``states``, plus the model ``errors``."""
        states = states.copy()
        for k, error in enumerate(errors):
            moved = self.solve(self._problem(states[k : k + 2], k))
            states[k + 1] = moved[:, 0, 0].movedim(0, -1).numpy() + error * self.free
        return states

    def errors(self, states: NDArray) -> NDArray:
        """The model errors with which ``run`` gives these states."""
        moved = self.solve(self._problem(states))[:, :, 0].movedim(0, -1).numpy()
        return (states[1:] - moved) * self.free

    def jacobian(self, states: NDArray) -> sparse.csr_array:
        """Of each frame's successor by that frame, with all frames flattened.

        Cells too far apart to touch the same cell are nudged together (Curtis, Powell and Reid).
        """
        advanced = self._advance(states)
        index = np.arange(advanced.size).reshape(advanced.shape)
        rows = []
        columns = []
        values = []
        colours = list(map(self._colours, self.cells, self.periodic))
        for *choice, field in np.ndindex(*map(len, colours), states.shape[-1]):
            nudged, nearest = zip(*map(list.__getitem__, colours, choice), strict=True)
            moved = states.copy()
            np.moveaxis(moved[..., field], 0, -1)[np.ix_(*nudged)] += NUDGE
            slope = np.nan_to_num((self._advance(moved) - advanced) / NUDGE, posinf=0, neginf=0)
            source = np.moveaxis(np.moveaxis(index[..., [field]], 0, -1)[np.ix_(*nearest)], -1, 0)
            felt = abs(slope) > FELT
            rows.append(index[felt])
            columns.append(np.broadcast_to(source, index.shape)[felt])
            values.append(slope[felt])
        places = (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array((np.concatenate(values), places), (advanced.size, states.size))

    def _advance(self, states: NDArray) -> NDArray:
        frames = self.solve_plainly(self._problem(states))
        return frames[:, :, 0].movedim(0, -1).numpy()

    def _problem(self, states: NDArray, first: int = 0) -> InitialValueProblem:
        """One step from each frame but the last of ``states``, which begin at frame ``first``."""
        u = torch.from_numpy(states).movedim(-1, 0)
        last = first + len(states) - 1
        times = self.intervals[first:last]
        problem = InitialValueProblem(u[:, :-1].contiguous(), times, spacing=self.spacing)
        if not self.free.all():
            pairs = torch.stack([u[:, :-1], u[:, 1:]], 2)
            clock = torch.cat([0 * times, times], 1)
            problem.edges = Edges.of(pairs, clock, torch.from_numpy(self.given), self.given_fields)
        if self.flows is not None:
            flows = np.stack([self.flows[first:last], self.flows[first + 1 : last + 1]], 1)
            ends = times.numpy() * [0, self.blueprint.units.time]
            problem.inflows = inflow_rates(self.blueprint, flows, ends)
        return problem

    def _colours(self, n: int, wraps: bool) -> list[tuple[NDArray, NDArray]]:
        """Sets of cells that can be nudged together, each with the one nearest to every cell."""
        blocks = np.array_split(np.arange(n), max(n // (2 * self.reach + 1), 1))
        sets = []
        for k in range(len(blocks[0])):
            nudged = np.array([block[k] for block in blocks if k < len(block)])
            places = np.r_[nudged[-1] - n, nudged, nudged[0] + n] if wraps else nudged
            middles = (places[1:] + places[:-1]) / 2
            tied = (places[middles.searchsorted(range(n), side)] % n for side in ("left", "right"))
            sets.append((nudged, np.minimum(*tied)))
        return sets
