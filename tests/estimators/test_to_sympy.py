"""The exported expressions against ``predict_flux``, in Python and compiled."""

import ctypes
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy
import torch
from numpy.testing import assert_allclose

import fluxlearn
from fluxlearn.datasets import simulate
from fluxlearn.models.activations import ACTIVATIONS
from tests.estimators.conftest import TINY
from tests.recordings import CELLS, DT, clean_fit, fit, runs
from tests.reference import systems as s

SAVED = Path(__file__).parents[1] / "released" / "saved_models"
REFUSED = {
    "format3_paper": "stencil network",
    "format3_medium": "heterogeneous",
    "format3_hidden": "hidden_fields",
}
# A sample of each kind of flux, of every format.
SAMPLES = [
    "structured",
    "symbolic",
    "plane",
    "format2_system",
    "format2_known",
    "format2_mixed",
    "format2_gauges",
    "format3_system",
    "format3_no_formula",
    "format3_noisy",
    "format3_plane",
    "format3_gauges",
    "format3_river",
    "format3_detectors",
    "format3_given",
    "format3_constants",
    "format3_sensors",
    "format4_lanes",
]


def read_by(model):
    """The symbols of a model's flux, and states all over its training range."""
    names = model.net_.module_.blueprint.law_names(model.field_names_)
    low, high = model.state_range_[[model.field_names_.index(name) for name in names]].T
    states = np.random.default_rng(0).uniform(low, high, (50, len(names)))
    return [sympy.Symbol(name, real=True) for name in names], np.vstack([states, low, high])


def assert_exported(model):
    symbols, states = read_by(model)
    expected, fluxes = model.predict_flux(states), model.to_sympy()
    flat = sympy.flatten(fluxes)
    assert set().union(*(flux.free_symbols for flux in flat)) <= set(symbols)
    found = np.array([sympy.lambdify(symbols, flux)(*states.T) + 0 * states[:, 0] for flux in flat])
    found = np.moveaxis(found.reshape(*np.shape(fluxes), -1), -1, -2)
    assert_allclose(found, expected, atol=1e-9 * np.nanmax(abs(expected)), rtol=0)


@cache
def network():
    """A law that no term of the library gives."""
    grid, starts = {"dx": 1 / CELLS, "dt": DT}, runs()[:, 0, :, 0]
    model, _ = fit(simulate(lambda u: (15 * u).sin() / 15 + u / 2, starts, **grid).data)
    assert "a network" in model.report_.scheme
    return model


@pytest.mark.parametrize("name", SAMPLES)
def test_every_kind_of_flux_is_exported(name):
    assert_exported(fluxlearn.load(SAVED / f"{name}.safetensors"))


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_a_network_with_any_activation_is_exported(activation):
    model = fit(runs(s.WATER, 2), activation=activation, hidden_layer_sizes=(4, 5))[0]
    weights = model.net_.module_.model.coefficients.data
    weights += torch.randn(weights.shape, generator=torch.Generator().manual_seed(0))
    assert_exported(model)


def test_a_system_whose_noise_passes_a_pole_is_exported():
    water = runs(s.WATER) - [0.65, 0]
    noise = 0.03 * np.random.default_rng(0).standard_normal(water.shape)
    assert_exported(fit(water + noise, known_flux={1: "u1**2/u0"})[0])


@pytest.mark.parametrize(("name", "named"), REFUSED.items())
def test_what_is_no_function_of_the_state_is_refused_by_name(name, named):
    with pytest.raises(ValueError, match=named):
        fluxlearn.load(SAVED / f"{name}.safetensors").to_sympy()


def test_a_default_fit_has_a_formula_if_its_report_says_so():
    model = clean_fit()
    assert "a formula," in model.report_.scheme
    assert float(model.formula_[0].subs("u0", 0.3)) == pytest.approx(0.21, abs=0.002)
    assert not hasattr(network(), "formula_") and not hasattr(TINY.fitted("mlp"), "formula_")


def test_the_printed_c_of_a_network_gives_its_flux(tmp_path):
    if not (compiler := shutil.which("cc")):
        pytest.skip("needs a C compiler")
    (flux,) = network().to_sympy()
    source = f"#include <math.h>\ndouble flux(double u0) {{ return {sympy.ccode(flux)}; }}\n"
    (tmp_path / "flux.c").write_text(source)
    subprocess.run(
        [compiler, "-shared", "-fPIC", "flux.c", "-o", "flux.so", "-lm"], cwd=tmp_path, check=True
    )
    compiled = ctypes.CDLL(str(tmp_path / "flux.so")).flux
    compiled.restype, compiled.argtypes = ctypes.c_double, [ctypes.c_double]
    states = read_by(network())[1]
    assert_allclose(
        [compiled(u) for (u,) in states], network().predict_flux(states)[:, 0], atol=1e-10
    )


@pytest.mark.parametrize("printer", [sympy.fcode, sympy.julia_code, sympy.latex])
@pytest.mark.parametrize("name", ["format3_no_formula", "format3_gauges"])
def test_other_printers_know_every_part(name, printer):
    printed = printer(fluxlearn.load(SAVED / f"{name}.safetensors").to_sympy()[0])
    assert "Not supported" not in printed and ("u0" in printed or "u_{0}" in printed)
