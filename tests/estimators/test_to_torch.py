"""The exported module against ``predict``, and its gradients against finite differences."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import fluxlearn
from tests.estimators.conftest import TINY
from tests.recordings import CELLS, DT, clean_fit, fit, runs, unseen
from tests.reference import given, systems

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves")

TIMES = [0.013, 0.04]
CASES = ["traffic", "water", "bed", "rain", "plane", "symbolic", "mlp", "rate", "regularized"]


@cache
def case(name):
    """A model, and what it starts from."""
    if name in ("traffic", "water"):
        system = getattr(systems, name.upper())
        return clean_fit(system), unseen(system)[:, 20]
    if name == "bed":
        data = given.water(6, CELLS, DT, 11, 0)
        return fit(data, given_fields=[2], conserved=[0], max_epochs=1)[0], data[:2, 0]
    if name == "rain":
        data = given.slope(6, CELLS, DT, 11, 0)
        law = {"given_fields": [1], "source": True, "boundary": "observed"}
        return fit(data, **law, max_epochs=1)[0], data[:2]
    if name == "plane":
        return TINY.fitted("structured", "plane"), TINY.plane()[:, 0]
    return TINY.fitted(name, "system"), TINY.system()[:, 0]


@pytest.mark.parametrize("name", CASES)
def test_the_module_agrees_with_the_estimator(name):
    model, start = case(name)
    module, expected = (
        pickle.loads(pickle.dumps(model.to_torch())),
        model.predict(start, times=TIMES),
    )
    found = module(torch.from_numpy(start), torch.tensor(TIMES, dtype=torch.float64))
    assert_allclose(found.detach(), expected, atol=1e-8 * np.ptp(expected), rtol=0)
    assert module.float()(torch.from_numpy(start).float(), TIMES).dtype == torch.float32
    states = start.reshape(-1, model.n_fields_)
    if hasattr(model, "predict_flux"):
        flux = model.to_torch().flux(torch.from_numpy(states))
        assert_allclose(flux.detach(), model.predict_flux(states), atol=1e-10)
    else:
        with pytest.raises(TypeError, match="not a flux"):
            module.flux(states)


@pytest.mark.parametrize("name", CASES)
def test_gradients_agree_with_finite_differences(name):
    model, start = case(name)
    module, generator = model.to_torch().double(), torch.Generator().manual_seed(0)
    # The limiter has kinks. A symmetric state sits on some, and a long step would cross others.
    start = start + 1e-3 * np.random.default_rng(0).normal(size=start.shape)
    start = torch.tensor(start, requires_grad=True)
    weights = torch.randn(module(start, TIMES).shape, generator=generator).double()
    inputs = [start, *(p for p in module.parameters() if p.requires_grad)]
    gradients = torch.autograd.grad((module(start, TIMES) * weights).sum(), inputs)
    with torch.no_grad():
        for values, gradient in zip(inputs, gradients, strict=True):
            step, losses = torch.randn(values.shape, generator=generator).double(), []
            step *= 1e-9 if values is start else 1e-7
            for share in (1, -2):
                values += share * step
                losses.append((module(start, TIMES) * weights).sum())
            values += step
            size = (gradient * step).norm()
            assert abs((losses[0] - losses[1]) / 2 - (gradient * step).sum()) < 1e-4 * size


def test_training_the_module_leaves_the_estimator_alone():
    model, start = case("water")
    before, module = model.predict(start, times=TIMES), model.to_torch()
    module(torch.from_numpy(start), TIMES).square().sum().backward()
    torch.optim.Adam(module.parameters(), 1e-3).step()
    after = module(torch.from_numpy(start), TIMES).detach().numpy()
    assert abs(after - before).max() > 1e-5
    assert_allclose(after.sum(2), before.sum(2), atol=1e-11)
    assert_array_equal(model.predict(start, times=TIMES), before)


def test_what_cannot_be_differentiated_is_refused_by_name():
    model, start = case("traffic")
    with pytest.raises(ValueError, match="gaps"):
        model.to_torch()(torch.from_numpy(start).where(torch.tensor(False), torch.nan), TIMES)
    with pytest.raises(ValueError, match="with hidden_fields"):
        fit(runs(systems.WATER, 3)[..., 0], hidden_fields=1, history=3, max_epochs=1)[0].to_torch()


def test_a_history_and_a_gradient_for_the_times_are_refused_by_name():
    model, start = case("traffic")
    with pytest.raises(ValueError, match="with history=4"):
        copy(model).set_params(history=4).to_torch()
    with pytest.raises(ValueError, match="no gradient for times"):
        model.to_torch()(torch.from_numpy(start), torch.tensor(TIMES, requires_grad=True))
    with pytest.raises(ValueError, match="substeps"):
        model.to_torch()(torch.from_numpy(start), [0.1, 1e7])


def test_a_state_dict_holds_the_law_and_is_refused_by_another(tmp_path):
    model, start = case("water")
    trained, start = model.to_torch(), torch.from_numpy(start)
    with torch.no_grad():
        for weights in trained.parameters():
            weights *= 1.1
    torch.save(trained.state_dict(), tmp_path / "law")
    fresh = model.to_torch()
    fresh.load_state_dict(torch.load(tmp_path / "law", weights_only=True))
    assert torch.equal(fresh(start, TIMES), trained(start, TIMES))
    other = fit(2 * runs(systems.WATER))[0].to_torch()
    before = {name: values.clone() for name, values in other.state_dict().items()}
    with pytest.raises(RuntimeError, match="other terms, units or boundaries"):
        other.load_state_dict(trained.state_dict())
    torch.testing.assert_close(dict(other.state_dict()), before, rtol=0, atol=0)


def test_what_was_not_learned_stays_constant_after_thawing():
    model = fit(runs(systems.WATER), known_flux={0: "u1"})[0]
    module = model.to_torch().requires_grad_(False).requires_grad_(True)
    start = torch.from_numpy(unseen(systems.WATER)[:, 0])
    module(start, TIMES).square().sum().backward()
    torch.optim.Adam(module.parameters(), 0.01).step()
    assert_allclose(module.flux(start)[..., 0].detach(), start[..., 1], atol=1e-12)
    assert abs(module.flux(start).detach().numpy()[0] - model.predict_flux(start[0])).max() > 1e-4


@pytest.mark.parametrize("name", CASES)
def test_torch_func_and_threads_give_the_gradient_of_autograd(name):
    model, start = case(name)
    module, start = model.to_torch(), torch.from_numpy(start)

    def loss(start):
        return module(start, TIMES).square().sum()

    def gradient(_):
        own = start.clone().requires_grad_()
        return torch.autograd.grad(loss(own), own)[0]

    expected = gradient(0)
    assert_allclose(torch.func.grad(loss)(start).detach(), expected, atol=1e-10)
    with ThreadPoolExecutor(3) as pool:
        assert all(torch.equal(found, expected) for found in pool.map(gradient, range(3)))


@pytest.mark.parametrize(
    "name", ["no_formula", "system", "symbolic", "plane", "medium", "mixed", "given", "paper"]
)
def test_torch_export_accepts_the_flux(name):
    folder = Path(__file__).parents[1] / "released" / "saved_models"
    model = fluxlearn.load(folder / f"format3_{name}.safetensors")
    few, many = (torch.from_numpy(np.linspace(*model.state_range_.T, n)) for n in (3, 9))
    shapes = ({0: torch.export.Dim.DYNAMIC},)
    exported = torch.export.export(model.to_torch().flux, (few,), dynamic_shapes=shapes).module()
    assert_allclose(exported(many).detach(), model.predict_flux(many.numpy()), atol=1e-6)
