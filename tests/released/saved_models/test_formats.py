from pathlib import Path

import numpy as np
import pytest

import fluxlearn
from tests.released.saved_models.answers import answers
from tests.released.saved_models.make import write_sample

FOLDER = Path(__file__).parent
NAMES = sorted(path.stem for path in FOLDER.glob("*.safetensors"))
# The names of format 1 carry no prefix.
LATER = [name for name in NAMES if name.startswith("format")]
EXPECTED = dict(np.load(FOLDER / "expected.npz"))

pytestmark = pytest.mark.filterwarnings("ignore:The prediction leaves", "ignore:Left out of X")


@pytest.mark.parametrize("name", [name for name in NAMES if name not in LATER])
def test_a_file_of_format_1_predicts_what_it_did_and_can_be_saved_again(name, tmp_path):
    model = fluxlearn.load(FOLDER / f"{name}.safetensors")
    fluxlearn.save(model, tmp_path / "again")
    for opened in (model, fluxlearn.load(tmp_path / "again")):
        predicted = opened.predict(EXPECTED[f"{name}_X"])
        # Another processor may round differently.
        np.testing.assert_allclose(predicted, EXPECTED[f"{name}_y"], rtol=1e-9, equal_nan=False)
        assert not hasattr(opened, "report_")


@pytest.mark.parametrize("name", [name for name in LATER if f"{name}_X" in EXPECTED])
def test_a_file_of_format_2_opens_whole(name):
    model, X = fluxlearn.load(FOLDER / f"{name}.safetensors"), EXPECTED[f"{name}_X"]
    np.testing.assert_allclose(model.predict(X), EXPECTED[f"{name}_y"], atol=1e-6)
    assert str(model.report_) == EXPECTED[f"{name}_report"]
    if f"{name}_bounds" in EXPECTED:
        np.testing.assert_allclose(model.predict_interval(X), EXPECTED[f"{name}_bounds"], atol=1e-5)


@pytest.mark.parametrize("name", LATER)
def test_a_later_file_answers_as_it_did_after_it_is_saved_again(name, tmp_path):
    fluxlearn.save(fluxlearn.load(FOLDER / f"{name}.safetensors"), tmp_path / "again")
    assert_answers(tmp_path / "again", FOLDER / f"{name}.npz")


@pytest.mark.parametrize("kind", ["flux_network_diffusion", "known_in_sympy"])
def test_a_new_sample_answers_as_the_model_did_before_it_was_saved(kind, tmp_path):
    path = write_sample(tmp_path, kind)
    assert_answers(path, path.with_suffix(".npz"))


def assert_answers(model, answered):
    expected = np.load(answered)
    found = answers(fluxlearn.load(model), expected["X"])
    assert found.keys() == set(expected) - {"X"}
    for question, answer in found.items():
        if answer.dtype.kind == "f":
            # A smoother's iterations magnify the round-off of another processor.
            np.testing.assert_allclose(answer, expected[question], 1e-5, 1e-5, err_msg=question)
        else:
            np.testing.assert_array_equal(answer, expected[question], err_msg=question)
