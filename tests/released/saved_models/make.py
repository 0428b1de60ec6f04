"""Write one tiny saved model of each kind, and what it predicts.

The files hold each format to its promise, so they are not made again when a test of them fails.
A new kind of model, or a new format, adds files beside them. Run this module with the release that
writes the format first on the path: 89db285 for format 1, and 451d5d6 for format 2.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

import fluxlearn
from tests.reference import instruments
from tests.reference import systems as s
from tests.released.saved_models.answers import answers

FOLDER = Path(__file__).parent


def waves(cells, n_fields):
    """Three trajectories of fields that drift at different speeds."""
    t, *axes = np.meshgrid(0.02 * np.arange(6), *(np.arange(n) / n for n in cells), indexing="ij")
    fields = [np.sin(2 * np.pi * (sum(axes) - t / (1 + i))) for i in range(n_fields)]
    return np.array([1 + size * np.stack(fields, axis=-1) for size in (0.1, 0.2, 0.3)])


def solved_cases():
    """Kinds of format 2 that need waves which follow a law, or flaws in them."""
    conservative, rng = fluxlearn.ConservativeFluxRegressor, np.random.default_rng(0)

    def runs(system, n=4, frames=9):
        return system.runs(n, frames, 16, 0.02, 0)

    road, water, columns = runs(s.TRAFFIC), runs(s.WATER), np.array([0, 2, 5, 7, 10, 12, 15])
    sensors = {"dx": None, "positions": columns / 16}
    reach = sensors | {"boundary": ("observed", "extrapolate")}
    gauges = {"dx": None, "positions": np.array([1, 6, 10, 15]) / 16, "dt": 0.2}
    gauges |= {"boundary": ("observed", "extrapolate")}
    flood = s.FLOOD.but(open=True, inflow=lambda t: 0.7 + 0.3 * np.sin(3 * t) * np.cos(1.3 * t))
    gauged = flood.runs(1, 150, 16, 0.2, 0)[:, :, [1, 6, 10, 15]]
    river, plane = runs(s.RIVER, 2, 31), waves([10, 8], 1)[..., 0]
    symbolic, grid = {"flux_model": "symbolic"}, {"dx": (0.1, 0.125)}
    cases = {
        "symbolic": (road, symbolic | {"extra_terms": ["u0*log(u0)"]}),
        "symbolic_system": (water, symbolic | {"field_names": ["h", "q"]}),
        "symbolic_source": (runs(s.DECAYING), symbolic | {"source": True, "diffusion": True}),
        "symbolic_plane": (plane, symbolic | grid),
        "system": (water, {"hidden_layer_sizes": (5, 4), "activation": "silu"}),
        "source": (runs(s.RAMP), {"source": True}),
        "diffusion": (runs(s.VISCOUS), {"diffusion": True}),
        "plane": (plane, grid | {"boundary": ("periodic", "extrapolate")}),
        "plane_source": (waves([6, 6], 1)[..., 0], grid | {"source": True, "diffusion": True}),
        "walls": (runs(s.WATER.but(parity=(1, -1))), {"boundary": "reflect"}),
        "observed": (river, {"boundary": "observed"}),
        "second_order": (road, {"stencil": (1, 2), "integrator": "tvd_rk2", "boundary": "linear"}),
        "uneven": (road[:, [0, 1, 3, 4, 7]], {"dt": [0.02, 0.04, 0.02, 0.06], "substeps": 3}),
        "known": (water, {"known_flux": {0: "u1"}}),
        "constants": (runs(s.SPEED_LIMITS), {}),
        "history": (instruments.white(road, rng, 0.05), {"history": 3}),
        "viscosity": (instruments.white(runs(s.WATER)[..., :1], rng, 0.05), {}),
        "reach": (river[:, :, columns], reach),
        "gauges": (gauged, gauges),
        "gauges_source": (gauged, gauges | {"source": True}),
        "sensors_system": (runs(s.WATER, 4, 21)[:, :, columns], sensors | {"boundary": "periodic"}),
    }
    return {f"format2_{name}": (conservative, *case) for name, case in cases.items()} | {
        "format2_regularized": (fluxlearn.RegularizedNonConservativeRegressor, road, {"lam": 0.5}),
        "format2_paper": (conservative.from_paper, road, {"rollout_steps": 2}),
        "format2_paper_rate": (fluxlearn.NonConservativeRegressor.from_paper, water, {}),
    }


def add_what_only_long_recordings_give(name, rollout):
    """Fits this small leave the viscosity and the sensors' offsets at zero."""
    if name == "format2_viscosity":
        rollout.model.viscosity.data[:, 0] = torch.tensor([0.2, 0.5])
    if name == "format2_gauges":
        rollout.model.viscosity.data[:] = 0.3
        sensors = replace(rollout.blueprint.sensors, offsets=((0.01,), (-0.02,), (0.03,), (0.0,)))
        rollout.blueprint = replace(rollout.blueprint, sensors=sensors)


