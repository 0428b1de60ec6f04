"""Checks of the parameters that say what the law is made of."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from fluxlearn.formulas.terms import term_text
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.flux import NO_FLUX
from fluxlearn.models.obstacles import Obstacles
from fluxlearn.models.registry import is_upwind
from fluxlearn.trajectories import Trajectories
from fluxlearn.validation import check_flag, is_count, is_sequence

# What a parameter cannot be combined with, and why.
CONFLICTS = {
    ("hidden_fields", "two dimensions"): "in a plane, a field's change tells only the divergence "
    "of its flux, and not the flux",
    (
        "hidden_fields",
        "positions",
    ): "a flux follows from a field's change only if all is seen",
    ("hidden_fields", "source"): "what a source adds cannot be told from what a hidden flux brings",
    ("hidden_fields", "known_flux"): "the hidden field is itself the flux of a measured one",
    ("hidden_fields", "heterogeneous"): "a hidden field that stays in place cannot be told from a "
    "medium",
    ("hidden_fields", "flux_model='symbolic'"): "a hidden field is known only up to a change of "
    "variables, so a formula in it would mean nothing",
    ("obstacles", "one dimension"): "an obstacle cuts a line into pieces that never meet. Fit "
    "those, with boundary='reflect'",
}


def check_richer(params: dict[str, Any], data: Trajectories, names: list[str]) -> dict[str, Any]:
    """The entries of ``Settings`` for these parameters."""
    known = _check_known(params["known_flux"], names, len(data.dx))
    conserved = params["conserved"]
    if conserved is not None:
        conserved = _check_fields("conserved", conserved, names)
        if others := [names[field] for field, _ in known if field not in conserved]:
            raise ValueError(f"known_flux gives a flux for {others}, so list them in conserved.")
    given = params["given_fields"]
    given = () if given is None else _check_fields("given_fields", given, names)
    if len(given) == len(names):
        raise ValueError("given_fields names every field, and leaves the law nothing to move.")
    if both := [names[field] for field, _ in known if field in given]:
        raise ValueError(f"{both} is in given_fields, so it has no flux. Drop it from known_flux.")
    hidden = params["hidden_fields"]
    if not is_count(hidden, 0) or hidden > 1:
        raise ValueError(
            f"hidden_fields must be 0 or 1; got {hidden!r}. One hidden field is the flux of a "
            "measured one, and the data has no such hold on a second."
        )
    if hidden and params["history"] < 2:
        raise ValueError("hidden_fields needs history > 1: one frame says nothing of them. Try 5.")
    used = {
        "known_flux": bool(known),
        "conserved": conserved is not None and len({*conserved, *given}) < len(names) + hidden,
        "given_fields": bool(given),
        "hidden_fields": bool(hidden),
        "heterogeneous": check_flag("heterogeneous", params["heterogeneous"]),
        "obstacles": params["obstacles"] is not None,
    }
    _refuse_conflicts([name for name in used if used[name]], params, data)
    if used["heterogeneous"] and len({start.cells for start in data.starts}) > 1:
        raise ValueError("heterogeneous=True needs one domain, and the items of X differ in cells.")
    obstacles = check_obstacles(params["obstacles"], data) if used["obstacles"] else None
    return {
        "known": known,
        "conserved": conserved,
        "given": given,
        "hidden_fields": int(hidden),
        "heterogeneous": used["heterogeneous"],
        "obstacles": obstacles,
    }


def _refuse_conflicts(used: list[str], params: dict[str, Any], data: Trajectories) -> None:
    model = params["flux_model"]
    if used and not is_upwind(model):
        raise ValueError(
            f"{used[0]} cannot be combined with flux_model={model!r}: it concerns the law's own "
            "flux f(u), and that network learns only a scheme's. Use flux_model='structured'."
        )
    present = {
        *used,
        f"flux_model={model!r}",
        ("one dimension", "two dimensions")[len(data.dx) - 1],
    }
    present |= {"positions"} if data.positions else set()
    present |= {"source"} if params["source"] else set()
    for (one, other), reason in CONFLICTS.items():
        if {one, other} <= present:
            raise ValueError(f"{one} cannot be combined with {other}: {reason}.")


def _check_fields(parameter: str, fields: Any, names: list[str]) -> tuple[int, ...]:
    if not is_sequence(fields):
        raise ValueError(f"{parameter} must be a list of fields, such as [0]; got {fields!r}.")
    return tuple(sorted({check_field(parameter, field, names) for field in fields}))


def check_field(parameter: str, field: Any, names: list[str]) -> int:
    if isinstance(field, str) and field in names:
        return names.index(field)
    if not is_count(field, 0) or field >= len(names):
        raise ValueError(
            f"{parameter} names the field {field!r}, but the fields are {names}, or their indices."
        )
    return int(field)


def _check_known(
    known: Any, names: list[str], n_axes: int
) -> tuple[tuple[int, tuple[str, ...]], ...]:
    if known is not None and not isinstance(known, Mapping):
        raise ValueError(
            f"known_flux must map fields to text, as in {{0: 'u0*u1'}}; got {known!r}."
        )
    checked = {}
    for field, flux in (known or {}).items():
        texts = list(flux) if is_sequence(flux) else [flux]
        if len(texts) != n_axes or not all(isinstance(t, str | sympy.Expr | int) for t in texts):
            raise ValueError(
                f"known_flux needs a text for a field, or in two dimensions a pair; got {flux!r}."
            )
        index = check_field("known_flux", field, names)
        if index in checked:
            raise ValueError(f"known_flux gives the flux of {names[index]!r} twice.")
        try:
            checked[index] = tuple(
                NO_FLUX if str(text).strip() == NO_FLUX else term_text(text, len(names), names)
                for text in texts
            )
        except ValueError as error:
            raise ValueError(f"known_flux is not readable. {error}") from None
    return tuple(sorted(checked.items()))


def check_obstacles(mask: Any, data: Trajectories) -> Obstacles | None:
    """The solid cells of a mask on the grid of ``data``; None if it has none."""
    mask = np.asarray(mask)
    if mask.dtype.kind not in "biuf" or mask.ndim != 2 or not np.isin(mask, (0, 1)).all():
        raise ValueError("obstacles must be a boolean array (nx, ny), True in solid cells.")
    if wrong := [start.cells for start in data.starts if start.cells != mask.shape]:
        raise ValueError(
            f"obstacles has shape {mask.shape}, but X has {' x '.join(map(str, wrong[0]))} cells. "
            "Pass a mask on the grid of X."
        )
    if mask.all():
        raise ValueError(
            "obstacles is True everywhere. It marks the solid cells, not the open ones."
        )
    return Obstacles(mask.shape, tuple(np.flatnonzero(mask).tolist())) if mask.any() else None


def check_domain(blueprint: Blueprint, data: Trajectories) -> Trajectories:
    """``data`` without its solid cells, if it lies in the domain that the model is tied to."""
    if blueprint.heterogeneous and not blueprint.sensors:
        size = np.multiply(blueprint.cells, blueprint.units.length)
        for start in data.starts:
            if not np.allclose(spanned := np.multiply(start.cells, data.dx), size, rtol=1e-4):
                own, other = (" x ".join(f"{n:g}" for n in box) for box in (size, spanned))
                raise ValueError(
                    f"With heterogeneous=True the flux belongs to a domain of length {own}, "
                    f"and X spans {other}. For finer cells pass dx=."
                )
    if blueprint.obstacles is None:
        return data
    check_obstacles(blueprint.obstacles.mask, data)
    return data.without(blueprint.obstacles.mask)


def check_terms(terms: Any, n_fields: int) -> tuple[str, ...]:
    """Return the user's flux terms as text."""
    terms = [] if terms is None else terms if isinstance(terms, list | tuple) else [terms]
    if not all(isinstance(term, str | sympy.Expr) for term in terms):
        raise ValueError(
            "extra_terms must be text or sympy expressions in u0, u1, ..., such as 'u0*log(u0)', "
            f"so that they can be printed and saved; got {terms!r}."
        )
    return tuple(term_text(term, n_fields) for term in terms)
