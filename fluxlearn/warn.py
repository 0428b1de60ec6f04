"""Warnings that point at the user's line, however deep they arise."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning

# A call may reach us through a pipeline, a search, a callback or a decorator.
LIBRARIES = {"fluxlearn", "sklearn", "skorch", "joblib", "torch", "contextlib"}
_MUTED = ContextVar("muted", default=False)


class PoorFitWarning(ConvergenceWarning):
    """The fitted law does not explain the data. The text names the likely cause, and a next step.

    The estimator's ``report_`` holds the same text, and what else the fit found.
    """


@contextmanager
def muted() -> Iterator[None]:
    """Drop this thread's own warnings, as those of a fit that is only tried."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the innermost frame that is outside this package and the libraries around it."""
    if _MUTED.get():
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in LIBRARIES:
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
