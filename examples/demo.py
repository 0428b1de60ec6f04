"""Learn Burgers' equation from short windows, and predict to twice the training time."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from sklearn.utils import Bunch

from fluxlearn import ConservativeFluxRegressor
from fluxlearn.datasets import make_burgers, make_test_set, true_flux
from fluxlearn.metrics import conservation_remainder, relative_l1_error
from fluxlearn.plotting import FluxDisplay

# make_burgers' windows end by this time.
TRAINING_TIME = 1.5
# The reference solution has this many times the cells.
REFINEMENT = 8


def draw(model: ConservativeFluxRegressor, test: Bunch, frames: NDArray) -> Figure:
    """The first prediction against its reference, and the learned flux against the true one."""
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.1), layout="constrained")
    x = (np.arange(frames.shape[-1]) + 0.5) * model.dx
    axes[0].plot(x, frames[0, 0], color="0.4", linestyle=":", label="start")
    axes[0].plot(x, test.reference[0], color="0.65", linewidth=3, label="reference")
    axes[0].plot(x, frames[0, -1], color="#0072B2", linewidth=1.3, label="predicted")
    axes[0].set(xlabel="x", ylabel="u")
    axes[0].set_title(f"t = {test.time:g}, trained up to t = {TRAINING_TIME:g}", fontsize="medium")
    axes[0].legend(fontsize="small")
    FluxDisplay.from_estimator(model, true_flux=true_flux("burgers"), ax=axes[1:])
    return figure


def main(arguments: list[str] | None = None) -> None:
    """Simulate, fit, predict, print the figures and save the picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cells", type=int, default=512, help="default: %(default)s")
    add("--trajectories", type=int, default=200, help="to train on; default: %(default)s")
    add("--output", type=Path, default=Path("demo.png"), help="default: %(default)s")
    options = parser.parse_args(arguments)

    print(f"Fitting {options.trajectories} windows that end by t = {TRAINING_TIME:g}", flush=True)
    train = make_burgers(n_trajectories=options.trajectories, n_cells=options.cells, random_state=0)
    model = ConservativeFluxRegressor(
        dx=train.dx, dt=train.dt, field_names=train.field_names, random_state=0
    ).fit(train.data)

    end = 2 * TRAINING_TIME
    print(f"Predicting two unseen states to t = {end:g}", flush=True)
    test = make_test_set(
        "burgers",
        n_trajectories=2,
        n_cells=options.cells,
        reference_cells=REFINEMENT * options.cells,
        time=end,
        random_state=1,
    )
    frames = model.predict(test.initial, times=np.linspace(0, end, 31))
    error = relative_l1_error(test.reference, frames[:, -1])
    floor = relative_l1_error(test.reference, test.same_grid)
    print(f"Relative L1 error: {error:.4f}")
    print(f"The same for the solver that made the data: {floor:.4f}")
    print(f"Conservation remainder: {conservation_remainder(frames, dx=train.dx).max():.1e}")

    figure = draw(model, test, frames)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output, dpi=110)
    plt.close(figure)
    print(f"The picture is in {options.output}")


if __name__ == "__main__":
    main()
