"""Fits one model to one case, and keeps what it predicts."""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from examples.benchmarks.measuring.problems import add_noise
from fluxlearn.datasets import true_flux
from fluxlearn.metrics import conservation_remainder

from .cache import cached, read
from .cases import Case, training_data, trials
from .models import LABELS, build, search_lambda

# Frames at which the remainder is taken. The inflow hardly changes, so few are needed.
N_FRAMES = 41
# Unseen states that each fit predicts, at most: a prediction costs as much as a fit.
MOST_STATES = 16


@dataclass(frozen=True)
class Study:
    """The results kept in one folder."""

    folder: Path
    seeds: tuple[int, ...]

    def trials(self, case: Case) -> dict[str, Bunch]:
        """What the models of ``case`` predict, by name."""
        found = trials(case, self.folder)
        for test in found.values():
            test.update(
                {name: test[name][:MOST_STATES] for name in ("initial", "reference", "same_grid")}
            )
        return found

    def path(self, case: Case, model: str, seed: int) -> Path:
        """The file of one result."""
        return self.folder / case.name / f"{model}-seed{seed}.npz"

    def lambda_path(self, case: Case, seed: int) -> Path:
        """The file of the search for lambda, which all cases of a problem share."""
        return self.folder / case.dense.name / f"lambda-seed{seed}.npz"

    def run(self, case: Case, model: str, seed: int) -> Bunch:
        """Fit and predict, unless that has been done."""
        with warnings.catch_warnings():
            # Leaving the training range and blowing up are outcomes here: the table has them.
            warnings.filterwarnings("ignore", category=RuntimeWarning)
            warnings.filterwarnings("ignore", category=UserWarning)
            return cached(self.path(case, model, seed), lambda: self._compute(case, model, seed))

    def forget(self, case: Case, model: str) -> None:
        """Delete one model's results, so that they are computed again."""
        for seed in self.seeds:
            self.path(case, model, seed).unlink(missing_ok=True)
            if model == "ncfn-reg":
                self.lambda_path(case, seed).unlink(missing_ok=True)

    def results(self, case: Case) -> dict[str, list[Bunch]]:
        """The results of each seed, for the models that have them all."""
        paths = {model: [self.path(case, model, seed) for seed in self.seeds] for model in LABELS}
        return {
            model: list(map(read, own))
            for model, own in paths.items()
            if all(map(Path.exists, own))
        }

    def _compute(self, case: Case, model: str, seed: int) -> dict[str, Any]:
        estimator = build(model, case, seed)
        if model == "ncfn-reg":
            search = cached(self.lambda_path(case, seed), lambda: search_lambda(case.dense, seed))
            estimator.set_params(lam=float(search.best))
        clean = training_data(case.clean).data
        data = add_noise(clean, case.noise, seed)
        started = time.process_time()
        estimator.fit(data)
        result: dict[str, Any] = {"fit_seconds": time.process_time() - started}
        for name, test in self.trials(case).items():
            result[name], result[f"{name}_remainder"] = _predict(estimator, case, test)
        return result


def _predict(estimator: Any, case: Case, test: Bunch) -> tuple[NDArray, NDArray]:
    """The last frames ``(n, n_cells, n_fields)``, and C as ``(n, N_FRAMES, n_fields)``."""
    # Single precision halves the wait, and its round-off is far below any rival's remainder.
    initial = test.initial.astype(np.float32)
    times = np.linspace(0, test.time, N_FRAMES)
    frames = estimator.predict(initial[..., 0] if initial.shape[-1] == 1 else initial, times=times)
    frames = frames.reshape(len(initial), N_FRAMES, *initial.shape[1:])
    flux = None if test.boundary == "periodic" else true_flux(case.problem)
    remainder = conservation_remainder(frames, dx=float(test.dx), dt=times[1], boundary_flux=flux)
    return frames[:, -1], remainder
