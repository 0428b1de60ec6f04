"""Arguments that are used together."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fluxlearn.models.registry import FLUX_MODELS, MODELS
from tests.recordings import CELLS, DT, fit, miss, predict, runs, unseen
from tests.reference import given, systems
from tests.reference.solver import BalanceLaw, extrude
from tests.test_docs import BLOCK, ROOT, text_of

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves")

X = (np.arange(CELLS) + 0.5) / CELLS
calls = []


def documented(name):
    """The class that docs/code.md defines under this name."""
    blocks, namespace = BLOCK.findall(text_of(ROOT / "docs/code.md")), {"__name__": __name__}
    exec(next(block for block in blocks if re.search(f"class {name}\\b", block)), namespace)
    return namespace[name]


class CountedFlux(documented("RusanovFlux")):
    def operator(self, axis, like):
        calls.append(axis)
        return super().operator(axis, like)


@pytest.mark.parametrize(
    ("system", "law"),
    [
        (systems.WATER, {"known_flux": {0: "u1"}, "diffusion": True}),
        (systems.NARROW_ROAD, {"heterogeneous": True}),
        (systems.WATER, {"conserved": [0]}),
        (None, {"given_fields": [1], "source": True}),
    ],
    ids=["known", "medium", "mixed", "given"],
)
def test_a_flux_model_of_ones_own_keeps_its_scheme(monkeypatch, system, law):
    for table in (FLUX_MODELS, MODELS):
        monkeypatch.setitem(table, "rusanov", CountedFlux)
    data = runs(system, 11) if system else given.slope(11, CELLS, DT, 25, 0)
    model = fit(data[:8], flux_model="rusanov", max_epochs=1, **law)[0]
    calls.clear()
    assert miss(model, data[8:], 0) < 0.4 and calls
    assert_array_equal(predict(pickle.loads(pickle.dumps(model)), data), predict(model, data))


def test_a_medium_in_a_plane():
    train, truth = (
        extrude(u, 1, 6) for u in (runs(systems.NARROW_ROAD, 6, 11), unseen(systems.NARROW_ROAD))
    )
    law = {"heterogeneous": True, "boundary": "periodic", "max_epochs": 1}
    model = fit(train, dx=(1 / CELLS, 0.1), **law)[0]
    assert miss(model, truth) < 0.25
    places = np.column_stack([X, 0.3 + 0 * X])
    assert model.wave_speeds([[0.2]], positions=places).shape == (2, CELLS, 1)


def test_a_medium_between_sensors():
    def width(x):
        return 1 - 0.3 * np.exp(-(((x - 0.5) / 0.15) ** 2))

    road = systems.NARROW_ROAD.but(medium=width)
    sensors = {"dx": None, "positions": 100 + X[::3], "boundary": "periodic"}
    model = fit(runs(road, 12)[:, :, ::3], heterogeneous=True, **sensors)[0]
    speeds = model.wave_speeds([[0.2]], positions=100 + X[::3])[:, 0]
    assert_allclose(speeds, 0.6 * width(X[::3]), atol=0.07)


def test_a_formula_beside_fields_that_are_not_conserved():
    data = runs(systems.DYED_WATER)
    model = fit(data, conserved=[0, 1], flux_model="symbolic", max_epochs=1)[0]
    assert abs(float(model.formula_[0].coeff("u1")) - 1) < 0.01 and str(model.formula_[2]) == "nan"
    assert miss(model, unseen(systems.DYED_WATER)) < 0.15


def test_a_source_damps_waves_whose_total_is_zero():
    law = BalanceLaw(lambda u: u**2 / 2, np.abs, source=lambda u, _: -2 * u)
    data = law.solve(0.4 * given.waves(8, np.random.default_rng(0))(X[:, None]), DT, 20)
    model = fit(data, source=True, boundary="periodic", max_epochs=1)[0]
    assert_allclose(model.predict_source([[-0.1], [0.1]], [0.5]), [[0.2], [-0.2]], atol=0.02)


def test_places_are_on_the_scale_of_the_sensors():
    rng = np.random.default_rng(0)
    origin, t, x = rng.uniform(50, 150), 0.024 * np.arange(21)[:, None], X[::3]
    # This solves u_t + u_x / 2 = 0.2 pi cos(2 pi x).
    waves = np.sin(2 * np.pi * (x - t / 2 + rng.random((8, 1, 1))))
    sensors = {"dx": None, "positions": origin + x, "dt": 0.024, "boundary": "periodic"}
    model = fit(0.2 * (np.sin(2 * np.pi * x) + waves), source=True, **sensors)[0]
    found = model.predict_source(0 * x, origin + x)[:, 0]
    assert np.corrcoef(found, np.cos(2 * np.pi * x))[0, 1] > 0.9


def test_a_constant_field_is_not_taken_for_the_one_whose_flux_is_hidden():
    data = runs(systems.WATER.but(open=True))
    data[..., 1] = np.linspace(1, 2, len(data))[:, None, None]
    model = fit(data, hidden_fields=1, history=5, boundary="extrapolate", max_epochs=1)[0]
    assert model.net_.module_.blueprint.hidden.field == 0 and model.report_.unexplained < 0.1
