"""Checks of the estimators' parameters, with errors that name the fix."""

from typing import Any

import numpy as np
import torch
from skorch.callbacks import BatchScoring, EpochScoring

from fluxlearn.models.activations import ACTIVATIONS
from fluxlearn.models.registry import is_upwind
from fluxlearn.models.scheme import MAX_HALF_WIDTH
from fluxlearn.numerics.stepping import INTEGRATORS
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories, Trajectory
from fluxlearn.validation import (
    check_boundary,
    check_choice,
    check_count,
    check_flag,
    check_number,
    is_auto,
    is_count,
    is_sequence,
)
from fluxlearn.warn import warn

# Frames that need more steps than this between them share no wave that could be learned from.
MAX_SUBSTEPS = 10_000


def _check_stencil(stencil: Any, model: str, data: Trajectories) -> tuple[int, int]:
    if not (is_sequence(stencil) and len(stencil) == 2 and all(is_count(n, 0) for n in stencil)):
        raise ValueError(
            f"stencil must be a pair (p, q) of non-negative integers; got {stencil!r}."
        )
    p, q = map(int, stencil)
    if q == 0 and is_upwind(model):
        raise ValueError(
            f"stencil={stencil!r} reads no cell to the right of the interface, and an upwind flux "
            "needs both sides. The narrowest stencil is (0, 1)."
        )
    check_grid((p, q), data)
    half = min(p + 1, q, MAX_HALF_WIDTH)
    if is_upwind(model) and (p, q) != (half - 1, half):
        warn(
            f"stencil={(p, q)} gives the same model as stencil={(half - 1, half)}: an upwind flux "
            f"reads as many cells on each side of a face, and at most {MAX_HALF_WIDTH}. The "
            "stencils that differ are (0, 1), (1, 2), (2, 3), (3, 4) and (4, 5)."
        )
    return p, q


def check_grid(stencil: tuple[int, int], data: Trajectories) -> None:
    """Refuse a grid that is narrower than the stencil."""
    cells = min((trajectory.cells for trajectory in data.starts), key=min)
    needed = max(sum(stencil) + 1, 3)
    if min(cells) < needed and not data.positions:
        raise ValueError(
            f"stencil={stencil} is wider than the grid: it needs {needed} cells, and the grid has "
            f"{' x '.join(map(str, cells))}. Use a narrower stencil, or check the order of the "
            "axes: (n_trajectories, n_times, n_cells[, n_fields]), with as many fields in "
            "predict as in fit. One recording of a system is X[None]."
        )


def check_history(history: Any, trajectories: list[Trajectory]) -> int:
    """The frames that a prediction starts from, which each trajectory has to have."""
    shortest = min(trajectory.n_frames for trajectory in trajectories)
    if check_count("history", history) > shortest:
        raise ValueError(
            f"history={history} is longer than X, where an item has {shortest} frame(s). Pass "
            f"trajectories of at least {history} frames, or lower history."
        )
    return int(history)


def _check_substeps(substeps: int, data: Trajectories) -> None:
    if substeps > MAX_SUBSTEPS:
        raise ValueError(
            f"substeps={substeps} is above the limit of {MAX_SUBSTEPS:,} per frame. Check the "
            "units of dx and dt, or leave substeps='auto'."
        )
    # Steps are sized for the typical interval. Trajectories often share one array of them.
    intervals = np.hstack(list({id(dt): dt for dt in data.intervals}.values()))
    typical = float(np.quantile(intervals, 0.5, method="lower"))
    if substeps * intervals.max() > MAX_SUBSTEPS * typical:
        raise ValueError(
            f"An interval of {intervals.max():g} among others of about {typical:g} would need more "
            f"substeps than the limit of {MAX_SUBSTEPS:,} per frame. Check the units of the times, "
            "or split the recording at that pause into a list of trajectories."
        )


def _check_layers(sizes: Any) -> tuple[int, ...]:
    layers = list(sizes) if is_sequence(sizes) else [sizes]
    if not layers or not all(is_count(size, 1) for size in layers):
        raise ValueError(f"hidden_layer_sizes must be positive integers or 'auto'; got {sizes!r}.")
    return tuple(map(int, layers))


