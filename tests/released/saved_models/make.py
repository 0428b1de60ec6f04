"""Write one tiny model of each kind in the current format, and what it answered before saving.

Run ``python -m tests.released.saved_models.make [KIND ...]`` when a format is released. From then
on the files hold it to its promise: they are never made again because a test of them fails.
Formats 1 to 3 were written by the releases 89db285, 451d5d6 and 327a80c.
"""

import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import sympy

import fluxlearn
from fluxlearn.persistence.container import FORMAT
from tests.reference import instruments
from tests.reference import systems as s
from tests.released.saved_models.answers import answers

SHARED = {"dx": 1 / 16, "dt": 0.02, "hidden_layer_sizes": (6,), "max_epochs": 1}


def waves(cells, n_fields):
    """Three trajectories of fields that drift at different speeds."""
    t, *axes = np.meshgrid(0.02 * np.arange(6), *(np.arange(n) / n for n in cells), indexing="ij")
    fields = [np.sin(2 * np.pi * (sum(axes) - t / (1 + i))) for i in range(n_fields)]
    return np.array([1 + size * np.stack(fields, axis=-1) for size in (0.1, 0.2, 0.3)])


@cache
def kinds():
    """By name: what makes the estimator, its data, and its parameters."""

    def runs(system, n=4, frames=9):
        return system.runs(n, frames, 16, 0.02, 0)

    road, water, columns = runs(s.TRAFFIC), runs(s.WATER), np.array([0, 2, 5, 7, 10, 12, 15])
    noisy = instruments.white(road, np.random.default_rng(0), 0.05)
    noisy[0, 3, 5] = -999
    flood = s.FLOOD.but(open=True, inflow=lambda t: 0.7 + 0.3 * np.sin(3 * t) * np.cos(1.3 * t))
    gauged = flood.runs(1, 150, 16, 0.2, 0)[:, :, [1, 6, 10, 15]]
    gauges = {"dx": None, "positions": np.array([1, 6, 10, 15]) / 16, "dt": 0.2}
    gauges |= {"boundary": ("observed", "extrapolate")}
    lanes = np.broadcast_to([[2.0], [2.0], [3.0], [3.0]], gauged.shape)
    beside = {"flux_field": 1, "given_fields": [2]}
    sensors = {"dx": None, "positions": columns / 16, "boundary": "periodic"}
    plane, pier = {"dx": (0.1, 0.125)}, np.pad(np.ones((2, 2), dtype=bool), [(4, 4), (3, 3)])
    basin = plane | {"obstacles": pier, "odd_fields": [[1], [2]]}
    named = {"field_names": ["h", "q"]}
    laws = {
        "noisy": (noisy, {"history": 3}),
        "system": (water, {"hidden_layer_sizes": (5, 4), "activation": "silu"}),
        "runge_kutta": (water, {"integrator": "tvd_rk3"}),
        "no_formula": (waves([16], 2), {}),
        "symbolic": (road, {"flux_model": "symbolic", "extra_terms": ["u0*log(u0)"]}),
        "known_in_sympy": (water, named | {"known_flux": {"h": sympy.Symbol("q")}}),
        "source": (runs(s.RAMP), {"source": True, "diffusion": True}),
        "plane": (waves([10, 8], 1), plane | {"boundary": ("periodic", "extrapolate")}),
        "obstacles": (waves([10, 8], 3) - [0, 1, 1], basin),
        "walls": (runs(s.WATER.but(parity=(1, -1))), {"boundary": "reflect"}),
        "observed": (runs(s.RIVER, 2, 31), {"boundary": "observed"}),
        "uneven": (road[:, [0, 1, 3, 4, 7]], {"dt": [0.02, 0.04, 0.02, 0.06], "substeps": 3}),
        "constants": (runs(s.SPEED_LIMITS), {}),
        "hidden": (water[..., :1], {"hidden_fields": 1, "history": 2}),
        "mixed": (water, {"conserved": [0]}),
        "medium": (road, {"heterogeneous": True}),
        "sensors": (runs(s.WATER, 4, 21)[:, :, columns], sensors),
        "gauges": (gauged, gauges),
        "river": (gauged, gauges | {"flux_field": 0, "inflows": [1]}),
        "detectors": (np.concatenate([gauged, gauged**1.5], -1), gauges | {"flux_field": 1}),
        "reaches": (gauged, gauges | {"flux_field": 0, "heterogeneous": True}),
        "lanes": (np.concatenate([gauged, gauged**1.5, lanes], -1), gauges | beside),
        "given": (runs(s.SPEED_LIMITS), {"given_fields": [1]}),
        "flux_network_diffusion": (road, {"flux_model": "mlp", "diffusion": True}),
    }
    conservative = fluxlearn.ConservativeFluxRegressor
    return {name: (conservative, *case) for name, case in laws.items()} | {
        "rate": (fluxlearn.NonConservativeRegressor, water, {}),
        "regularized": (fluxlearn.RegularizedNonConservativeRegressor, road, {"lam": 0.5}),
        "paper": (conservative.from_paper, road, {"rollout_steps": 2}),
    }


def write_sample(folder, kind):
    """Fit and save one kind, with its answers beside it. Returns the path of the model."""
    make, data, params = kinds()[kind]
    with warnings.catch_warnings(action="ignore"):
        model = make(**SHARED | params, random_state=0, verbose=False).fit(data)
    path, X = folder / f"format{FORMAT}_{kind}.safetensors", data[-1:, :5]
    fluxlearn.save(model, path)
    np.savez_compressed(path.with_suffix(".npz"), X=X, **answers(model, X))
    return path


if __name__ == "__main__":
    for kind in sys.argv[1:] or kinds():
        print(write_sample(Path(__file__).parent, kind))
