"""Warnings that point at the user's line, however deep they arise."""

import inspect
import warnings

# A call may reach us through a pipeline, a search, a callback or a decorator.
LIBRARIES = {"fluxlearn", "sklearn", "skorch", "joblib", "torch", "contextlib"}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the innermost frame that is outside this package and the libraries around it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
