"""The five set-ups, and how to draw and solve them on any grid."""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_random_state

from fluxlearn.datasets import initial_states
from fluxlearn.datasets.laws import BURGERS, GAS, WATER_X, WATER_Y, Law
from fluxlearn.datasets.solver import Solver
from fluxlearn.validation import check_count

# Each use of a seed has its own stream, so that no setting shifts the draws of another.
STREAMS = ("parameters", "starts", "noise", "test")


def random_streams(random_state: Any) -> dict[str, np.random.Generator]:
    """One independent generator for each of ``STREAMS``."""
    seed = int(check_random_state(random_state).randint(2**31 - 1))
    return {name: np.random.default_rng([seed, number]) for number, name in enumerate(STREAMS)}


@dataclass(frozen=True)
class Problem:
    """A law, a domain and a family of initial states.

    Attributes
    ----------
    laws : the flux along each axis
    domain : the ends of each axis
    initial_state : from the cells' edges and one value per parameter to cell averages
    ranges : the uniform distribution of each parameter
    horizon : the frame by which windows with a random start have ended
    test_time : when predictions are judged
    order : of the scheme in space
    """

    laws: tuple[Law, ...]
    field_names: tuple[str, ...]
    domain: tuple[float, float]
    boundary: str
    initial_state: Callable[..., NDArray]
    ranges: dict[str, tuple[float, float]]
    dt: float
    horizon: int
    test_time: float
    order: int = 2

    def draw(self, n: int, rng: np.random.Generator) -> dict[str, NDArray]:
        """``n`` values of each parameter; a larger ``n`` only appends."""
        low, high = np.array(list(self.ranges.values())).T
        return dict(zip(self.ranges, rng.uniform(low, high, (n, len(low))).T, strict=True))

    def initial(self, parameters: dict[str, NDArray], n_cells: int) -> NDArray:
        """The states ``(n, *cells, n_fields)`` with these parameters."""
        edges = np.linspace(*self.domain, n_cells + 1)
        rows = zip(*parameters.values(), strict=True)
        return np.array(
            [self.initial_state(edges, **dict(zip(parameters, row, strict=True))) for row in rows]
        )

    def solver(self, n_cells: int) -> Solver:
        """The scheme on a grid of ``n_cells`` along each axis."""
        if check_count("n_cells", n_cells) < 2:
            raise ValueError(f"n_cells must be at least 2; got {n_cells}.")
        dx = (self.domain[1] - self.domain[0]) / int(n_cells)
        n_axes = len(self.laws)
        return Solver(self.laws, (dx,) * n_axes, ((self.boundary,) * 2,) * n_axes, self.order)

    def describe(self, n_cells: int) -> dict[str, Any]:
        """What an estimator needs to know of the grid, under its parameters' names."""
        dx = self.solver(n_cells).dx
        return {
            "dx": dx[0] if len(dx) == 1 else dx,
            "dt": self.dt,
            "boundary": self.boundary,
            "field_names": list(self.field_names),
        }

    def for_user(self, states: NDArray) -> NDArray:
        """A scalar law's states have no axis of fields."""
        return states[..., 0] if len(self.field_names) == 1 else states


def _within_a_tenth(value: float) -> tuple[float, float]:
    return value - 0.1 * abs(value), value + 0.1 * abs(value)


PROBLEMS = {
    "burgers": Problem(
        laws=(BURGERS,),
        field_names=("u",),
        domain=(0.0, 2 * pi),
        boundary="periodic",
        initial_state=initial_states.sine,
        ranges={"alpha": (-0.25, 0.25), "beta": (0.75, 1.25)},
        dt=0.005,
        horizon=300,
        test_time=3.0,
        order=1,
    ),
    "dam_break": Problem(
        laws=(WATER_X,),
        field_names=("h", "hv"),
        domain=(-5.0, 5.0),
        boundary="extrapolate",
        initial_state=initial_states.dam,
        ranges={"h_l": (1.8, 2.2), "h_r": (0.9, 1.1)}
        | dict.fromkeys(("v_l", "v_r", "x_0"), (-0.1, 0.1)),
        dt=0.005,
        horizon=100,
        test_time=1.0,
    ),
    "shu_osher": Problem(
        laws=(GAS,),
        field_names=("rho", "rho_u", "E"),
        domain=(-5.0, 5.0),
        boundary="extrapolate",
        initial_state=initial_states.shock_and_wave,
        ranges={
            "rho_l": _within_a_tenth(3.857135),
            "u_l": _within_a_tenth(2.62936),
            "p_l": _within_a_tenth(10.33333),
            "p_r": _within_a_tenth(1.0),
            "epsilon": _within_a_tenth(0.2),
            "x_0": _within_a_tenth(-4.0),
        },
        dt=0.002,
        horizon=300,
        test_time=1.6,
    ),
    "burgers_2d": Problem(
        laws=(BURGERS, BURGERS),
        field_names=("u",),
        domain=(0.0, 2 * pi),
        boundary="periodic",
        initial_state=initial_states.plane_waves,
        ranges={"alpha": (-0.25, 0.25), "beta_1": (0.3, 0.6), "beta_2": (0.3, 0.6)}
        | {"beta_3": (0.2, 0.4), "beta_4": (0.1, 0.2)}
        | {f"phase_{i}": (0.0, 2 * pi) for i in range(1, 5)},
        dt=0.02,
        horizon=75,
        test_time=3.0,
    ),
    "radial_dam_break": Problem(
        laws=(WATER_X, WATER_Y),
        field_names=("h", "hu", "hv"),
        domain=(-3.0, 3.0),
        boundary="extrapolate",
        initial_state=initial_states.elliptic_dam,
        ranges={"h_in": (1.6, 2.4), "h_out": (0.9, 1.1), "angle": (0.0, pi)}
        | dict.fromkeys(("u", "v"), (-0.1, 0.1))
        | dict.fromkeys(("x_0", "y_0"), (-0.3, 0.3))
        | dict.fromkeys(("radius_1", "radius_2"), (0.45, 0.9)),
        dt=0.02,
        horizon=40,
        test_time=1.6,
    ),
}
