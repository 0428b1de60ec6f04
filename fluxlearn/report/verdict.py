"""The one rule by which a score becomes a verdict, and the words of a ``PoorFitWarning``."""

from math import isnan

# Up to these scores a law holds, and is approximate.
HOLDS, APPROXIMATE = 0.1, 0.8
# The words of the printed report.
WORDS = {
    "holds": "the law holds",
    "approximate": "the law is approximate",
    "fails": "the law fails",
    "cannot tell": "the data cannot tell whether the law holds",
}

# Not a parameter of every estimator: it stands for a default ConservativeFluxRegressor.
DEFAULT_FLUX = {"flux_model": "structured"}
# Beyond this share unexplained, a model is no better than persistence.
USELESS = 0.9

ADVICE = {
    "no waves": (
        "Nothing moves in it beyond that noise. Record waves that pass through the states of "
        "interest."
    ),
    "hidden": "Waves do pass. Longer runs or less noise would show whether the law follows them.",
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
    "weak model": "The model is too weak with this known_flux. Check it, or pass {params}.",
    "weak network": (
        "The network is too weak to learn what is missed in {field}. Use "
        "ConservativeFluxRegressor's default flux."
    ),
    "diffusion": "Profiles of {field} spread as they travel. Pass diffusion=True.",
    "dispersion": (
        "Short waves in {field} travel at another speed than long ones. That is dispersion, which "
        "no flux f(u) has. Pass {params}, whose model is tied to this grid."
    ),
    "source": "{field} is made or lost, depending on the state. Pass source=True.",
    "not conserved": (
        "{field} is not conserved; it may be a primitive variable, such as a speed, a pressure or "
        "a concentration. Convert it, as preprocessing.PrimitiveToConserved does, or list the "
        "fields that are, as in {params}."
    ),
    "fixed place": (
        "What is missed in {field} stays at a fixed place, as at a narrowing or a ramp. Pass "
        "{params}."
    ),
    "missing field": (
        "What is missed in {field} travels as waves of its own, the mark of a missing field, such "
        "as a momentum beside a depth. Add it to X, or pass {params}."
    ),
    "unknown": (
        "No cause was confirmed, and the model may be too weak for this data. {totals}"
        "plotting.ResidualDisplay shows where the law fails."
    ),
}


def verdict_of(score: float) -> str:
    """A key of ``WORDS``. The score is NaN if no change stands out of the noise."""
    if isnan(score):
        return "cannot tell"
    if score <= HOLDS:
        return "holds"
    return "approximate" if score <= APPROXIMATE else "fails"


def opening(unexplained: float) -> str:
    """The first sentence of the warning. ``unexplained`` is as in the report."""
    if isnan(unexplained):
        return "No change stands out of the noise, so the data cannot tell whether the law holds."
    if unexplained > USELESS:
        return "The model is no better than holding the first frame."
    return f"The law does not explain {unexplained:.0%} of the data's change."
