"""A Dask cluster, data that stays on disk, and devices."""

import os
import tracemalloc

import h5py
import joblib
import numpy as np
import pytest
import torch
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV
from skorch.callbacks import Callback
from threadpoolctl import ThreadpoolController
from torch.overrides import TorchFunctionMode

from fluxlearn.models.problem import InitialValueProblem
from fluxlearn.models.rollout import Rollout
from fluxlearn.readings import sample


def test_a_search_on_a_cluster_has_the_serial_scores_even_if_a_worker_dies(tiny, tmp_path):
    # Local, so that it reaches the workers by value.
    class Witness(Callback):
        def on_train_begin(self, net, **kwargs):
            (tmp_path / f"{os.getpid()}-{torch.get_num_threads()}.seen").touch()
            try:
                (tmp_path / "fuse").unlink()
            except FileNotFoundError:
                return
            os._exit(1)

    U, model = tiny.scalar(), tiny.make("regularized", rollout_steps=1)
    search = GridSearchCV(model, {"lam": [0.01, 1, 10]}, cv=[([0, 1, 2], [3])], refit=False)
    serial = search.fit(U).cv_results_["mean_test_score"]
    assert np.isfinite(serial).all() and len(set(serial)) == 3
    search.set_params(n_jobs=-1, estimator__callbacks=[Witness()])
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    # Even without a dashboard the scheduler serves its health, by default on a fixed port.
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster,
        Client(cluster),
        joblib.parallel_config("dask"),
    ):
        assert_array_equal(search.fit(U).cv_results_["mean_test_score"], serial)
        (tmp_path / "fuse").touch()
        # joblib parks an array on one worker, where it would die too. A list goes with each task.
        assert_array_equal(search.fit(list(U)).cv_results_["mean_test_score"], serial)
    assert not (tmp_path / "fuse").exists()
    processes, threads = zip(*(p.stem.split("-") for p in tmp_path.glob("*.seen")), strict=True)
    assert len(set(processes)) > 1 and str(os.getpid()) not in processes
    assert set(threads) == {"1"}


def test_a_fit_and_its_score_take_one_thread_however_many_there_are(tiny, brief, monkeypatch):
    seen, forward = set(), Rollout.forward
    blas = ThreadpoolController().select(user_api="blas")

    def spy(*args):
        seen.update([torch.get_num_threads()], (pool["num_threads"] for pool in blas.info()))
        return forward(*args)

    monkeypatch.setattr(Rollout, "forward", spy)
    torch.set_num_threads(3)
    try:
        with blas.limit(limits=2):
            tiny.fit("rate", tiny.scalar()).score(tiny.scalar())
    finally:
        torch.set_num_threads(1)
    assert seen == {1}


@pytest.mark.parametrize("store", ["memory map", "view of a map", "hdf5"])
def test_a_fit_reads_only_a_sample_of_what_is_on_disk(tiny, store, tmp_path, brief, monkeypatch):
    monkeypatch.setattr(sample, "MOST_WINDOWS", 8)
    U = np.tile(tiny.scalar(20, 1000), 8).astype(np.float32)
    expected = tiny.fit("rate", U).predict(U[:2, :3])
    np.save(tmp_path / "u.npy", U)
    mapped = np.load(tmp_path / "u.npy", mmap_mode="r")
    with h5py.File(tmp_path / "u.h5", "w") as file:
        stored = file.create_dataset("u", data=U, chunks=(1, 50, 192))
        X = {"memory map": mapped, "view of a map": np.asarray(mapped), "hdf5": stored}[store]
        tracemalloc.start()
        try:
            model = tiny.fit("rate", X)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert_array_equal(model.predict(X, n_steps=2)[:2], expected)
    # Even one flag for each value would be a quarter.
    assert peak < U.nbytes / 5


def test_a_large_grid_is_cropped_for_training(tiny, kind, monkeypatch):
    monkeypatch.setattr(sample, "MOST_CELLS", 40)
    U = np.tile(tiny.scalar(), 4)
    model = tiny.fit(kind, U, boundary="auto")
    assert model.boundary_ == "periodic"
    assert tiny.error(model, U) < 0.35


@pytest.mark.parametrize("name", ["structured", "symbolic", "mlp", "rate"])
@pytest.mark.parametrize("problem", ["scalar", "system"])
def test_a_rollout_makes_its_tensors_where_its_weights_are(tiny, name, problem, brief):
    extras = {} if name == "rate" else {"source": True, "diffusion": True}
    U = getattr(tiny, problem)()
    rollout = tiny.fit(name, U, boundary=("reflect", "linear"), odd_fields=[], **extras)._rollout
    start = rollout.blueprint.units.to_model(U[:, 0].reshape(4, 24, -1))
    problem = InitialValueProblem(start, torch.full((4, 1), 0.5, dtype=torch.float64))
    strays = []

    class Strays(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            if isinstance(result, torch.Tensor) and result.is_meta:
                strays.append(function.__name__)
            return result

    # With another default device, a tensor made without naming one lands in the wrong place.
    with torch.device("meta"), Strays():
        rollout(problem).sum().backward()
    assert not strays


def test_the_device_parameter_overrules_torchs_default(tiny, kind, brief):
    U = tiny.scalar()
    expected = tiny.fit(kind, U).predict(U)
    with torch.device("meta"):
        model = tiny.fit(kind, U, device=torch.device("cpu", 0))
        assert_array_equal(model.predict(U), expected)
    assert model.net_.device == "cpu:0"


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_a_device_that_is_not_there_is_refused(tiny):
    with pytest.raises(ValueError, match="device='cuda'.*device='cpu'"):
        tiny.fit("rate", tiny.scalar(), device="cuda")
