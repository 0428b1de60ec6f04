"""The one rule by which a held-out score becomes a verdict."""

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


def verdict_of(score: float) -> str:
    """A key of ``WORDS``. The score is NaN if no change stands out of the noise."""
    if isnan(score):
        return "cannot tell"
    if score <= HOLDS:
        return "holds"
    return "approximate" if score <= APPROXIMATE else "fails"
