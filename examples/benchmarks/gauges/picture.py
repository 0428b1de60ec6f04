"""Draws ``live.png``, ``flood.png`` and ``diagram.png`` from the results that the command left."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from examples.benchmarks.measuring.river import CREDIT
from examples.benchmarks.measuring.run import Run
from fluxlearn.plotting import SeriesDisplay

from . import river, road

# Hours that are drawn before the highest peak, and after it.
BEFORE, AFTER = 72, 168


def live(run: Run, path: Path) -> None:
    """One live forecast at each gauge, beside what was read afterwards."""
    (found,) = run.results("live")
    display = SeriesDisplay(
        times=found.hours,
        positions=found.positions[1:],
        observed=found.read[:, 1:, None],
        predicted=found.made[:, 1:, None],
        bounds=found.bounds[:, :, 1:, None],
        field_names=["discharge"],
        issued=found.issued,
    ).plot()
    display.figure_.supxlabel(CREDIT, fontsize="x-small")
    display.figure_.savefig(path, dpi=85)


def flood(run: Run, path: Path) -> None:
    """The largest flood of 2010 at the end of each reach."""
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for ax, (name, (title, *_)) in zip(axes, river.REACHES.items(), strict=True):
        (found,) = run.results(f"river-{name}")
        peak = river.SPIN_UP + np.nanargmax(found.read[river.SPIN_UP :])
        hours = np.arange(len(found.read))[peak - BEFORE : peak + AFTER]
        days = (hours - peak) / 24
        ax.plot(days, found.upstream[hours], ":", color="0.4", label="given, at Paw Paw")
        ax.plot(days, found.read[hours], color="0.7", linewidth=4, label="measured")
        ax.plot(days, found.baseline[hours], "--", color="#D55E00", label="Muskingum")
        ax.plot(days, found.ours[hours], color="#0072B2", label="fluxlearn")
        ax.set(title=title, xlabel="days from the peak", ylim=0)
    axes[0].set_ylabel("discharge (cubic feet a second)")
    axes[0].legend()
    figure.supxlabel(river.CREDIT, fontsize="x-small")
    figure.savefig(path, dpi=85)


def diagram(run: Run, path: Path) -> None:
    """The learned flux on the readings."""
    (found,) = run.results("road-last")
    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    ax.plot(*found.readings.T, ".", color="0.7", markersize=1.5, label="readings of 19 detectors")
    ax.plot(road.CURVE, found.flux, color="#0072B2", linewidth=2, label="learned flux")
    ax.set(xlabel="density (vehicles a mile)", ylabel="flow (vehicles an hour)", xlim=(0, 300))
    ax.legend(markerscale=4)
    figure.supxlabel(road.CREDIT, fontsize="x-small")
    figure.savefig(path, dpi=85)


if __name__ == "__main__":
    results = Run("gauges", Path(sys.argv[1] if sys.argv[1:] else "results"))
    live(results, Path("live.png"))
    flood(results, Path("flood.png"))
    diagram(results, Path("diagram.png"))