def check_odd_fields(odd: Any, n_axes: int, n_fields: int) -> tuple[tuple[int, ...], ...]:
    """The fields that change sign at a wall, for each axis."""
    axes = [odd] if n_axes == 1 else odd
    valid = is_sequence(axes) and len(axes) == n_axes and all(map(is_sequence, axes))
    if not valid or not all(is_count(i, 0) and i < n_fields for axis in axes for i in axis):
        raise ValueError(
            f"odd_fields must list indices of fields below {n_fields}, with one list per axis in "
            f"two dimensions; got {odd!r}."
        )
    return tuple(tuple(map(int, axis)) for axis in axes)


def _check_callbacks(callbacks: Any, holds_out: bool) -> tuple[Any, ...]:
    if callbacks is not None and not is_sequence(callbacks):
        raise ValueError(f"callbacks must be a list of skorch callbacks; got {callbacks!r}.")
    callbacks = () if callbacks is None else tuple(callbacks)
    for item in callbacks:
        callback = item[-1] if isinstance(item, tuple) else item
        if not holds_out and str(getattr(callback, "monitor", "")).startswith("valid_loss"):
            raise ValueError(
                f"{type(callback).__name__} monitors {callback.monitor!r}, but the paper's recipe "
                "has no held-out windows. Monitor 'train_loss'."
            )
        cached = isinstance(callback, EpochScoring) and callback.use_caching
        if cached or isinstance(callback, BatchScoring):
            raise ValueError(
                f"{type(callback).__name__} cannot score the batches, which are patches in the "
                "model's own units. Monitor 'valid_loss', or pass EpochScoring a function of "
                "(net, X, y) and use_caching=False."
            )
    return callbacks


def check_device(device: Any) -> str:
    """A torch device that exists here and has float64."""
    try:
        torch.zeros(1, dtype=torch.float64, device=device).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(f"Cannot use device={device!r} ({error}). Use device='cpu'.") from None
    return str(torch.device(device or "cpu"))


def check_settings(
    params: dict[str, Any], data: Trajectories, model: str, **specific: Any
) -> Settings:
    """Check the parameters that all estimators share, and join them to the ``specific`` ones."""
    n_axes = len(data.dx)
    n_fields = data.starts[0].n_fields
    given = {name: value for name, value in params.items() if not is_auto(value)}
    counts = ("batch_size", "max_epochs", "rollout_steps", "substeps")
    checked: dict[str, Any] = {
        name: check_count(name, given[name]) for name in counts if name in given
    }
    _check_substeps(checked.get("substeps", 1), data)
    if "learning_rate" in given:
        checked["learning_rate"] = check_number("learning_rate", given["learning_rate"])
    if "hidden_layer_sizes" in given:
        checked["hidden_layer_sizes"] = _check_layers(given["hidden_layer_sizes"])
    if "activation" in given:
        checked["activation"] = check_choice("activation", given["activation"], ACTIVATIONS)
    if "odd_fields" in given:
        checked["odd_fields"] = check_odd_fields(given["odd_fields"], n_axes, n_fields)
    settings = Settings(
        model=model,
        sides=check_boundary(params["boundary"], n_axes),
        stencil=_check_stencil(params["stencil"], model, data),
        integrator=check_choice("integrator", params["integrator"], ("auto", *INTEGRATORS)),
        recipe=check_choice("recipe", params["recipe"], ("fast", "paper")),
        screening=check_flag("screening", params["screening"]),
        callbacks=_check_callbacks(params["callbacks"], params["recipe"] != "paper"),
        device=check_device(params["device"]),
        verbose=bool(given["verbose"]) if "verbose" in given else None,
        **checked,
        **specific,
    )
    if settings.recipe == "paper" and settings.upwind:
        raise ValueError(
            f"recipe='paper' trains flux_model='mlp' only; use recipe='fast' for {model!r}."
        )
    if data.positions and not settings.upwind:
        raise ValueError(
            "positions, or a non-uniform grid, cannot go with a stencil network, which is tied to "
            "even cells. Use ConservativeFluxRegressor with flux_model='structured' or 'symbolic', "
            "or interpolate the data onto a uniform grid."
        )
    _warn_of_ignored(settings)
    return settings


def _warn_of_ignored(settings: Settings) -> None:
    if settings.extra_terms and not settings.upwind:
        warn(
            f"extra_terms is not used with flux_model={settings.model!r}: a stencil network has no "
            "library of terms."
        )
