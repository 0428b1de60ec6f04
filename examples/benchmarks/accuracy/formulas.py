"""Compare a learned formula with the true one."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy

FIELDS = {"burgers": ["u"], "dam_break": ["h", "q"], "shu_osher": ["rho", "m", "e"]}
u, h, q, rho, m, e = sympy.symbols("u h q rho m e")
TRUE_TERMS = {
    "burgers": [{u**2}],
    "dam_break": [{q}, {q**2 / h, h**2}],
    "shu_osher": [{m}, {m**2 / rho, e}, {e * m / rho, m**3 / rho**2}],
}


def coefficients(flux: sympy.Expr) -> dict[sympy.Expr, float]:
    """The coefficient of each term but the constant, which data does not fix."""
    terms = sympy.expand(flux).as_coefficients_dict()
    return {term: float(weight) for term, weight in terms.items() if term.free_symbols}


def has_true_terms(formula: Sequence[sympy.Expr], problem: str) -> bool:
    """Whether every field has the true terms, and no other."""
    return [set(coefficients(flux)) for flux in formula] == TRUE_TERMS[problem]


def gamma(formula: Sequence[sympy.Expr]) -> float:
    """The ratio of specific heats that best gives the four coefficients of Euler that hold it."""
    momentum, energy = map(coefficients, formula[1:])
    found = [momentum.get(term, 0) for term in (m**2 / rho, e)]
    found += [energy.get(term, 0) for term in (e * m / rho, m**3 / rho**2)]
    # They are (3 - gamma) / 2, gamma - 1, gamma and (1 - gamma) / 2.
    offset, slope = np.array([1.5, -1, 0, 0.5]), np.array([-0.5, 1, 1, -0.5])
    return float(slope @ (found - offset) / (slope @ slope))


def as_function(formula: Sequence[sympy.Expr], problem: str) -> Callable:
    """The formula alone, from states ``(n, n_fields)`` to fluxes of that shape."""
    evaluate = sympy.lambdify(sympy.symbols(FIELDS[problem]), list(formula))
    # A field whose flux is a constant gives one number, not one for each state.
    return lambda states: np.transpose([np.resize(f, len(states)) for f in evaluate(*states.T)])


def as_text(formula: Sequence[sympy.Expr]) -> str:
    """Four digits of each coefficient."""
    return "; ".join(str(sympy.N(flux, 4)) for flux in formula)
