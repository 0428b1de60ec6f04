"""Cell averages of each problem's initial state, ``(*cells, n_fields)``, from the cells' edges."""

import numpy as np
from numpy.typing import NDArray

from fluxlearn.datasets.laws import GAMMA

# Where the paper starts to flatten the Shu-Osher density wave, so that the boundary stays quiet.
FADE_START = 3.29867
# Gauss points per cell: round-off for the density wave from about 32 cells.
GAUSS_POINTS = 8
# Strips across the domain over which a dam's exact chords are summed, for averages good to 1e-4.
STRIPS = 8192


def _centres(edges: NDArray) -> NDArray:
    return (edges[1:] + edges[:-1]) / 2


def _damping(edges: NDArray, wavenumber: int) -> float:
    """The average of a sine over a cell, relative to its value at the centre."""
    return float(np.sinc(wavenumber * (edges[1] - edges[0]) / (2 * np.pi)))


def _share_below(edges: NDArray, position: float | NDArray) -> NDArray:
    """The share of each cell that lies below ``position``."""
    return np.clip((position - edges[:-1]) / np.diff(edges), 0, 1)


def sine(edges: NDArray, *, alpha: float, beta: float) -> NDArray:
    """``alpha + beta sin x``."""
    return (alpha + beta * _damping(edges, 1) * np.sin(_centres(edges)))[:, None]


def dam(edges: NDArray, *, h_l: float, h_r: float, v_l: float, v_r: float, x_0: float) -> NDArray:
    """Two constant depths and velocities that meet at ``x_0``."""
    left = _share_below(edges, x_0)[:, None]
    return left * [h_l, h_l * v_l] + (1 - left) * [h_r, h_r * v_r]


def shock_and_wave(
    edges: NDArray, *, rho_l: float, u_l: float, p_l: float, p_r: float, epsilon: float, x_0: float
) -> NDArray:
    """Shocked gas left of ``x_0``, and gas at rest with a wave of density right of it."""
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    start = np.clip(x_0, edges[:-1], edges[1:])
    x = start[:, None] + (edges[1:] - start)[:, None] * (nodes + 1) / 2
    wave = np.sin(5 * x) * np.exp(-(np.maximum(x - FADE_START, 0) ** 4))
    ahead = np.zeros((len(start), 3))
    ahead[:, 0] = 1 + epsilon * wave @ weights / 2
    ahead[:, 2] = p_r / (GAMMA - 1)
    behind = [rho_l, rho_l * u_l, p_l / (GAMMA - 1) + rho_l * u_l**2 / 2]
    left = _share_below(edges, x_0)[:, None]
    return left * behind + (1 - left) * ahead


def plane_waves(edges: NDArray, *, alpha: float, **waves: float) -> NDArray:
    """``alpha`` plus ``beta_i sin(k_i . (x, y) + phase_i)``, for four wave vectors ``k_i``."""
    x, y = np.meshgrid(_centres(edges), _centres(edges), indexing="ij")
    u = np.full_like(x, alpha)
    for i, (kx, ky) in enumerate([(1, 0), (0, 1), (1, 1), (1, -2)], start=1):
        amplitude = waves[f"beta_{i}"] * _damping(edges, kx) * _damping(edges, ky)
        u += amplitude * np.sin(kx * x + ky * y + waves[f"phase_{i}"])
    return u[..., None]


def elliptic_dam(
    edges: NDArray,
    *,
    h_in: float,
    h_out: float,
    u: float,
    v: float,
    x_0: float,
    y_0: float,
    radius_1: float,
    radius_2: float,
    angle: float,
) -> NDArray:
    """A column of deeper water on a tilted ellipse, all of it drifting at ``(u, v)``."""
    n_cells = len(edges) - 1
    per_cell = -(-STRIPS // n_cells)
    x = _centres(np.linspace(edges[0], edges[-1], n_cells * per_cell + 1))[:, None] - x_0
    cos, sin = np.cos(angle), np.sin(angle)
    reach_squared = (radius_1 * cos) ** 2 + (radius_2 * sin) ** 2
    middle = y_0 + x * (radius_1**2 - radius_2**2) * cos * sin / reach_squared
    half = radius_1 * radius_2 * np.sqrt(np.maximum(reach_squared - x**2, 0)) / reach_squared
    chords = _share_below(edges, middle + half) - _share_below(edges, middle - half)
    depth = h_out + (h_in - h_out) * chords.reshape(n_cells, per_cell, n_cells).mean(1)
    return depth[..., None] * [1, u, v]
