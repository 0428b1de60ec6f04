"""Threads, Ctrl-C, and the cache on disk."""

import _thread
import signal
import subprocess
import sys
from pathlib import Path
from threading import get_ident

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_limits

import fluxlearn
from fluxlearn.compiled import jit, run

SAVED = Path(__file__).parents[1] / "released" / "saved_models"
PREDICT = f"""
import sys, numpy as np, fluxlearn
assert "numba" not in sys.modules
known = np.load({str(SAVED / "expected.npz")!r})
found = fluxlearn.load({str(SAVED / "structured.safetensors")!r}).predict(known["structured_X"])
np.testing.assert_allclose(found, known["structured_y"], atol=0.01)
"""


@pytest.fixture
def predict():
    model = fluxlearn.load(SAVED / "structured.safetensors")
    states = np.load(SAVED / "expected.npz")["structured_X"][0].repeat(2, 0)
    yield lambda **keywords: model.predict(states, **keywords)
    torch.set_num_threads(1)


def spy(monkeypatch, action):
    spies = [lambda *a, kernel=kernel: (action(), kernel(*a))[1] for kernel in run._methods]
    monkeypatch.setattr(run, "_methods", spies)


def test_threads_change_nothing_and_follow_threadpoolctl(predict, monkeypatch):
    threads, alone = set(), predict()
    spy(monkeypatch, lambda: threads.add(get_ident()))
    torch.set_num_threads(2)
    with threadpool_limits(1):
        predict()
    assert threads == {get_ident()}
    torch.set_num_threads(2)
    np.testing.assert_array_equal(predict(), alone)
    assert len(threads) > 1


@pytest.mark.parametrize("n_threads", [1, 2])
def test_ctrl_c_stops_a_long_prediction(predict, monkeypatch, n_threads):
    predict()
    calls = []
    spy(monkeypatch, lambda: (calls.append(0), len(calls) == 3 and _thread.interrupt_main()))
    monkeypatch.setattr(run, "WORK_PER_CALL", 2000)
    torch.set_num_threads(n_threads)
    # A process that was started in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            predict(times=[3e4])
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(calls) < 3000


def test_a_new_process_loads_the_kernels_from_disk(predict):
    predict()
    check = "from fluxlearn.compiled.run import advance; assert advance.stats.cache_hits"
    subprocess.run([sys.executable, "-c", PREDICT + check], check=True)


def test_a_function_is_compiled_where_no_cache_can_be_kept():
    namespace = {}
    exec("def twice(x): return 2 * x", namespace)
    assert jit.entry(namespace["twice"])(21) == 42
