"""Draws waves round obstacles that the model never met, to ``obstacles.png``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from examples.benchmarks.measuring.fitting import predict
from examples.benchmarks.measuring.run import Run
from fluxlearn import ConservativeFluxRegressor
from tests.reference.tank import masks

from .obstacles import recordings


def draw(run: Run, path: str | Path) -> None:
    """One training frame, and the last frame of a test run beside its prediction."""
    made = recordings(run)
    n = made.train.shape[2]
    pier, other = masks(n)
    model = ConservativeFluxRegressor(
        dx=(1 / n, 1 / n), dt=float(made.dt), boundary="reflect", obstacles=pier, random_state=0
    )
    predicted = predict(model.fit(made.train), made.test[:1], obstacles=other)
    panels = {
        "Trained round a pier": (made.train, pier),
        "Predicted round others": (predicted, other),
        "True": (made.test, other),
    }
    limits = np.quantile(made.test[0, -1, ~other, 0], [0, 1])
    figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
    for ax, (title, (frames, solid)) in zip(axes, panels.items(), strict=True):
        image = ax.imshow(
            np.where(solid, np.nan, frames[0, -1, ..., 0]).T, origin="lower", clim=limits
        )
        ax.set(title=title, xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="depth")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    draw(Run("richer", Path("results")), "obstacles.png")
