"""The terms from which a sparse formula for the flux is chosen."""

from functools import lru_cache
from itertools import combinations_with_replacement, product
from math import comb

import numpy as np
from numpy.typing import NDArray

# A ratio is a product of up to this many fields, over a power of one field up to this.
HIGHEST_DEGREE, HIGHEST_DIVISOR = 3, 2
# Bounds their number, and so the time of a fit, by lowering the degree.
MOST_RATIOS = 700
# No power in a monomial is higher, and none lower, than these.
HIGHEST_POWER, LOWEST_POWER = 4, -2
# Bounds on the sum of the absolute powers, and on the monomials, of which the longest are dropped.
MOST_FACTORS, MOST_MONOMIALS = 5, 160
# Places at which a scalar flux may have a corner, and how close they may lie, in noise levels.
N_KINKS, CLOSEST = 80, 0.3


@lru_cache
def ratios(positive: tuple[bool, ...]) -> tuple[str, ...]:
    """Products of fields, alone and over a ``positive`` one; simplest first.

    A conserved field is mostly a density times a quantity per unit mass, and a flux is mostly a
    polynomial in those quantities. Nothing says which field is the density, so each is tried.
    A lone field gets no poles, which would only bend a polynomial and be wild next to the data.
    """
    n, divisors = len(positive), [k for k, flag in enumerate(positive) if flag]
    degree = HIGHEST_DEGREE + (n <= 2)

    def size(degree: int) -> int:
        return comb(n + degree, n) + HIGHEST_DIVISOR * len(divisors) * comb(n - 1 + degree, degree)

    while degree > 1 and size(degree) > MOST_RATIOS:
        degree -= 1
    products = [p for d in range(degree + 1) for p in combinations_with_replacement(range(n), d)]
    terms = [(len(fields), [f"u{k}" for k in fields]) for fields in products[1:]]
    terms += [
        (len(fields) + power, [*(f"u{k}" for k in fields), f"u{divisor}**(-{power})"])
        for divisor in divisors
        for power in range(1, HIGHEST_DIVISOR + 1)
        for fields in products
        if divisor not in fields and n > 1
    ]
    return tuple("*".join(factors) for _, factors in sorted(terms, key=lambda term: term[0]))


def monomials(positive: list[bool]) -> list[str]:
    """Products of whole powers, simplest first. Only ``positive`` fields get negative ones."""
    terms: list[tuple[int, ...]] = [()]
    for flag in positive:
        powers = range(LOWEST_POWER if flag else 0, HIGHEST_POWER + 1)
        terms = [(*term, power) for term, power in product(terms, powers)]
        terms = [term for term in terms if sum(map(abs, term)) <= MOST_FACTORS]
    terms = [term for term in terms if any(term) and LOWEST_POWER <= sum(term) <= HIGHEST_POWER]
    terms.sort(key=lambda term: sum(map(abs, term)))
    if len(terms) > MOST_MONOMIALS:
        too_long = max(sum(map(abs, terms[MOST_MONOMIALS])), 2)
        terms = [term for term in terms if sum(map(abs, term)) < too_long]
    return ["*".join(f"u{i}**({p})" for i, p in enumerate(term) if p) for term in terms]


def kinks(states: NDArray, field: int, positive: tuple[bool, ...], noise: float) -> list[str]:
    """Corners over the range of the one ``field`` that moves; ``states`` is ``(n, n_fields)``.

    Two neighbouring ones make a corner between them. Half are spread like the states, because a
    corner leaves plateaus at its own level. A corner may also lie at a fixed ratio to a positive
    field that does not move, as a road's capacity grows with its lanes.
    """
    factors = {"": np.ones(len(states))}
    factors |= {f"*u{k}": states[:, k] for k, flag in enumerate(positive) if flag and k != field}
    span, terms = np.ptp(states[:, field]), []
    count = round(span / (span / N_KINKS + CLOSEST * noise + 1e-300))
    for text, factor in factors.items():
        if factor.min() > 0:
            ratio = states[:, field] / factor
            even = np.linspace(ratio.min(), ratio.max(), len(ratio))
            levels = np.linspace(0, 1, count + 2)
            corners = np.quantile(np.append(ratio, even), levels[1:-1], method="nearest")
            terms += [f"Abs(u{field} - {corner:.8g}{text})" for corner in corners]
    return terms
