"""Everything that a user can ask of a fitted model, as arrays."""

import json
import warnings

import numpy as np
import sympy

ATTRIBUTES = ("noise_", "state_range_", "loss_curve_", "diffusion_", "field_names_")
REPORT = (
    "field_names noise errors boundary state_range cells_per_frame unexplained skill scheme cause "
    "advice"
)
LEFT_OUT = ("kind", "count", "trajectory", "frame", "cell", "field")


def answers(model, X):
    """By question, the model's answers about the trajectory in ``X``."""
    found = {name: getattr(model, name) for name in ATTRIBUTES if hasattr(model, name)}
    found["boundary_"] = repr(model.boundary_)
    found["report_"] = json.dumps(
        {name: getattr(model.report_, name) for name in REPORT.split()}
        | {"left_out": [[getattr(bad, n) for n in LEFT_OUT] for bad in model.report_.left_out]}
    )
    with warnings.catch_warnings(action="ignore"):
        found["predict"] = model.predict(X)
        if hasattr(model, "predict_interval"):
            found["predict_interval"] = model.predict_interval(X)
            found["estimate_state"] = model.estimate_state(X)
            found |= _about_the_law(model)
    return {name: np.asarray(value) for name, value in found.items()}


def _about_the_law(model):
    states, found = np.linspace(*model.state_range_.T, 5)[1:-1], {}
    has_spread = model.flux_model != "mlp"
    where = {"positions": [0.1, 0.55, 0.8]} if model.heterogeneous else {}
    found["predict_flux"] = model.predict_flux(states, has_spread, **where)
    found["wave_speeds"] = model.wave_speeds(states, has_spread, **where)
    if model.source or model.conserved is not None:
        x = np.outer([0.1, 0.4, 0.7], np.ones(np.size(model.dx)))
        found["predict_source"] = model.predict_source(states, x)
    if model.flux_model == "symbolic":
        formulas = sympy.flatten(model.formula_)
        at = [dict(zip(model.field_names_, state, strict=True)) for state in states]
        found["formula_"] = [
            [float(f.subs({s: values[s.name] for s in f.free_symbols})) for f in formulas]
            for values in at
        ]
    return found
