"""One fit to measured traffic, by the protocol of ``examples/traffic.py``."""

from collections.abc import Mapping
from typing import Any

from examples import traffic
from fluxlearn.preprocessing import make_windows

from .fitting import predict
from .run import Run

LOADERS = {"i24": traffic.load_i24, "ngsim": traffic.load_us101}


def measure(run: Run, folder: str, options: Mapping[str, Any], seed: int) -> dict[str, float]:
    """The RMSE ratios and the speed of jam waves on the road whose data is in ``folder``."""
    road = LOADERS[folder](run.file(folder))
    budget = {"max_epochs": 1} if run.tiny else {}
    model = traffic.fit(road, seed, verbose=False, **budget, **options)
    # A window of so many frames may or may not be meant to include its first.
    shorter = make_windows(road.test, road.n_steps - 1, stride=road.n_steps)
    readings = {"ratio": road.windows, "shorter": shorter}
    ratios = {name: traffic.rmse_ratio(U, predict(model, U)) for name, U in readings.items()}
    return ratios | {"jam": traffic.jam_wave_speed(model, road)}
