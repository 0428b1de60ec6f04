"""The terms from which a sparse formula for the flux is chosen."""

from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb

# A term is a product of up to this many fields, over a power of one field up to this.
HIGHEST_DEGREE, HIGHEST_DIVISOR = 3, 2
# Bounds the library, and so the time of a fit, by lowering the degree.
LARGEST_LIBRARY = 700


@lru_cache
def ratios(positive: tuple[bool, ...]) -> tuple[str, ...]:
    """Products of fields, alone and over a ``positive`` one; simplest first.

    A conserved field is mostly a density times a quantity per unit mass, and a flux is mostly a
    polynomial in those quantities. Nothing says which field is the density, so each is tried.
    """
    n, divisors = len(positive), [k for k, flag in enumerate(positive) if flag]
    degree = HIGHEST_DEGREE + (n <= 2)

    def size(degree: int) -> int:
        return comb(n + degree, n) + HIGHEST_DIVISOR * len(divisors) * comb(n - 1 + degree, degree)

    while degree > 1 and size(degree) > LARGEST_LIBRARY:
        degree -= 1
    products = [p for d in range(degree + 1) for p in combinations_with_replacement(range(n), d)]
    terms = [(len(product), [f"u{k}" for k in product]) for product in products[1:]]
    terms += [
        (len(product) + power, [*(f"u{k}" for k in product), f"u{divisor}**(-{power})"])
        for divisor in divisors
        for power in range(1, HIGHEST_DIVISOR + 1)
        for product in products
        if divisor not in product
    ]
    return tuple("*".join(factors) for _, factors in sorted(terms, key=lambda term: term[0]))
