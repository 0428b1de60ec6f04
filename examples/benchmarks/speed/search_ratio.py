"""The search over lambda and stencils, timed here and in a checkout of another commit.

    git worktree add ../before 451d5d6
    python -m examples.benchmarks.speed.search_ratio ../before

Each search runs in a fresh process, on the same data, and includes its refit and the start of its
workers. This file uses only public names, so that it runs with either package.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from joblib.externals.loky import get_reusable_executor
from sklearn.model_selection import GridSearchCV

from fluxlearn import RegularizedNonConservativeRegressor
from fluxlearn.datasets import make_burgers, make_test_set
from fluxlearn.metrics import relative_l1_error

GRID = {"lam": [0.01, 0.1, 1.0], "stencil": [(1, 1), (3, 3)]}
CELLS, FOLDS, PROCESSES = 128, 3, 2


def measure(path: str, seed: int, n_jobs: int) -> None:
    """Print one search's processor and wall seconds, and its choice's error over the floor."""
    data, began = np.load(path), os.times()
    grid = {"dx": float(data["dx"]), "dt": float(data["dt"])}
    model = RegularizedNonConservativeRegressor(**grid, random_state=seed, verbose=False)
    warnings.simplefilter("ignore")
    search = GridSearchCV(model, GRID, cv=FOLDS, n_jobs=n_jobs).fit(data["train"])
    # A worker's time is counted once it has ended.
    get_reusable_executor().shutdown()
    *processor, wall = np.subtract(os.times(), began)
    final = search.best_estimator_.predict(data["initial"], times=[float(data["time"])])[:, 0]
    error, floor = (relative_l1_error(data["reference"], u) for u in (final, data["same_grid"]))
    print(json.dumps([sum(processor), wall, error / floor]))


def in_checkout(checkout: Path, *arguments: object) -> list[float]:
    """What ``measure`` finds with the package of ``checkout``."""
    code = f"import runpy; runpy.run_path({__file__!r})['measure'](*{arguments!r})"
    env = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=checkout, env=env)
    return json.loads(printed)


def main() -> None:
    """Print both searches for each seed, and the ratios of their times."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path, help="a clone of the commit to compare with")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], help="default: 0")
    parser.add_argument("--jobs", type=int, default=PROCESSES, help="default: %(default)s")
    options = parser.parse_args()
    if not (options.checkout / "fluxlearn" / "__init__.py").exists():
        parser.error(f"{options.checkout} holds no fluxlearn package")
    train = make_burgers(n_cells=CELLS, random_state=0)
    test = make_test_set(
        "burgers", n_cells=CELLS, n_trajectories=16, reference_cells=8 * CELLS, random_state=0
    )
    print("| Seed | Code | Processor, s | Wall, s | Choice, error / floor |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "data.npz")
        states = {name: test[name] for name in ("initial", "reference", "same_grid", "time")}
        np.savez(path, train=train.data, dx=train.dx, dt=train.dt, **states)
        for seed in options.seeds:
            there, here = (
                np.array(in_checkout(checkout, path, seed, options.jobs))
                for checkout in (options.checkout, Path(__file__).parents[3])
            )
            for name, row in {"there": there, "here": here, "here / there": here / there}.items():
                print(f"| {seed} | {name} |", *(f"{value:.3g} |" for value in row), flush=True)


if __name__ == "__main__":
    main()