def main():
    line, system, plane = waves([16], 1)[..., 0], waves([16], 2), waves([10, 8], 1)[..., 0]
    conservative = fluxlearn.ConservativeFluxRegressor
    cases = {
        "structured": (conservative, system, {"field_names": ["h", "q"]}),
        "symbolic": (conservative, line, {"flux_model": "symbolic", "extra_terms": ["log(u0)"]}),
        "mlp": (conservative, line, {"flux_model": "mlp", "boundary": "observed"}),
        "nonconservative": (fluxlearn.NonConservativeRegressor, system, {}),
        "regularized": (fluxlearn.RegularizedNonConservativeRegressor, line, {"lam": 0.5}),
        "plane": (conservative, plane, {"dx": (0.1, 0.125), "source": True, "diffusion": True}),
        "paper": (conservative.from_paper, line, {"rollout_steps": 2}),
        "paper_rate": (fluxlearn.NonConservativeRegressor.from_paper, system, {}),
        "walls": (conservative, system, {"boundary": "reflect", "odd_fields": [1]}),
        "deep": (conservative, system, {"hidden_layer_sizes": (5, 4), "activation": "silu"}),
        "formulas": (conservative, system, {"flux_model": "symbolic", "boundary": "linear"}),
        "uneven": (conservative, line, {"dt": [0.02, 0.021, 0.02, 0.019, 0.02], "substeps": 2}),
    }
    basin, pier = (
        waves([10, 8], 3) - [0, 1, 1],
        np.pad(np.ones((2, 2), dtype=bool), [(4, 4), (3, 3)]),
    )
    sensors = {"dx": None, "positions": np.array([0, 2, 5, 7, 10, 14]) / 16, "history": 2}
    walls = {"dx": (0.1, 0.125), "obstacles": pier, "odd_fields": [[1], [2]]}
    cases |= {
        "format2_plain": (conservative, np.where(line == line.max(), -999, line), {}),
        "format2_rate": (fluxlearn.NonConservativeRegressor, system, {}),
        "format2_flux_network": (conservative, line, {"flux_model": "mlp"}),
        "format2_sensors": (conservative, line[:, :, [0, 2, 5, 7, 10, 14]], sensors),
        "format2_hidden": (conservative, system.sum(-1), {"hidden_fields": 1, "history": 2}),
        "format2_mixed": (conservative, system, {"conserved": [0], "known_flux": {0: "u0"}}),
        "format2_medium": (conservative, line, {"heterogeneous": True}),
        "format2_obstacles": (conservative, basin, walls),
    }
    shared = {"dx": 1 / 16, "dt": 0.02, "hidden_layer_sizes": (6,), "max_epochs": 1}
    for name, (cls, data, params) in (cases | solved_cases()).items():
        path = FOLDER / f"{name}.safetensors"
        if not path.exists():
            with warnings.catch_warnings(action="ignore"):
                model = cls(**shared | params, random_state=0, verbose=False).fit(data)
            add_what_only_long_recordings_give(name, model.net_.module_)
            fluxlearn.save(model, path)
        if name.startswith("format2") and not path.with_suffix(".npz").exists():
            X = data[-1:, :5]
            np.savez_compressed(path.with_suffix(".npz"), X=X, **answers(fluxlearn.load(path), X))


if __name__ == "__main__":
    main()
