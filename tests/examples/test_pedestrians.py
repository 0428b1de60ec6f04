import numpy as np
from numpy.testing import assert_allclose

from examples.benchmarks.measuring.pedestrians import LAP, along_loop, load_corridor, load_loop


def test_the_distance_along_the_loop():
    x, y = np.array([1.65, 0, -1.65, 0]) - 2.97, np.array([0, 2.8, 0, -2.8]) + 3.02
    assert_allclose(along_loop(x, y), 1.15 + LAP * np.arange(4) / 4)


def test_the_measured_loop_keeps_its_people(shared_data):
    loop = load_loop(shared_data / "pedestrians" / "loop")
    for n_people, *parts in zip([8, 16, 24], loop.train, loop.test, strict=True):
        run = np.concatenate(parts)
        assert run.shape[1:] == (60, 2) and run[..., 1].mean() > 0
        assert_allclose(loop.dx * run[..., 0].sum(axis=1), n_people)


def test_everyone_crosses_the_measured_corridor_once(shared_data):
    corridor = load_corridor(shared_data / "pedestrians" / "corridor")
    assert (len(corridor.train), len(corridor.test)) == (4, 2)
    assert_allclose(corridor.dt * corridor.train[0][..., 1].sum(axis=0), np.full(32, 61), rtol=0.01)
