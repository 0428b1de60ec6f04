import copy
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import sympy
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from skorch.callbacks import EarlyStopping

import fluxlearn
from fluxlearn import ConservativeFluxRegressor, RegularizedNonConservativeRegressor
from fluxlearn.persistence import rebuild
from fluxlearn.persistence.container import FORMAT, read_container, write_container

pytestmark = [
    pytest.mark.filterwarnings("ignore:The model is no better"),
    pytest.mark.filterwarnings("ignore:The prediction leaves"),
]

TIMES = np.array([0, 0.02, 0.05, 0.06])
WAVE = np.sin(2 * np.pi * (np.arange(16) / 16 - TIMES[:, None]))
U = np.array([np.stack([2 + size * WAVE, size * WAVE], -1) for size in (0.1, 0.2, 0.3)])
SMALL = {"dx": 1 / 16, "dt": np.diff(TIMES), "hidden_layer_sizes": (6, 5), "max_epochs": 1}


@pytest.fixture(scope="module")
def models():
    u0 = sympy.Symbol("u0", positive=True)
    unfitted = {
        "structured": ConservativeFluxRegressor(source=True, diffusion=True),
        "symbolic": ConservativeFluxRegressor(
            flux_model="symbolic", extra_terms=[u0 * sympy.log(u0) / 2, "sqrt(u0)"]
        ),
        "paper": ConservativeFluxRegressor.from_paper(field_names=("h", "__import__('os')")),
        "rival": RegularizedNonConservativeRegressor(lam=np.float32(0.5), rollout_steps=1),
    }
    return {
        name: model.set_params(**SMALL, random_state=0).fit(U) for name, model in unfitted.items()
    }


@pytest.fixture
def path(models, tmp_path):
    fluxlearn.save(models["rival"], tmp_path / "model")
    return tmp_path / "model"


def rewrite(path, edit):
    """Edit the description, and give the file the checksum that goes with the edit."""
    description, tensors = read_container(path)
    edit(description)
    write_container(path, description, tensors)


def assert_identical(one, other):
    assert type(one) is type(other)
    if isinstance(one, dict):
        assert_identical(list(one.items()), list(other.items()))
    elif isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            assert_identical(*pair)
    elif isinstance(one, np.ndarray | np.generic | float):
        assert_array_equal(one, other, strict=True)
    else:
        assert one == other


def test_a_new_process_without_the_extras_predicts_bit_for_bit(models, tmp_path):
    for name, model in models.items():
        fluxlearn.save(model, tmp_path / f"{name}.safetensors")
    np.save(tmp_path / "U.npy", U)
    script = """
import importlib, pkgutil, sys
from pathlib import Path

sys.modules.update(dict.fromkeys("pyarrow h5py netCDF4 matplotlib dask distributed".split()))
import numpy as np, torch, fluxlearn

for module in pkgutil.iter_modules(fluxlearn.__path__):
    importlib.import_module("fluxlearn." + module.name)
torch.set_num_threads(1)
for path in Path().glob("*.safetensors"):
    np.save(path.stem, fluxlearn.load(path).predict(np.load("U.npy")))
"""
    root = {"PYTHONPATH": str(Path(fluxlearn.__file__).parents[1])}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | root, check=True)
    for name, model in models.items():
        assert np.load(tmp_path / f"{name}.npy").tobytes() == model.predict(U).tobytes()


@pytest.mark.parametrize("name", ["structured", "symbolic", "paper", "rival"])
def test_everything_fitted_survives(models, name, tmp_path):
    model = models[name]
    fluxlearn.save(model, tmp_path / "model")
    loaded = fluxlearn.load(str(tmp_path / "model"))
    (tmp_path / "model").write_bytes(b"")
    assert vars(loaded).keys() == vars(model).keys()
    for attribute in vars(model).keys() - {"net_", "_error_bars"}:
        assert_identical(getattr(loaded, attribute), getattr(model, attribute))
    assert_identical(loaded.net_.history.to_list(), model.net_.history.to_list())
    assert loaded.net_.module_.blueprint == model.net_.module_.blueprint
    assert getattr(loaded, "formula_", None) == getattr(model, "formula_", None)
    assert_array_equal(pickle.loads(pickle.dumps(loaded)).predict(U), model.predict(U))


