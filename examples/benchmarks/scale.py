"""A search on a Dask cluster, and fits from files that stay on disk.

    python -m examples.benchmarks.scale [cluster | disk] [--gigabytes 4] [--folder DIR]

Needs the extras ``dask`` and ``io``. Each file is written to a temporary folder and deleted.
"""

import argparse
import multiprocessing
import os
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import joblib
import numpy as np
import psutil
import torch
from distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV, KFold
from skorch.callbacks import Callback

from fluxlearn import ConservativeFluxRegressor, RegularizedNonConservativeRegressor
from fluxlearn.datasets import make_burgers

MEMORY_TARGET = 1.5e9


class Witness(Callback):
    """Notes each worker's threads, and kills the one worker that takes the file ``fuse``."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def on_epoch_end(self, net, **kwargs) -> None:
        (self.folder / f"{torch.get_num_threads()}.threads").touch()
        try:
            (self.folder / "fuse").unlink()
        except FileNotFoundError:
            return
        os._exit(1)


def cluster(folder: Path) -> None:
    """Run one search serially, on two worker processes, and again while one of them dies."""
    train = make_burgers(n_trajectories=24, n_cells=128, random_state=0)
    short = {"max_epochs": 4, "hidden_layer_sizes": (24,), "learning_rate": 0.05}
    model = RegularizedNonConservativeRegressor(
        dx=train.dx, dt=train.dt, random_state=0, verbose=False, **short
    )
    grid = {"lam": [0.01, 1.0], "stencil": [(1, 1), (3, 3)]}
    # joblib parks an array on one worker, where it would die too. A list goes with each task.
    runs = list(train.data)
    folds = [(a.tolist(), b.tolist()) for a, b in KFold(2).split(runs)]
    search = GridSearchCV(model, grid, cv=folds, refit=False, error_score="raise")

    def run(label: str, serial: np.ndarray | None = None) -> np.ndarray:
        began = time.perf_counter()
        scores = search.fit(runs).cv_results_["mean_test_score"]
        gap = "" if serial is None else f", off the serial ones by {abs(scores - serial).max():g}"
        print(f"{label:<20}{time.perf_counter() - began:6.1f} s  scores {scores.round(5)}{gap}")
        return scores

    warnings.filterwarnings("ignore", "The prediction leaves")  # so short a fit may overshoot
    serial = run("serial")
    search.set_params(n_jobs=-1, estimator__callbacks=[Witness(folder)])
    workers = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
        silence_logs=50,
    )
    with workers, Client(workers), joblib.parallel_config("dask"):
        run("two workers", serial)
        (folder / "fuse").touch()
        run("one of them killed", serial)
    print("a worker died:", not (folder / "fuse").exists())
    print("torch threads in a worker's fit:", *sorted(p.stem for p in folder.glob("*.threads")))


def write(path: Path, block: np.ndarray, n_blocks: int) -> None:
    """Write ``n_blocks`` copies of periodic trajectories, each shifted by one more cell."""
    shape = (n_blocks * len(block), *block.shape[1:])
    shifted = (np.roll(block, i, axis=-1) for i in range(n_blocks))
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            stored = file.create_dataset("u", shape, block.dtype)
            for i, values in enumerate(shifted):
                stored[i * len(block) : (i + 1) * len(block)] = values
    else:
        with path.open("wb") as file:
            header = {"descr": block.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            file.writelines(values.tobytes() for values in shifted)


def fit_from(path: Path, dx: float, dt: float, unseen: np.ndarray) -> tuple[float, ...]:
    """In a fresh process: the seconds of a fit, its R², and peak own and resident bytes."""
    peaks, done = np.zeros(2), threading.Event()

    def watch() -> None:
        while not done.wait(0.005):
            memory = psutil.Process().memory_info()
            # Pages of a mapped file are the system's cache, which it takes back when it needs to.
            np.maximum(peaks, [memory.rss - getattr(memory, "shared", 0), memory.rss], out=peaks)

    threading.Thread(target=watch, daemon=True).start()
    data = h5py.File(path)["u"] if path.suffix == ".h5" else np.load(path, mmap_mode="r")
    began = time.perf_counter()
    model = ConservativeFluxRegressor(dx=dx, dt=dt, random_state=0, verbose=False).fit(data)
    seconds = time.perf_counter() - began
    done.set()
    return seconds, model.score(unseen), *peaks


def disk(folder: Path, gigabytes: float) -> None:
    """Fit the default model from a memory map and from an HDF5 data set of this size."""
    train = make_burgers(n_trajectories=60, random_state=0)
    block, unseen = train.data[:50].astype(np.float32), train.data[50:]
    for path in (folder / "u.npy", folder / "u.h5"):
        write(path, block, int(np.ceil(gigabytes * 1e9 / block.nbytes)))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            result = pool.submit(fit_from, path, train.dx, train.dt, unseen).result()
        seconds, score, own, resident = result
        print(
            f"{path.name:<6}{path.stat().st_size / 1e9:5.2f} GB fit {seconds:.0f} s 1 - R2 "
            f"{1 - score:.1e} own memory {own / 1e9:.2f} GB (target {MEMORY_TARGET / 1e9}), "
            f"{resident / 1e9:.2f} GB with mapped pages"
        )
        path.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=["cluster", "disk"], help="default: both")
    parser.add_argument("--gigabytes", type=float, default=4.0, help="size of each file")
    parser.add_argument("--folder", help="where to put the files; it should be on a real disk")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        if arguments.part != "disk":
            cluster(Path(folder))
        if arguments.part != "cluster":
            disk(Path(folder), arguments.gigabytes)


if __name__ == "__main__":
    main()
