"""The words of a ``PoorFitWarning``: what was found, and what to do next."""

import numpy as np
from numpy.typing import NDArray

from fluxlearn.models.registry import is_upwind
from fluxlearn.models.rollout import Rollout

ADVICE = {
    "no waves": (
        "Nothing moves in the data beyond its noise, so it tells no wave speed. Record waves that "
        "pass through the states of interest."
    ),
    "swapped axes": (
        "Sums over time are conserved, and sums over space are not, so time and space are probably "
        "swapped. The layout is trajectories, times, cells, fields: pass X.swapaxes(1, 2)."
    ),
    "inflow": (
        "Waves come in through an end, and this boundary cannot know of them. Pass "
        "boundary={boundary!r}, and then give predict trajectories, whose end cells it reads."
    ),
    "frames too far apart": (
        "One frame has little in common with the next: they are too far apart, or out of order. "
        "Record more frames, or pass the measured flow as flux_field."
    ),
    "weak model": (
        "The model is too weak: a better flux of the same fields would explain most of what is "
        "missed in {field}. Raise hidden_layer_sizes, offer extra_terms, check any known_flux, or "
        "train on a narrower range of states."
    ),
    "weak network": (
        "The network is too weak: it could learn what is missed in {field}. Raise max_epochs or "
        "hidden_layer_sizes, widen the stencil, or use ConservativeFluxRegressor's default flux."
    ),
    "diffusion": "Profiles of {field} spread as they travel. Pass diffusion=True.",
    "dispersion": (
        "Short waves in {field} travel at another speed than long ones. That is dispersion, which "
        "no flux f(u) has. Average onto coarser cells, or use flux_model='mlp' on this grid."
    ),
    "source": "{field} is made or lost, depending on the state. Pass source=True.",
    "not conserved": (
        "{field} is not conserved; it may be a primitive variable, such as a speed, a pressure or "
        "a concentration. Convert it, as preprocessing.PrimitiveToConserved does, or list the "
        "fields that are, as in conserved={conserved}."
    ),
    "fixed place": (
        "What is missed in {field} stays at a fixed place. For a narrowing or another material "
        "pass heterogeneous=True; for a ramp, a tributary or a bed, source=True."
    ),
    "missing field": (
        "What is missed in {field} travels as waves of its own, the mark of a missing field, such "
        "as a momentum beside a depth. Add it to X, or pass hidden_fields=1 and history=5."
    ),
    "unknown": (
        "No cause was confirmed, and the model may be too weak for this data. {totals}"
        "plotting.ResidualDisplay shows where the law fails."
    ),
}


def opening(unexplained: float | None) -> str:
    """The first sentence of the warning. ``unexplained`` is None if the model has no skill."""
    if unexplained is None:
        return "The model is no better than holding the first frame."
    return f"The law does not explain {unexplained:.0%} of the data's change."


def warning_text(
    cause: str,
    unexplained: float | None,
    rollout: Rollout,
    field: str,
    kept: NDArray,
    boundary: object,
) -> str:
    """The ``opening``, and the advice for a cause. ``kept`` says which totals never move."""
    upwind = is_upwind(rollout.blueprint.model)
    advice = ADVICE["weak network" if cause == "weak model" and not upwind else cause].format(
        field=repr(field),
        boundary=boundary,
        conserved=np.flatnonzero(kept).tolist() or [0] * (len(kept) > 1),
        totals="The total of every field is conserved. " * bool(kept.all()),
    )
    if cause in ("fixed place", "missing field") and not upwind:
        advice += " Those arguments go with ConservativeFluxRegressor's default flux."
    return f"{opening(unexplained)} {advice}"
