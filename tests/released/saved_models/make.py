"""Write one tiny saved model of each kind, and what it predicts.

The files hold each format to its promise, so they are not made again when a test of them fails.
A new kind of model, or a new format, adds files beside them.
"""

import warnings
from pathlib import Path

import numpy as np

import fluxlearn

FOLDER = Path(__file__).parent


def waves(cells, n_fields):
    """Three trajectories of fields that drift at different speeds."""
    t, *axes = np.meshgrid(0.02 * np.arange(6), *(np.arange(n) / n for n in cells), indexing="ij")
    fields = [np.sin(2 * np.pi * (sum(axes) - t / (1 + i))) for i in range(n_fields)]
    return np.array([1 + size * np.stack(fields, axis=-1) for size in (0.1, 0.2, 0.3)])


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
    expected = dict(np.load(FOLDER / "expected.npz"))
    for name, (cls, data, params) in cases.items():
        if (FOLDER / f"{name}.safetensors").exists():
            continue
        with warnings.catch_warnings(action="ignore"):
            model = cls(**shared | params, random_state=0, verbose=False).fit(data)
            expected[f"{name}_X"] = data[1:2, :3]
            expected[f"{name}_y"] = model.predict(data[1:2, :3])
            if hasattr(model, "predict_interval"):
                expected[f"{name}_bounds"] = np.array(model.predict_interval(data[1:2, :3]))
        expected[f"{name}_report"] = np.array(str(model.report_))
        fluxlearn.save(model, FOLDER / f"{name}.safetensors")
    np.savez_compressed(FOLDER / "expected.npz", **expected)


if __name__ == "__main__":
    main()
