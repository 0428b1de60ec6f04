import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fluxlearn.trajectories.coordinates import cell_width, frame_intervals


@given(n=st.integers(2, 2000), step=st.floats(1e-6, 1e6), start=st.floats(-1000, 1000))
def test_an_even_grid_in_single_precision_is_even(n, step, start):
    points = (step * (start + np.arange(n))).astype(np.float32)
    assert cell_width(points, "x") == pytest.approx(step, rel=5e-4)
    assert isinstance(frame_intervals(points), float)


@given(n=st.integers(8, 300), step=st.floats(0.004, 0.3), form=st.sampled_from([".3f", ".5g"]))
def test_an_even_grid_printed_to_few_digits_is_even(n, step, form):
    points = np.array([float(format(x, form)) for x in step * (np.arange(n) + 0.5)])
    assert cell_width(points, "x") == pytest.approx(step, abs=2e-3 / n)


def test_a_decimal_step_comes_back_exactly():
    assert frame_intervals(np.float32([0, 0.1, 0.2, 0.3])) == 0.1
    assert frame_intervals(1.7e9 + 0.1 * np.arange(5)) == 0.1
    assert cell_width(np.float32((np.arange(1024) + 0.5) / 1024), "x") == 1 / 1024


def test_a_clock_that_drifts_in_single_precision_is_even():
    times = np.cumsum(np.full(5000, 0.1, np.float32))
    assert frame_intervals(times) == pytest.approx(0.1, rel=1e-4)


@pytest.mark.parametrize("times", [[0, 0.01, 0.03, 0.07], [0, 1, 3, 4], [0, 0.1, 0.21, 0.3]])
def test_uneven_frames_stay_uneven(times):
    assert_allclose(frame_intervals(np.array(times, float)), np.diff(times))


@pytest.mark.parametrize("points", [[0, 1, 3, 4], np.cumsum(1.0005 ** np.arange(200))])
def test_a_stretched_grid_is_refused(points):
    with pytest.raises(ValueError, match="non-uniform"):
        cell_width(np.array(points, float), "x")
