from pathlib import Path

import numpy as np
import pytest

import fluxlearn

FOLDER = Path(__file__).parent


@pytest.mark.filterwarnings("ignore:The prediction leaves")
@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.safetensors")))
def test_a_file_of_format_1_predicts_what_it_did(name):
    with np.load(FOLDER / "expected.npz") as expected:
        X, y = expected[f"{name}_X"], expected[f"{name}_y"]
    predicted = fluxlearn.load(FOLDER / f"{name}.safetensors").predict(X)
    # Another processor may round differently.
    np.testing.assert_allclose(predicted, y, rtol=1e-9, equal_nan=False)