def test_a_loaded_random_state_goes_on_where_it_was(models, path):
    model = copy.copy(models["rival"]).set_params(random_state=np.random.RandomState(3))
    model.random_state.normal()
    fluxlearn.save(model, path)
    assert_array_equal(
        clone(fluxlearn.load(path)).fit(U).predict(U), clone(model).fit(U).predict(U)
    )


Q = sympy.Symbol("flow rate", real=True)
DTYPES = st.sampled_from(["?", "u1", "i8", "f2", "f4", "f8", "m8[s]"]).map(np.dtype)
VALUES = st.recursive(
    st.one_of(
        st.none(),
        st.booleans(),
        st.integers(),
        st.floats(),
        st.text(),
        DTYPES.flatmap(hnp.from_dtype),
        hnp.arrays(DTYPES, hnp.array_shapes(min_dims=0, max_dims=2, max_side=3)),
        st.sampled_from([torch.device("cpu"), np.array(["h", "ρu"]), sympy.Symbol("u1") ** 1.5]),
        st.sets(st.integers()),
        st.sampled_from([sympy.Integer(0), sympy.E * abs(Q), (0.1 + 0.2) * sympy.exp(-Q / 3)]),
    ),
    lambda inner: st.lists(inner) | st.lists(inner).map(tuple) | st.dictionaries(st.text(), inner),
    max_leaves=6,
)


@given(values=st.lists(VALUES, min_size=3, max_size=3))
def test_any_plain_parameter_survives_with_its_type(models, tmp_path_factory, values):
    model = copy.copy(models["rival"])
    model.dx, model.stencil, model.field_names = values
    path = tmp_path_factory.getbasetemp() / "parameters"
    fluxlearn.save(model, path)
    assert_identical(fluxlearn.load(path).get_params(False), model.get_params(False))


@given(name=st.sampled_from(["structured", "paper"]), double=st.booleans(), data=st.data())
def test_any_weights_survive(models, tmp_path_factory, name, double, data):
    model = copy.deepcopy(models[name])
    module = model.net_.module_.double() if double else model.net_.module_
    for parameter in module.parameters():
        values = data.draw(hnp.arrays(parameter.detach().numpy().dtype, tuple(parameter.shape)))
        parameter.data.copy_(torch.from_numpy(values))
    path = tmp_path_factory.getbasetemp() / "weights"
    fluxlearn.save(model, path)
    loaded = fluxlearn.load(path).net_.module_.state_dict()
    for key, value in module.state_dict().items():
        assert loaded[key].numpy().tobytes() == value.numpy().tobytes()


def test_callables_are_left_out_with_a_warning(models, path):
    model = copy.copy(models["rival"])
    model.set_params(boundary_flux=lambda u: u, callbacks=[EarlyStopping()])
    with pytest.warns(UserWarning, match="leaves out boundary_flux, callbacks") as caught:
        fluxlearn.save(model, path)
    assert [warning.filename for warning in caught] == [__file__]
    loaded = fluxlearn.load(path)
    assert loaded.boundary_flux is None and loaded.callbacks is None
    assert_array_equal(loaded.predict(U), model.predict(U))


