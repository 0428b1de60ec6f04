"""Fits one case with default settings, and says how the fit ended."""

import signal
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn import ConservativeFluxRegressor, PoorFitWarning

from .cases import Case

# Processor seconds for a fit and its test.
MOST_SECONDS = 40


class Outcome(NamedTuple):
    """A verdict, the error over its limit, the processor seconds, and what the report said."""

    label: str
    verdict: str
    ratio: float
    seconds: float
    remark: str
    said: str = ""


class OutOfTime(BaseException):
    """Not an ``Exception``, so that no handler inside a fit can swallow it."""


def grid_error(model: Any, case: Case) -> tuple[float, float]:
    """The error at the last frame over that of persistence, and its limit."""
    first, last = case.test[:, 0], case.test[:, -1]
    change = abs(first - last).sum((0, 1))
    # A parameter does not move, so no error can be measured against its change.
    moves = change > 1e-9 * abs(first).sum((0, 1))

    def error(frame: NDArray) -> float:
        return float(np.mean(abs(frame - last).sum((0, 1))[moves] / change[moves]))

    limit = max(error(case.floor), 0.02 if case.clean else 0.05)
    return error(model.predict(case.test)[:, -1]), limit


def sensor_error(model: Any, case: Case) -> tuple[float, float]:
    """The RMSE at the sensors that are not given over their standard deviation, and its limit."""
    both_ways = case.params["boundary"] == "observed"
    rest, shown = slice(1, -1 if both_ways else None), case.test.copy()
    shown[:, 1:, rest] = np.nan
    miss = (model.predict(shown) - case.test[:, 1:])[:, case.spin_up :, rest]
    error = float(np.sqrt(np.mean(miss**2)) / case.test[..., rest].std())
    return error, 0.35 if both_ways else 0.15


def verdict(ratio: float, warned: bool) -> str:
    """The words for an error of ``ratio`` times its limit. NaN is beyond every limit."""
    if ratio <= 1:
        return "false alarm" if warned else "right"
    if warned:
        return "poor, and warned"
    return "rough" if ratio <= 2 else "silently wrong"


def _give_up(*_: Any) -> None:
    raise OutOfTime


def judge(case: Case) -> Outcome:
    """Fit and test. An exception is an outcome too."""
    error_of = sensor_error if case.floor is None else grid_error
    began, seconds = time.process_time(), np.nan
    previous = signal.signal(signal.SIGPROF, _give_up)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS, 1)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = ConservativeFluxRegressor(random_state=0, verbose=False, **case.params)
            model.fit(case.train)
            seconds = time.process_time() - began
            error, limit = error_of(model, case)
    except OutOfTime:
        return Outcome(case.label, "too slow", np.inf, seconds, "")
    except Exception as problem:
        return Outcome(case.label, "no result", np.inf, seconds, repr(problem)[:100])
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
    warned = any(issubclass(warning.category, PoorFitWarning) for warning in caught)
    ratio = error / limit
    report = model.report_
    remark = f"{report.unexplained:.3f} {report.cause or ''}"
    return Outcome(case.label, verdict(ratio, warned), ratio, seconds, remark, report.verdict)
