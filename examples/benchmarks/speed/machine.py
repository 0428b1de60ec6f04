"""The hardware, and what a call costs on it in wall time and in memory."""

import multiprocessing
import os
import platform
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import psutil
import torch
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

PACKAGES = ("numpy", "torch", "neuraloperator", "pysindy", "clawpack")
SAMPLE_SECONDS = 0.005


def installed(package: str) -> str | None:
    """The version of a package, if it is there."""
    return next((found.version for found in distributions(name=package)), None)


def absent(package: str) -> str:
    """Why a peer is skipped."""
    return f"needs {package}: in the clone, `pip install '.[benchmark]'`"


def hardware() -> str:
    """The processor, the memory and the versions that the figures depend on."""
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.+)", info.read_text())
    processor = named[1] if named else platform.processor() or platform.machine()
    versions = ", ".join(f"{name} {installed(name)}" for name in filter(installed, PACKAGES))
    return (
        f"Wall time on one thread of {processor} ({os.cpu_count()} logical cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB), {platform.system()}, "
        f"Python {platform.python_version()}, {versions}."
    )


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The seconds of the fastest of some calls, and what the last one returned."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


@contextmanager
def peak_memory() -> Iterator[Bunch]:
    """Afterwards, ``bytes`` is the most resident memory seen beyond that at the start."""
    process, peak, done = psutil.Process(), Bunch(bytes=0), threading.Event()
    before = process.memory_info().rss

    def sample() -> None:
        peak.bytes = max(peak.bytes, process.memory_info().rss - before)

    def watch() -> None:
        while not done.wait(SAMPLE_SECONDS):
            sample()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()
        sample()


def _one_thread() -> None:
    threadpool_limits(1)
    torch.set_num_threads(1)


def in_fresh_process(function: Callable, *arguments: Any) -> Any:
    """Call where no memory that was freed earlier can hide what the call needs."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _one_thread) as pool:
        return pool.submit(function, *arguments).result()
