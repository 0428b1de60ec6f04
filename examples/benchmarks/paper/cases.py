"""The paper's cases, with their training data and their unseen states."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from fluxlearn.datasets import make_burgers, make_dam_break, make_shu_osher, make_test_set

from .cache import cached

MAKERS = {"burgers": make_burgers, "dam_break": make_dam_break, "shu_osher": make_shu_osher}
TITLES = {"burgers": "Burgers", "dam_break": "Dam break", "shu_osher": "Shu–Osher"}
DENSE = 512
COARSE = {"burgers": (128, 32), "dam_break": (128, 64), "shu_osher": (256, 128)}
NOISE_LEVELS = (0.1, 0.2, 0.5, 1.0)
TEST_STATES = {"burgers": 50, "dam_break": 8, "shu_osher": 8}
# The dam break in the paper's figures. Its training depths h_l lie between 1.8 and 2.2.
PLOTTED_DAM = {
    "h_l": 3.5691196,
    "h_r": 1.17867352,
    "v_l": -0.06466697,
    "v_r": -0.04519738,
    "x_0": 0.00383271,
}
SEED = 0
TINY_CELLS = 32
TINY_TRAINING: dict[str, Any] = {"n_trajectories": 8, "n_steps": 4}
TINY_TEST = {"n_trajectories": 2, "time": 0.1, "reference_cells": 2 * TINY_CELLS}


@dataclass(frozen=True)
class Case:
    """One problem, observed on one grid at one level of noise."""

    problem: str
    n_cells: int
    noise: float = 0.0
    tiny: bool = False

    @property
    def dense(self) -> "Case":
        """The same problem on the finest grid, without noise."""
        return Case(self.problem, TINY_CELLS if self.tiny else DENSE, tiny=self.tiny)

    @property
    def clean(self) -> "Case":
        """The same problem on the same grid, without noise."""
        return replace(self, noise=0.0)

    @property
    def name(self) -> str:
        """The name of its folder."""
        return f"{self.problem}-{self.n_cells}-cells-{100 * self.noise:.0f}-noise"

    @property
    def setting(self) -> str:
        """What sets it apart from the problem's other cases."""
        return f"{self.noise:.0%} noise" if self.noise else f"{self.n_cells} cells"


def cases(problem: str, tiny: bool) -> list[Case]:
    """The dense case, then the coarse and the noisy ones."""
    dense = Case(problem, 0, tiny=tiny).dense
    grids, levels = ((TINY_CELLS // 2,), (0.1,)) if tiny else (COARSE[problem], NOISE_LEVELS)
    coarse = [Case(problem, n_cells, tiny=tiny) for n_cells in grids]
    return [dense, *coarse, *(Case(problem, dense.n_cells, noise, tiny) for noise in levels)]


@lru_cache(maxsize=3)
def training_data(case: Case) -> Bunch:
    """The trajectories that every model of ``case`` learns from."""
    size = TINY_TRAINING if case.tiny else {}
    return MAKERS[case.problem](n_cells=case.n_cells, noise=case.noise, random_state=SEED, **size)


def trials(case: Case, folder: Path) -> dict[str, Bunch]:
    """What the models of ``case`` predict: ``"unseen"`` states, and perhaps ``"extrapolation"``.

    States have the shape ``(n, n_cells, n_fields)``, for a scalar law too.
    """
    path = folder / "references" / f"{case.problem}-{case.n_cells}.npz"
    found = {"unseen": cached(path, lambda: _unseen(case, folder))}
    if case.problem == "dam_break" and case == case.dense:
        found["extrapolation"] = cached(
            path.with_stem("plotted-dam"),
            lambda: _solve(case, n_trajectories=1, parameters=PLOTTED_DAM),
        )
    return found


def _unseen(case: Case, folder: Path) -> dict[str, Any]:
    if case.n_cells == case.dense.n_cells:
        return _solve(case)
    # Every grid has the same states, so one fine run serves them all.
    fine = trials(case.dense, folder)["unseen"].reference
    reference = fine.reshape(len(fine), case.n_cells, -1, fine.shape[-1]).mean(2)
    return _solve(case, reference_cells=1) | {"reference": reference}


def _solve(case: Case, **options: Any) -> dict[str, Any]:
    size = TINY_TEST if case.tiny else {"n_trajectories": TEST_STATES[case.problem]}
    test = make_test_set(case.problem, n_cells=case.n_cells, random_state=SEED, **size | options)
    states = {name: np.atleast_3d(test[name]) for name in ("initial", "reference", "same_grid")}
    return states | {name: test[name] for name in ("time", "dx", "boundary", "field_names")}
