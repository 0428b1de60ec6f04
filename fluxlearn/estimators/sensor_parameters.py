"""Checks of the parameters that say what sensors read: ``flux_field`` and ``inflows``."""

from typing import Any

import numpy as np

from fluxlearn.estimators.law_parameters import check_field
from fluxlearn.formulas.terms import parse_term, state_symbols
from fluxlearn.models.flux import NO_FLUX
from fluxlearn.trajectories import Trajectories
from fluxlearn.validation import check_boundary, is_count, is_sequence
from fluxlearn.warn import warn

# What needs another way of fitting than the calibration of one conserved field.
NOT_SCALAR = ("conserved", "hidden_fields")


def check_gauges(
    params: dict[str, Any], data: Trajectories, names: list[str], law: dict[str, Any]
) -> dict[str, Any]:
    """The entries of ``Settings`` for these parameters, beside those for the ``law``."""
    flux_field = params["flux_field"]
    inflows = _check_inflows(params["inflows"], data)
    if flux_field is not None:
        flux_field = check_field("flux_field", flux_field, names)
    if flux_field in law["given"]:
        raise ValueError(
            f"{names[flux_field]!r} is the flux_field, and so cannot be a given field."
        )
    n_read = len(names) - len(law["given"])
    scalar = n_read <= 1 + (flux_field is not None) and len(data.dx) == 1
    if flux_field is not None or inflows:
        _refuse_conflicts("inflows" if inflows else "flux_field", scalar, params, names)
    if flux_field is not None and n_read == 1:
        _check_flux_alone(params, law)
    if data.positions and len(data.positions) - len(inflows) < 3:
        as_record = flux_field is not None or inflows or not law["given"]
        if not (scalar and as_record) or any(params.get(name) for name in NOT_SCALAR):
            raise ValueError("Too few sensors: a system needs at least three positions.")
        if check_boundary(params["boundary"], 1) == (("observed", "observed"),):
            raise ValueError(
                "Too few sensors: with two, and both ends observed, none is left to predict. Give "
                "only the end where waves come in, as in boundary=('observed', 'extrapolate')."
            )
    if flux_field is not None and n_read == 2:
        law = law | _without_flux_field(law, flux_field, names)
    return law | {"flux_field": flux_field, "inflows": inflows}


def _check_flux_alone(params: dict[str, Any], law: dict[str, Any]) -> None:
    if law["known"] or law["extra_terms"] or params["flux_model"] == "symbolic":
        raise ValueError(
            "known_flux, extra_terms and flux_model='symbolic' give the flux as a formula in the "
            "measured state, and X holds only the flux_field. Use flux_model='structured' alone, "
            "and read wave_speeds."
        )
    if law["given"] and not params["source"]:
        warn(
            "Where only the flux is read, given_fields act through the source alone, as rain does. "
            "They are not used without source=True."
        )


def _without_flux_field(law: dict[str, Any], flux_field: int, names: list[str]) -> dict[str, Any]:
    """The formulas in the fields of the law, which are those of the data but for its flux."""
    symbols = state_symbols(len(names))
    flux = symbols.pop(flux_field)
    renamed = dict(zip(symbols, state_symbols(len(symbols)), strict=True))
    state = min(set(range(len(names))) - {flux_field, *law["given"]})

    def in_law(text: str) -> str:
        if text == NO_FLUX:
            return text
        term = parse_term(text, len(names))
        if flux in term.free_symbols:
            raise ValueError(
                f"A formula for the flux cannot read {names[flux_field]!r}, the flux_field."
            )
        return str(term.xreplace(renamed))

    if len(law["known"]) > 1:
        raise ValueError(f"known_flux gives the flux of {names[state]!r} twice.")
    # It may stand under the name of the state, or of its flux.
    known = tuple((state - (state > flux_field), (in_law(text),)) for _, (text,) in law["known"])
    return {"known": known, "extra_terms": tuple(map(in_law, law["extra_terms"]))}


def _refuse_conflicts(name: str, scalar: bool, params: dict[str, Any], names: list[str]) -> None:
    if not scalar:
        raise ValueError(
            f"{name} is for a scalar law on a line: one field, or a state and its flux_field, "
            f"beside any given_fields. X has the fields {names}."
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
