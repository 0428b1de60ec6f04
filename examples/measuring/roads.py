"""One fit to measured traffic, by the protocol of ``examples/traffic.py``."""

from collections.abc import Mapping
from typing import Any

from examples import traffic

from .fitting import predict
from .run import Run

LOADERS = {"i24": traffic.load_i24, "ngsim": traffic.load_us101}


def measure(run: Run, folder: str, options: Mapping[str, Any], seed: int) -> dict[str, float]:
    """The RMSE ratio and the speed of jam waves on the road whose data is in ``folder``."""
    road = LOADERS[folder](run.file(folder))
    budget = {"max_epochs": 1} if run.tiny else {}
    model = traffic.fit(road, seed, verbose=False, **budget, **options)
    ratio = traffic.rmse_ratio(road.windows, predict(model, road.windows))
    return {"ratio": ratio, "jam": traffic.jam_wave_speed(model, road)}
