"""Windows use each interval once, and those that are held out share no frame with the others."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fluxlearn.judging.held_out import split
from fluxlearn.models.units import Units
from fluxlearn.readings.sample import read_windows
from fluxlearn.trajectories import for_training
from fluxlearn.windows.stack import stack_windows

LENGTHS = st.lists(st.integers(2, 130), min_size=1, max_size=6)
UNITS = Units((0.0,), (1.0,), (), (), (1.0,), 1.0)


def cut(lengths, n_steps, everything=False):
    rng = np.random.default_rng(0)
    data = for_training([rng.random((n, 9)) for n in lengths], None, 1.0, 1.0, None)[0]
    return read_windows(data, n_steps, rng, everything)


@given(LENGTHS, st.integers(1, 25), st.booleans())
def test_every_interval_is_in_exactly_one_window(lengths, n_steps, everything):
    found = [(w.trajectory, k) for w in cut(lengths, n_steps, everything) for k in w.frames[:-1]]
    assert found == [(run, k) for run, n in enumerate(lengths) for k in range(n - 1)]


@given(LENGTHS, st.integers(2, 12), st.integers(0, 99))
def test_held_out_windows_share_no_frame_with_training_ones(lengths, n_steps, seed):
    sample = cut(lengths, n_steps)
    windows = stack_windows(sample, UNITS, (("periodic", "periodic"),))
    training, held_out, apart = split(windows, 0.2, np.random.default_rng(seed))
    one, other = (
        {(sample[k].trajectory, j) for k in part for j in sample[k].frames[: windows.n_frames[k]]}
        for part in (training, held_out)
    )
    assert apart == (len(sample) >= 8)
    assert one and other
    assert not one & other if apart else one == other
