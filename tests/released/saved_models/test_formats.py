from pathlib import Path

import numpy as np
import pytest

import fluxlearn
from fluxlearn.models.registry import is_upwind
from tests.released.saved_models.answers import answers
from tests.released.saved_models.make import write_sample

FOLDER = Path(__file__).parent
NAMES = sorted(path.stem for path in FOLDER.glob("*.safetensors"))
# The names of format 1 carry no prefix.
LATER = [name for name in NAMES if name.startswith("format")]
EXPECTED = dict(np.load(FOLDER / "expected.npz"))

# Formats 1 to 3 were saved beside other schemes, so answers that run a physical flux have moved. On
# these grids of 6 to 16 cells, they may by these shares of the range of X, on average and at most.
FORECASTS = ("predict", "predict_interval", "estimate_state")
ON_AVERAGE, ANYWHERE = 0.02, 0.2
# Their bounds also held forecasts from drawn laws, which on such little data lay far apart.
BOUNDS_ON_AVERAGE = 0.05

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves", "ignore:Left out of X")


@pytest.mark.parametrize("name", [name for name in NAMES if name not in LATER])
def test_a_file_of_format_1_predicts_what_it_did_and_can_be_saved_again(name, tmp_path):
    model = fluxlearn.load(FOLDER / f"{name}.safetensors")
    fluxlearn.save(model, tmp_path / "again")
    for opened in (model, fluxlearn.load(tmp_path / "again")):
        predicted = opened.predict(EXPECTED[f"{name}_X"])
        assert np.isfinite(predicted).all()
        assert_forecast(opened, EXPECTED[f"{name}_X"], predicted, EXPECTED[f"{name}_y"], 1e-9)
        assert not hasattr(opened, "report_")


@pytest.mark.parametrize("name", [name for name in LATER if f"{name}_X" in EXPECTED])
def test_a_file_of_format_2_opens_whole(name):
    model, X = fluxlearn.load(FOLDER / f"{name}.safetensors"), EXPECTED[f"{name}_X"]
    assert_forecast(model, X, model.predict(X), EXPECTED[f"{name}_y"], 1e-6)
    assert str(model.report_) == EXPECTED[f"{name}_report"]
    if f"{name}_bounds" in EXPECTED:
        assert_forecast(model, X, model.predict_interval(X), EXPECTED[f"{name}_bounds"], 1e-5)


@pytest.mark.parametrize("name", LATER)
def test_a_later_file_answers_as_it_did_after_it_is_saved_again(name, tmp_path):
    fluxlearn.save(fluxlearn.load(FOLDER / f"{name}.safetensors"), tmp_path / "again")
    assert_answers(tmp_path / "again", FOLDER / f"{name}.npz")


@pytest.mark.parametrize("kind", ["flux_network_diffusion", "known_in_sympy"])
def test_a_new_sample_answers_as_the_model_did_before_it_was_saved(kind, tmp_path):
    path = write_sample(tmp_path, kind)
    assert_answers(path, path.with_suffix(".npz"))


@pytest.mark.parametrize(
    ("name", "single_steps"),
    [
        ("format2_system", False),
        ("format3_system", True),
        ("format4_system", True),
        ("format4_runge_kutta", False),
    ],
)
def test_a_system_keeps_its_kind_of_steps_and_its_parameters(name, single_steps, tmp_path):
    fluxlearn.save(fluxlearn.load(FOLDER / f"{name}.safetensors"), tmp_path / "again")
    model = fluxlearn.load(tmp_path / "again")
    assert model.net_.module_.takes_single_steps == single_steps
    assert model.integrator == ("auto" if name == "format4_system" else "tvd_rk3")


def assert_forecast(model, X, found, expected, round_off):
    """A stencil network's is the same, but for another processor's round-off."""
    if not is_upwind(model.net_.module_.blueprint.model):
        np.testing.assert_allclose(found, expected, round_off, round_off)
        return
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    moved = abs(found - expected) / (np.nanmax(X) - np.nanmin(X))
    on_average = BOUNDS_ON_AVERAGE if np.ndim(found) > X.ndim else ON_AVERAGE
    assert np.nanmean(moved) < on_average and np.nanmax(moved) < ANYWHERE


def assert_answers(path, answered):
    expected, model = np.load(answered), fluxlearn.load(path)
    found = answers(model, expected["X"])
    assert found.keys() == set(expected) - {"X"}
    for question, answer in found.items():
        if question in FORECASTS and answered.name < "format4":
            assert_forecast(model, expected["X"], answer, expected[question], 1e-5)
        elif answer.dtype.kind == "f":
            # A smoother's iterations magnify the round-off of another processor.
            np.testing.assert_allclose(answer, expected[question], 1e-5, 1e-5, err_msg=question)
        else:
            np.testing.assert_array_equal(answer, expected[question], err_msg=question)
