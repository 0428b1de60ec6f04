"""The figures that our training of the paper's networks is held to."""

from sklearn.utils import Bunch

from examples.benchmarks.measuring.tables import FIGURE_COLUMNS, figure, section

from .cases import COARSE, NOISE_LEVELS, TITLES, Case
from .study import Study
from .table import measured

CLEAN_TARGET, COARSEST_TARGET, NOISY_TARGET, PENALTY_TARGET = 2, 3, 0.25, 1.2
# The worst seed may reach this many times the target.
SLACK = 2


def _conservative(case: Case, seeds: list[Bunch]) -> list[list]:
    if case.noise:
        name, key, target = "error", "error", NOISY_TARGET
    else:
        coarsest = case.n_cells == min(COARSE[case.problem])
        name, key, target = "error / floor", "ratio", COARSEST_TARGET if coarsest else CLEAN_TARGET
    return [
        [f"CFN, {name}", *figure(seeds, key, target, SLACK)],
        ["CFN, states that blew up", *figure(seeds, "blown", 0)],
    ]


def _penalty(found: dict[str, list[Bunch]]) -> list[list]:
    pairs = zip(found.get("ncfn-reg", []), found.get("ncfn", []), strict=False)
    ratios = [Bunch(error=one.error / other.error, C=one.C / other.C) for one, other in pairs]
    return [
        ["nCFN-reg / nCFN, error", *figure(ratios, "error", PENALTY_TARGET, SLACK)],
        ["nCFN-reg / nCFN, C", *figure(ratios, "C", 1, SLACK)],
    ]


def summary(study: Study, cases: list[Case]) -> str:
    """The CFN on clean data and under the most noise, and the penalty's effect on Burgers."""
    rows = []
    for case in cases:
        if case.noise in (0, max(NOISE_LEVELS)):
            found = measured(study, case)
            own = _conservative(case, found.get("cfn", []))
            own += _penalty(found) if case.problem == "burgers" and not case.noise else []
            rows += [[f"{TITLES[case.problem]}, {case.setting}", *row] for row in own]
    note = f"Seeds: {', '.join(map(str, study.seeds))}. The paper's rule picks lambda."
    return section("The paper's networks", note, ["Case", "Figure", *FIGURE_COLUMNS], rows)
