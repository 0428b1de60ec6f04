"""The one library of terms, from which a sparse formula for the flux is chosen."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations_with_replacement, islice

import numpy as np
from numpy.typing import NDArray

# The most terms of each degree, which bounds the time of a fit. Few laws need the highest.
MOST_TERMS = {4: 300, 3: 700, 2: 700, 1: 10**6}
# The most fields in a divisor.
MOST_DIVISORS = 2
# The most factors of a term that do not move; fewer if there would be too many terms.
MOST_STILL = (5, 2, 1)
# A field lies far from zero if that is this many spans of its range away.
FAR = 2.0
# Places at which a scalar flux may have a corner, and how close they may lie, in noise levels.
N_KINKS, CLOSEST = 80, 0.3
# How the text of a corner begins.
CORNER = "Abs("

# The fields above and below the line of a fraction, each as often as its power.
Ratio = tuple[tuple[int, ...], tuple[int, ...]]


def library_for(
    states: NDArray, still: tuple[int, ...], positive: NDArray, noise: NDArray
) -> list[str]:
    """The terms for a law of these states, simplest first.

    Parameters
    ----------
    states : ndarray of shape (n, n_fields)
    still : the fields that do not move
    positive : bool ndarray of shape (n_fields,), the fields that a term may divide by
    noise : ndarray of shape (n_fields,)
    """
    moving = tuple(field for field in range(len(positive)) if field not in still)
    divisors = tuple(np.flatnonzero(positive).tolist())
    terms = list(ratios(moving, tuple(sorted(set(still))), divisors))
    for field in moving:
        terms += _centred_powers(states[:, field], field)
    if len(moving) == 1:
        terms += _kinks(states, *moving, divisors, noise[moving[0]])
    return terms


@lru_cache
def ratios(
    moving: tuple[int, ...], still: tuple[int, ...], divisors: tuple[int, ...]
) -> tuple[str, ...]:
    """Products of fields, alone and over ``divisors``, up to the degree that time allows.

    A conserved field is mostly a density times a quantity per unit mass, and a flux is mostly a
    polynomial in those quantities. Nothing says which field is the density, so each is tried.
    """
    sizes = [(4, MOST_STILL[0])] + [(degree, n) for degree in (3, 2, 1) for n in MOST_STILL]
    for degree, n_still in sizes:
        found = _with_coefficients(moving, still, divisors, degree, n_still)
        terms = list(islice(found, MOST_TERMS[degree] + 1))
        if len(terms) <= MOST_TERMS[degree]:
            break
    # A pole alone mostly just bends a polynomial, and is wild next to the data.
    terms.sort(key=lambda term: (not term[0], len(term[0] + term[1])))
    return tuple(
        "*".join([*(f"u{k}" for k in above), *(f"u{k}**(-1)" for k in below)])
        for above, below in terms
        if above or below
    )


def _with_coefficients(
    moving: tuple[int, ...],
    still: tuple[int, ...],
    divisors: tuple[int, ...],
    degree: int,
    n_still: int,
) -> Iterator[Ratio]:
    """One still field is a mere coefficient, and does not count towards the ``degree``."""
    for above, below in _fractions(moving, divisors, degree, MOST_DIVISORS):
        n_above = min(degree + 1 - len(above), n_still)
        n_below = min(MOST_DIVISORS - len(below), n_still)
        for more_above, more_below in _fractions(still, divisors, n_above, n_below):
            if len(more_above + more_below) <= n_still:
                yield above + more_above, below + more_below


def _fractions(
    fields: tuple[int, ...], divisors: tuple[int, ...], n_above: int, n_below: int
) -> Iterator[Ratio]:
    """All that do not cancel, with up to so many factors above and below the line."""
    for below in _products(tuple(k for k in fields if k in divisors), n_below):
        for above in _products(tuple(k for k in fields if k not in below), n_above):
            yield above, below


def _products(fields: tuple[int, ...], most: int) -> Iterator[tuple[int, ...]]:
    for count in range(most + 1):
        yield from combinations_with_replacement(fields, count)


def _centred_powers(values: NDArray, field: int) -> list[str]:
    """Far from zero, as in kelvin, plain powers are too alike to make up a polynomial."""
    middle, span = np.median(values), np.ptp(values)
    if not 0 < FAR * span < abs(middle):
        return []
    datum = round(float(middle), 1 - int(np.floor(np.log10(span))))
    return [f"(u{field} - {datum!r})**{power}" for power in range(2, max(MOST_TERMS) + 1)]


def _kinks(states: NDArray, field: int, divisors: tuple[int, ...], noise: float) -> list[str]:
    """Corners over the range of the one ``field`` that moves; ``states`` is ``(n, n_fields)``.

    Two neighbouring ones make a corner between them. Half are spread like the states, because a
    corner leaves plateaus at its own level. A corner may also lie at a fixed ratio to a positive
    field that does not move, as a road's capacity grows with its lanes.
    """
    factors = {"": np.ones(len(states))}
    factors |= {f"*u{k}": states[:, k] for k in divisors if k != field}
    span = np.ptp(states[:, field])
    terms = []
    count = round(span / (span / N_KINKS + CLOSEST * noise + 1e-300))
    for text, factor in factors.items():
        if factor.min() > 0:
            ratio = states[:, field] / factor
            even = np.linspace(ratio.min(), ratio.max(), len(ratio))
            levels = np.linspace(0, 1, count + 2)
            corners = np.quantile(np.append(ratio, even), levels[1:-1], method="nearest")
            terms += [f"{CORNER}u{field} - {corner:.14g}{text})" for corner in corners]
    return terms
