"""Bounds on future readings, from the calibrated errors and from other laws that fit as well."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from fluxlearn.assimilation.estimation import Estimation, resumed
from fluxlearn.forecasting.error_bars import ErrorBars, signs_of_error
from fluxlearn.forecasting.forecast import first_frame
from fluxlearn.forecasting.watch import Watch
from fluxlearn.trajectories import Trajectories
from fluxlearn.trajectories.spacing import frame_times

# Other laws that are run. They are drawn this share as far out, where they are still well-posed,
# and their differences are scaled up again.
N_DRAWS, DRAW_SIZE = 4, 0.5


def intervals(
    estimation: Estimation,
    bars: ErrorBars,
    data: Trajectories,
    times: list[NDArray],
    history: int,
    level: float,
    watch: Watch,
) -> Iterator[tuple[int, NDArray]]:
    """Yield each trajectory's index, and its low and high readings ``(2, n_times, ...)``."""
    rollout, blueprint = estimation.rollout, estimation.rollout.blueprint
    units, sensors, scale = blueprint.read_units, blueprint.sensors, blueprint.read_units.scale
    starts, pasts = estimation.starts(data, history)
    states = dict(resumed(rollout, data, starts, pasts, times, watch))
    values = {number: blueprint.values(frames) for number, frames in states.items()}
    variance = {number: np.zeros_like(frames) for number, frames in values.items()}
    for other in bars.draws(rollout, N_DRAWS, DRAW_SIZE):
        for number, frames in resumed(
            other, data, starts, pasts, times, Watch(units, estimation.noise, blueprint.values)
        ):
            apart = np.nan_to_num(
                abs(blueprint.values(frames) - values[number]) / DRAW_SIZE, nan=np.inf
            )
            variance[number] += np.minimum(apart, np.subtract(units.high, units.low)) ** 2 / N_DRAWS
    for number, frames in states.items():
        began = frame_times(data.intervals[number], 0, history)[-1]
        leads = (times[number] - began).clip(0) / units.time
        signs = signs_of_error(blueprint, first_frame(starts.starts[number]), frames, leads)
        centre, doubt = blueprint.read(frames), variance.pop(number)
        doubt = sensors.sample(doubt, np.array(sensors.places)) if sensors else doubt
        bounds = []
        for side in (-1, 1):
            measured = side * bars.offsets(signs, leads, (1 + side * level) / 2) * scale
            of_law = stats.norm.ppf((1 + level) / 2) ** 2 * doubt
            bounds.append(centre + side * np.sqrt(measured.clip(0) ** 2 + of_law))
        yield number, np.array(bounds)
