"""Checks of the parameters that say what sensors read: ``flux_field`` and ``inflows``."""

from typing import Any

import numpy as np

from fluxlearn.estimators.richer import check_field
from fluxlearn.trajectories import Trajectories
from fluxlearn.validation import check_boundary, is_count, is_sequence

# What needs another way of fitting than the calibration of one conserved field.
NOT_SCALAR = ("conserved", "hidden_fields", "given_fields")


def check_gauges(params: dict[str, Any], data: Trajectories, names: list[str]) -> dict[str, Any]:
    """The entries of ``Settings`` for these parameters."""
    flux_field, inflows = params["flux_field"], _check_inflows(params["inflows"], data)
    if flux_field is not None:
        flux_field = check_field("flux_field", flux_field, names)
    scalar = len(names) <= 1 + (flux_field is not None) and len(data.dx) == 1
    if flux_field is not None or inflows:
        _refuse_conflicts("inflows" if inflows else "flux_field", scalar, params, names)
    if flux_field == 0 and (params["known_flux"] or params["flux_model"] == "symbolic"):
        raise ValueError(
            "known_flux and flux_model='symbolic' give the flux as a formula in the measured "
            "state, which has to be the first field of X, before the flux_field. Without a "
            "measured state, use flux_model='structured' and read wave_speeds."
        )
    if data.positions and len(data.positions) - len(inflows) < 3:
        if not scalar or any(params.get(name) for name in NOT_SCALAR):
            raise ValueError("Too few sensors: a system needs at least three positions.")
        if check_boundary(params["boundary"], 1) == (("observed", "observed"),):
            raise ValueError(
                "Too few sensors: with two, and both ends observed, none is left to predict. Give "
                "only the end where waves come in, as in boundary=('observed', 'extrapolate')."
            )
    return {"flux_field": flux_field, "inflows": inflows}


def _refuse_conflicts(name: str, scalar: bool, params: dict[str, Any], names: list[str]) -> None:
    if not scalar:
        raise ValueError(
            f"{name} is for a scalar law on a line: one field, or a state and its flux_field. X "
            f"has the fields {names}."
        )
    if params["flux_model"] not in ("structured", "symbolic"):
        raise ValueError(f"{name} needs flux_model='structured' or 'symbolic'.")
    for other in NOT_SCALAR:
        if params.get(other) is not None and params[other] != 0:
            raise ValueError(f"{name} cannot be combined with {other}: it is for a scalar law.")


def _check_inflows(inflows: Any, data: Trajectories) -> tuple[int, ...]:
    if inflows is None or (is_sequence(inflows) and not len(inflows)):
        return ()
    if not data.positions:
        raise ValueError("inflows needs positions, which say where each flow joins the line.")
    last = len(data.positions) - 1
    if not is_sequence(inflows) or not all(is_count(k, 1) and k < last for k in inflows):
        raise ValueError(
            "inflows must list columns of X that lie between the first sensor and the last, so "
            f"indices above 0 and below {last}; got {inflows!r}."
        )
    return tuple(np.unique(inflows).tolist())
