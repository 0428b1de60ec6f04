"""The paper's kinds of figure: profiles, pointwise errors and the remainder C."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.utils import Bunch

from .cases import TITLES, Case
from .models import LABELS
from .study import Study

COLOURS = {"cfn": "#0072b2", "ncfn": "#d55e00", "ncfn-reg": "#e69f00", "default": "#009e73"}
PANEL_INCHES, DPI = (3.8, 2.5), 80
# Room around the reference, as a share of its range. A runaway must not set the scale.
MARGIN = 0.25


def _centres(test: Bunch) -> np.ndarray:
    return (np.arange(test.reference.shape[1]) + 0.5) * test.dx


def _profile(axes: Axes, test: Bunch, results: dict[str, Bunch], trial: str) -> None:
    reference = test.reference[0, :, 0]
    axes.plot(_centres(test), reference, color="0.75", linewidth=3.5, label="reference")
    for model, result in results.items():
        values = result[trial][0, :, 0]
        axes.plot(_centres(test), values, color=COLOURS[model], linewidth=1, label=LABELS[model])
    room = MARGIN * np.ptp(reference)
    axes.set(ylim=(reference.min() - room, reference.max() + room), xlabel="x from the left end")
    axes.set_ylabel(f"{test.field_names[0]} at t = {test.time:g}")


def _pointwise_error(axes: Axes, test: Bunch, results: dict[str, Bunch], trial: str) -> None:
    for model, result in results.items():
        error = abs(result[trial] - test.reference)[0, :, 0]
        axes.plot(_centres(test), error, color=COLOURS[model], linewidth=1)
    axes.set(ylim=(1e-5, 10), yscale="log", xlabel="x from the left end")
    axes.set_ylabel(f"error of {test.field_names[0]}")


def _remainder(axes: Axes, test: Bunch, results: dict[str, Bunch], trial: str) -> None:
    for model, result in results.items():
        remainder = result[f"{trial}_remainder"][0, :, 0]
        times = np.linspace(0, test.time, len(remainder))
        axes.plot(times[1:], remainder[1:], color=COLOURS[model], linewidth=1)
    axes.set(ylim=(1e-9, 10), yscale="log", xlabel="t", ylabel=f"C of {test.field_names[0]}")


def _sheets(cases: list[Case]) -> Iterator[tuple[str, list[Case], str]]:
    """The name, the cases and the trial of each picture."""
    dense = [case for case in cases if case == case.dense]
    yield "dense", dense, "unseen"
    yield "extrapolation", [case for case in dense if case.problem == "dam_break"], "extrapolation"
    for first in dense:
        rest = [case for case in cases if case.dense == first and case != first]
        yield f"{first.problem}-coarse", [case for case in rest if not case.noise], "unseen"
        yield f"{first.problem}-noisy", [case for case in rest if case.noise], "unseen"


def draw(study: Study, cases: list[Case], folder: Path) -> None:
    """Save the pictures. A row shows the first seed, state and field of one case."""
    folder.mkdir(parents=True, exist_ok=True)
    panels = (_profile, _pointwise_error, _remainder)
    for name, shown, trial in _sheets([case for case in cases if study.results(case)]):
        if not shown:
            continue
        width, height = PANEL_INCHES
        figure = Figure((width * len(panels), height * len(shown) + 0.3), layout="constrained")
        grid = figure.subplots(len(shown), len(panels), squeeze=False)
        for row, case in zip(grid, shown, strict=True):
            test = study.trials(case)[trial]
            results = {model: seeds[0] for model, seeds in study.results(case).items()}
            for axes, panel in zip(row, panels, strict=True):
                panel(axes, test, results, trial)
            row[0].set_title(f"{TITLES[case.problem]}, {case.setting}", loc="left")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
        figure.savefig(folder / f"{name}.png", dpi=DPI)