def test_a_model_from_another_device_loads_on_the_cpu(models, path):
    fluxlearn.save(copy.copy(models["rival"]).set_params(device="cuda:1"), path)
    assert fluxlearn.load(path).device == "cpu"
    with pytest.raises(ValueError, match="device="):
        fluxlearn.load(path, device="abacus")


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file_whole(models, path, step, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, step, full)
    with pytest.raises(OSError, match="No space"):
        fluxlearn.save(models["paper"], path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_what_cannot_be_saved(models, tmp_path):
    with pytest.raises(NotFittedError):
        fluxlearn.save(ConservativeFluxRegressor(), tmp_path / "model")
    with pytest.raises(TypeError, match="last step"):
        fluxlearn.save(make_pipeline(models["rival"]), tmp_path / "model")
    with pytest.raises(FileNotFoundError, match="Create it"):
        fluxlearn.save(models["rival"], tmp_path / "absent" / "model")
    with pytest.raises(IsADirectoryError, match="one file"):
        fluxlearn.save(models["rival"], tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_truncated_or_damaged_file(path):
    whole = path.read_bytes()
    for length in [0, 5, 9, *range(100, len(whole), 500), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            fluxlearn.load(path)
    path.write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
    with pytest.raises(ValueError, match="checksum"):
        fluxlearn.load(path)
    path.write_bytes((2**60).to_bytes(8, "little") + whole[8:])
    with pytest.raises(ValueError, match="damaged"):
        fluxlearn.load(path)


def test_any_flipped_bit_is_refused(path):
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    header = 8 + int.from_bytes(whole[:8], "little")
    # The first of these turns format 3 into format 2, whose checksum leaves out the header.
    flips = [(whole.index(b'format\\": ') + 10, 0), (whole.index(b'"F64"') + 1, 0)]
    flips += zip(rng.integers(header, size=400), rng.integers(8, size=400), strict=True)
    for place, bit in flips:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :])
        with pytest.raises(ValueError, match=r"damaged|not a fluxlearn model"):
            fluxlearn.load(path)


def test_a_model_that_would_not_load_is_not_saved(models, path):
    model, before = copy.deepcopy(models["paper"]), path.read_bytes()
    model.net_.module_.register_buffer("added", torch.ones(3))
    with pytest.raises(ValueError, match="would not load again"):
        fluxlearn.save(model, path)
    assert path.read_bytes() == before


def test_a_foreign_file_is_refused_and_not_run(path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (path.with_name("sprung"),)

    for write in (
        lambda: path.write_bytes(pickle.dumps(Trap())),
        lambda: torch.save(Trap(), path),
        lambda: path.write_text("t,x,u\n0,0,1\n"),
        lambda: safetensors.torch.save_file({"weight": torch.ones(2)}, path),
    ):
        write()
        with pytest.raises(ValueError, match="not a fluxlearn model"):
            fluxlearn.load(path)
    assert not path.with_name("sprung").exists()


@pytest.mark.parametrize(
    ("section", "change", "message"),
    [
        (None, {"format": FORMAT + 1}, "from a newer fluxlearn"),
        (None, {"format": "one"}, "unreadable"),
        (None, {"estimator": "os.system"}, "unknown here"),
        (None, {"layout": None}, "damaged"),
        ("params", {"dx": {"term": ["print(u0)", {}]}}, "not allowed"),
        ("params", {"dx": {"array": ["U9999", ["a"]]}}, "unknown kind"),
        ("blueprint", {"hidden_layer_sizes": [10**9, 10**9]}, "too large"),
        ("blueprint", {"hidden_layer_sizes": [1] * 50}, "too large"),
        ("blueprint", {"hidden_layer_sizes": [10**9, -(10**9)]}, "not positive"),
        ("blueprint", {"stencil": [10**6, 1]}, "too large"),
        ("blueprint", {"integrator": "rk9"}, "unknown here"),
        ("blueprint", {"novelty": 1}, "newer fluxlearn"),
        ("blueprint", {"step": "soon"}, "expected"),
        ("layout", {"n_fields": 10**9}, "number of fields"),
    ],
)
def test_a_wrong_description_is_refused_before_anything_is_built(
    path, section, change, message, monkeypatch
):
    rewrite(path, lambda description: description.get(section, description).update(change))
    monkeypatch.setattr(rebuild, "Rollout", lambda *_: pytest.fail("a model was built"))
    with pytest.raises(ValueError, match=message):
        fluxlearn.load(path)


def test_a_symbolic_model_that_declares_too_much_is_refused(models, path, monkeypatch):
    for change in ({"hidden_layer_sizes": [10**5, 10**5]}, {"terms": ["u0"] * 10**5}):
        fluxlearn.save(models["symbolic"], path)
        rewrite(path, lambda description, change=change: description["blueprint"].update(change))
        with monkeypatch.context() as patch, pytest.raises(ValueError, match="too large"):
            patch.setattr(rebuild, "Rollout", lambda *_: pytest.fail("a model was built"))
            fluxlearn.load(path)


def test_weights_of_another_shape_are_refused(path):
    rewrite(path, lambda description: description["blueprint"].update(hidden_layer_sizes=[5, 6]))
    with pytest.raises(ValueError, match="size mismatch"):
        fluxlearn.load(path)


def test_a_term_in_a_file_is_never_executed(models, path):
    fluxlearn.save(models["symbolic"], path)
    term = f"u0 + open({str(path.with_name('sprung'))!r}, 'w').fileno()"
    rewrite(path, lambda description: description["blueprint"]["terms"].__setitem__(0, term))
    with pytest.raises(ValueError, match="Cannot use the flux term"):
        fluxlearn.load(path)
    assert not path.with_name("sprung").exists()
