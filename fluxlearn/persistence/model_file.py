"""Keep a fitted estimator in one file that holds no code."""

import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from skorch.history import History
from torch import Tensor

from fluxlearn.estimators.base import RolloutRegressor
from fluxlearn.estimators.conservative import ConservativeFluxRegressor
from fluxlearn.estimators.nonconservative import (
    NonConservativeRegressor,
    RegularizedNonConservativeRegressor,
)
from fluxlearn.estimators.parameters import check_device
from fluxlearn.estimators.torch_state import torch_defaults
from fluxlearn.fitting.fit import Fitted
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.net import build_net
from fluxlearn.persistence.container import RESAVE, as_json, read_container, write_container
from fluxlearn.persistence.json_values import NotStorable, decode, encode, from_plain
from fluxlearn.persistence.rebuild import rebuild_error_bars, rebuild_rollout
from fluxlearn.report.report import Report
from fluxlearn.trajectories import Layout
from fluxlearn.version import __version__
from fluxlearn.warn import warn

ESTIMATORS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        ConservativeFluxRegressor,
        NonConservativeRegressor,
        RegularizedNonConservativeRegressor,
    )
}
# The record of training is JSON in a tensor of bytes, since a long one would outgrow the header.
TRAINING = "training.json"
# The tensors of the error bars have this before their names.
BARS = "error_bars."
# What rebuilding a model from a wrong description can raise.
UNSOUND = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError)


def save(estimator: RolloutRegressor, path: str | os.PathLike) -> None:
    """Write a fitted estimator to one safetensors file, with no pickle in it.

    If the write fails, a file that was at ``path`` stays as it was.

    Parameters
    ----------
    estimator : a fitted fluxlearn estimator
    path : str or path-like
        Used as it is; ``.safetensors`` is the usual suffix.

    Warns
    -----
    UserWarning
        If a parameter is code, as ``callbacks`` and ``boundary_flux`` are. It loads as its
        default. Predictions do not depend on it, but another fit would.
    """
    if type(estimator) not in ESTIMATORS.values():
        raise TypeError(
            f"save(estimator, path) takes one of {', '.join(ESTIMATORS)}; got "
            f"{type(estimator).__name__}. Of a search save .best_estimator_, and of a pipeline "
            "its last step."
        )
    rollout = estimator._rollout
    net = estimator.net_
    left_out: set[str] = set()
    description = {
        "version": __version__,
        "estimator": type(estimator).__name__,
        "params": _storable(estimator.get_params(deep=False), left_out),
        "layout": asdict(estimator._layout),
        "blueprint": asdict(rollout.blueprint),
        "noise": encode(estimator.noise_),
        "report": estimator._report and _plain_report(estimator._report),
    }
    training = {
        "lr": encode(net.lr),
        "max_epochs": encode(net.max_epochs),
        "loss_curve": encode(estimator.loss_curve_),
        "history": [_storable(epoch, left_out) for epoch in net.history],
    }
    if left_out:
        warn(
            f"A saved model holds no code, so it leaves out {', '.join(sorted(left_out))}. It "
            "predicts the same; before fitting it again, put them back with set_params."
        )
    record = torch.frombuffer(bytearray(json.dumps(training).encode()), dtype=torch.uint8)
    arrays = vars(estimator._error_bars) if estimator._error_bars else {}
    bars = {BARS + name: torch.from_numpy(array) for name, array in arrays.items()}
    tensors = rollout.state_dict() | bars | {TRAINING: record}
    # The time to learn that a model would not load is while it is still in memory.
    try:
        _restore(json.loads(as_json(description)), dict(tensors), "cpu")
    except UNSOUND as error:
        raise ValueError(
            f"Nothing was saved, because this model would not load again: {_cause(error)}. "
            "Keep it with pickle or joblib instead."
        ) from error
    write_container(Path(path).expanduser(), description, tensors)


def load(path: str | os.PathLike, *, device: Any = "cpu") -> RolloutRegressor:
    """Read an estimator that ``save`` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
    device : str or torch.device, default="cpu"
        Where to put the model, wherever it was trained.

    Returns
    -------
    estimator
        Fitted, and on the same hardware predicting bit for bit what the saved one did.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign or of a newer format.
    """
    path = Path(path).expanduser()
    device = check_device(device)
    description, tensors = read_container(path)
    try:
        return _restore(description, tensors, device)
    except UNSOUND as error:
        raise ValueError(
            f"{path} is damaged or cannot be read here: {_cause(error)}. {RESAVE}"
        ) from error


def _cause(error: Exception) -> str:
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:500].rstrip(". ")


def _storable(values: dict[str, Any], left_out: set[str]) -> dict[str, Any]:
    """The entries that JSON can hold. The names of the others are added to ``left_out``."""
    kept = {}
    for name, value in values.items():
        try:
            kept[name] = encode(value)
        except NotStorable:
            left_out.add(name)
    return kept


def _plain_report(report: Report) -> dict[str, Any]:
    # JSON has no NaN.
    return asdict(report) | ({"unexplained": None} if np.isnan(report.unexplained) else {})


def _restored_report(plain: dict[str, Any]) -> Report:
    if plain["unexplained"] is not None:
        return from_plain(Report, plain)
    return replace(from_plain(Report, plain | {"unexplained": 0.0}), unexplained=np.nan)


def _decoded(values: dict[str, Any]) -> dict[str, Any]:
    return {name: decode(value) for name, value in values.items()}


def _migrated(blueprint: dict[str, Any]) -> dict[str, Any]:
    """A stored blueprint of any format, as one of the present format."""
    blueprint = dict(blueprint)
    # Format 3 names a Riemann solver, and with this one "tvd_rk3" let the scheme choose its steps.
    solver = blueprint.pop("riemann_solver", None)
    if solver == "hllem" and blueprint["integrator"] == "tvd_rk3":
        blueprint["integrator"] = "auto"
    return blueprint


@torch_defaults()
def _restore(description: dict[str, Any], tensors: dict[str, Tensor], device: str) -> Any:
    kind = description["estimator"]
    if kind not in ESTIMATORS:
        raise ValueError(f"{kind!r} is unknown here, and perhaps from a newer fluxlearn")
    estimator = ESTIMATORS[kind](**_decoded(description["params"]))
    if str(estimator.device or "cpu") != device:
        estimator.set_params(device=device)
    training = json.loads(tensors.pop(TRAINING).numpy().tobytes())
    layout = from_plain(Layout, description["layout"])
    names = [name for name in tensors if name.startswith(BARS)]
    arrays = {name.removeprefix(BARS): tensors.pop(name).numpy() for name in names}
    blueprint = from_plain(Blueprint, _migrated(description["blueprint"]))
    rollout = rebuild_rollout(blueprint, layout, tensors)
    lr, max_epochs = decode([training["lr"], training["max_epochs"]])
    net = build_net(rollout, device, lr=lr, max_epochs=max_epochs)
    net.history = History(map(_decoded, training["history"]))
    noise = np.array(decode(description["noise"]), dtype=np.float64).reshape(layout.n_fields)
    # Format 1 has neither a report nor error bars.
    report = _restored_report(description["report"]) if description.get("report") else None
    bars = rebuild_error_bars(rollout, arrays) if arrays else None
    estimator._adopt(Fitted(net, decode(training["loss_curve"]), noise, report, bars), layout)
    return estimator
