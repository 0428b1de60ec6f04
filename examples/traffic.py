"""Learn a traffic flux from three measured days of the I-24, and forecast a fourth."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fluxlearn import ConservativeFluxRegressor
from fluxlearn.io import read_trajectories
from fluxlearn.metrics import skill
from fluxlearn.preprocessing import make_windows

I24_DAYS = ("2022-11-22", "2022-11-28", "2022-11-29", "2022-11-30")
I24_CREDIT = (
    "Data: I-24 MOTION (Gloudemans et al. 2023; Ji et al. 2024), "
    "binned by the NFV authors (github.com/nathanlct/nfv)."
)
US101_CREDIT = (
    "Data: NGSIM US-101 (US Federal Highway Administration), "
    "binned by Avila and Mezić (github.com/Allan-Avila/Highway-Traffic-Dynamics-KMD-Code)."
)
FOOT = 0.3048
# The I-24 files hold density as a share of this many vehicles per km and lane.
I24_CAP = 140.0
US101_TRAINING_FRAMES = 360
# The densest part of the training data, which is taken for the jams.
JAM_SHARE = 0.2
# The picture shows the busiest stretch of this many windows.
DRAWN_WINDOWS = 20


@dataclass(frozen=True)
class Road:
    """Recordings ``(n_times, n_cells)`` of density, in metres and seconds, and their protocol."""

    train: list[NDArray]
    test: NDArray
    dx: float
    dt: float
    n_steps: int
    unit: str
    credit: str

    @property
    def windows(self) -> NDArray:
        """The test recording as forecasts of ``n_steps`` frames, laid end to end."""
        return make_windows(self.test, self.n_steps)


def read(folder: Path, names: tuple[str, ...], axes: str, credit: str) -> NDArray:
    """The recording in the first of these files that exists."""
    for name in names:
        if Path(folder, name).is_file():
            return read_trajectories(Path(folder, name), axes=axes).data[0]
    raise FileNotFoundError(f"{folder} has no {' or '.join(names)}. {credit}")


def load_i24(folder: Path) -> Road:
    """Three days to train on and a fourth to test, as ``.npy`` files or as published."""
    names = [(f"{day}.npy", f"{day[5:]}-{day[:4]}_post_TX.pt") for day in I24_DAYS]
    *train, test = (I24_CAP * read(folder, pair, "tx", I24_CREDIT) for pair in names)
    return Road(train, test, 64.3736, 10.0, 12, "vehicles / km / lane", I24_CREDIT)


def read_us101(folder: Path, quantity: str) -> NDArray:
    """The ``"density"`` or ``"flow"`` of all lanes, per metre or per second."""
    names = (f"us101_{quantity}.txt", f"NGSIM_US101_{quantity.title()}_Data.txt")
    values = read(folder, names, "xt", US101_CREDIT)
    # The two cells at each end undercount.
    return values[:, 2:-2] / (FOOT if quantity == "density" else 1)


def load_us101(folder: Path) -> Road:
    """The first half hour to train on, and the last quarter to test."""
    train, test = np.split(read_us101(folder, "density"), [US101_TRAINING_FRAMES])
    return Road([train], test, 20 * FOOT, 5.0, 6, "vehicles / m", US101_CREDIT)


def fit(road: Road, seed: int = 0, **params: Any) -> ConservativeFluxRegressor:
    """Fit the training recordings; ``params`` go to the estimator."""
    model = ConservativeFluxRegressor(
        dx=road.dx, dt=road.dt, boundary="observed", field_names=["density"], random_state=seed
    )
    return model.set_params(**params).fit(road.train)


def rmse_ratio(windows: NDArray, predicted: NDArray) -> float:
    """The RMSE of the interior cells over that of persistence."""
    interior = windows[..., 1:-1]
    return 1 - skill(interior[:, 1:], predicted[..., 1:-1], interior[:, 0], field_axis=False)


def jam_wave_speed(model: ConservativeFluxRegressor, road: Road) -> float:
    """The median wave speed of the densest training states, in m/s; negative is upstream."""
    jams = np.nanquantile(np.concatenate(road.train), np.linspace(1 - JAM_SHARE, 1, 101))
    return float(np.median(model.wave_speeds(jams)))


def draw(road: Road, predicted: NDArray) -> Figure:
    """Measured beside predicted density, over the busiest stretch of the test recording."""
    measured = road.windows[:, 1:]
    count = min(DRAWN_WINDOWS, len(measured))
    first = int(np.convolve(np.nanmean(measured, axis=(1, 2)), np.ones(count), "valid").argmax())
    start, end = np.array([first, first + count]) * road.n_steps * road.dt / 60
    style = {
        "extent": (start, end, 0, measured.shape[-1] * road.dx / 1000),
        "vmin": 0,
        "vmax": np.nanmax(measured),
        "origin": "lower",
        "aspect": "auto",
    }
    titles = ("Measured", f"Predicted, restarted every {road.n_steps * road.dt:g} s")
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, windows, title in zip(axes, (measured, predicted), titles, strict=True):
        image = ax.imshow(np.concatenate(windows[first : first + count]).T, **style)
        ax.set(title=title, xlabel="time (minutes)")
    axes[0].set_ylabel("position along the road (km)")
    figure.colorbar(image, ax=axes, label=road.unit)
    figure.supxlabel(road.credit, fontsize="x-small")
    return figure


def main(arguments: list[str] | None = None) -> None:
    """Train, forecast, print the figures and save the picture."""
    parser = argparse.ArgumentParser(description=__doc__, epilog=I24_CREDIT)
    add = parser.add_argument
    add("folder", type=Path, help=f"holds the days {', '.join(I24_DAYS)}")
    add("--diffusion", action="store_true", help="also learn a diffusion")
    add("--source", action="store_true", help="also learn a source, for the ramps")
    add("--seed", type=int, default=0, help="default: %(default)s")
    add("--output", type=Path, default=Path("traffic.png"), help="default: %(default)s")
    options = parser.parse_args(arguments)
    try:
        road = load_i24(options.folder)
    except (OSError, ValueError) as error:
        parser.error(str(error))

    model = fit(road, options.seed, diffusion=options.diffusion, source=options.source)
    predicted = model.predict(road.windows)
    print(f"Forecasts of {I24_DAYS[-1]}, up to {road.n_steps * road.dt:g} s ahead")
    print(f"RMSE over that of persistence: {rmse_ratio(road.windows, predicted):.3f}")
    print(f"Jam wave speed: {jam_wave_speed(model, road):.1f} m/s")
    figure = draw(road, predicted)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output, dpi=130)
    plt.close(figure)
    print(f"The picture is in {options.output}")
    print(road.credit)


if __name__ == "__main__":
    main()
