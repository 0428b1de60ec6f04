"""No constructor parameter is ignored: another value changes the result, or is answered."""

import warnings

import numpy as np
import pytest
from skorch.callbacks import LRScheduler

from fluxlearn import (
    ConservativeFluxRegressor,
    NonConservativeRegressor,
    RegularizedNonConservativeRegressor,
)

OTHER = {
    "dx": 0.05,
    "positions": np.arange(24) ** 1.1,
    "flux_field": 1,
    "inflows": [3],
    "dt": 0.03,
    "boundary": "extrapolate",
    "history": 3,
    "stencil": (2, 3),
    "extra_terms": ["sin(3*u0)"],
    "diffusion": True,
    "source": True,
    "known_flux": {0: "u1"},
    "conserved": [0],
    "given_fields": [1],
    "hidden_fields": 1,
    "heterogeneous": True,
    "obstacles": np.eye(4, dtype=bool),
    "hidden_layer_sizes": (5,),
    "activation": "gelu",
    "learning_rate": 0.011,
    "batch_size": 5,
    "max_epochs": 2,
    "rollout_steps": 3,
    "integrator": "tvd_rk2",
    "substeps": 3,
    "recipe": "paper",
    "screening": False,
    "field_names": ["p", "v"],
    "odd_fields": [1],
    "callbacks": [LRScheduler("LambdaLR", lr_lambda=lambda epoch: 0.1)],
    "device": "meta",
    "random_state": 1,
    "verbose": True,
    "lam": 3.0,
    "boundary_flux": lambda u: u[..., ::-1],
}
RATES = list(enumerate([0.6, 0.9, 1.1, 1.4]))
CLASSES = (ConservativeFluxRegressor, NonConservativeRegressor, RegularizedNonConservativeRegressor)


def test_every_parameter_has_another_value():
    assert {name for cls in CLASSES for name in cls().get_params()} == {*OTHER, "flux_model"}


@pytest.mark.parametrize("name", ["structured", "symbolic", "mlp", "rate", "regularized"])
def test_a_parameter_changes_the_result_or_is_answered(tiny, brief, capsys, name):
    # Each run has a clock of its own. So no law is exact, and a refinement is kept.
    U = np.concatenate([tiny.system(1, rate * tiny.dt * np.arange(6), seed=k) for k, rate in RATES])
    U += 0.003 * np.random.default_rng(0).standard_normal((4, 6, 24, 2))
    U[1, 2, 9, 0] += 1  # A spike, for screening to leave out.

    def outcome(**params):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                model = tiny.make(name, **{"verbose": False} | params).fit(U)
            except ValueError as error:
                return None, str(error)
            made = model.predict(U, times=[0.02, 0.1]).tobytes()
        blueprint = model.net_.module_.blueprint
        result = (
            made,
            model.field_names_,
            blueprint.terms,
            blueprint.units,
            any(capsys.readouterr()),
        )
        return result, " ".join(str(warning.message) for warning in caught)

    usual, ignored = outcome()[0], []
    # Without a wall, odd_fields waits for predict(boundary="reflect").
    for parameter in tiny.make(name).get_params().keys() - {"flux_model", "odd_fields"}:
        result, said = outcome(**{parameter: OTHER[parameter]})
        if result in (usual, None) and parameter not in said:
            ignored.append(parameter)
    assert ignored == []
