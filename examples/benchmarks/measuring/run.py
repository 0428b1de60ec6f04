"""One run's settings, and the results that it keeps on disk."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock
from sklearn.utils import Bunch

from examples.benchmarks.paper.cache import cached, read

Job = Callable[[], Mapping[str, Any]]
SEEDS = (0, 1, 2)


@dataclass(frozen=True)
class Run:
    """Where results go, where third-party data is, and whether sizes are toys."""

    command: str
    output: Path
    data: Path | None = None
    tiny: bool = False
    seeds: tuple[int, ...] = SEEDS

    def file(self, name: str) -> Path | None:
        """A file or folder of the third-party data, if it is there."""
        return self.data / name if self.data and (self.data / name).exists() else None

    def path(self, job: str) -> Path:
        """The file of one result."""
        return self.output / self.command / f"{job}.npz"

    def results(self, *jobs: str) -> list[Bunch]:
        """The results of these jobs, or none unless all are there."""
        paths = [self.path(job) for job in jobs]
        return [read(path) for path in paths] if all(map(Path.exists, paths)) else []

    def seeded(self, measure: Callable[..., Mapping], cases: Mapping[str, tuple]) -> dict[str, Job]:
        """The jobs ``measure(run, *arguments, seed)``, from each case's name and arguments.

        They go seed by seed, so that two processes seldom wait for the same reference.
        """
        return {
            f"{name}-seed{seed}": partial(measure, self, *arguments, seed)
            for seed in self.seeds
            for name, arguments in cases.items()
        }

    def over_seeds(self, name: str) -> list[Bunch]:
        """The results of the jobs that ``seeded`` made."""
        return self.results(*(f"{name}-seed{seed}" for seed in self.seeds))

    def lock(self, name: str) -> FileLock:
        """Held while computing what several processes need."""
        return FileLock(self.output / "references" / f"{name}.lock")

    def reference(self, name: str, compute: Job) -> Bunch:
        """Arrays that do not depend on any fit, and so outlive ``--redo``."""
        with self.lock(name):
            return cached(self.output / "references" / f"{name}.npz", compute)
