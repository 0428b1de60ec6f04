import numpy as np
import pytest
import sympy
import torch

from fluxlearn.models.terms import monomials, parse_term, state_symbols, to_torch


def test_only_positive_fields_get_negative_powers():
    h, q = state_symbols(2)
    library = {parse_term(term, 2) for term in monomials([True, False])}
    assert {q, h**2, q**2 / h, q**3 / h**2} <= library
    assert all(term.as_powers_dict().get(q, 0) >= 0 for term in library)


def test_the_library_stays_small_with_many_fields():
    assert 12 <= len(monomials([True] * 12)) <= 160


@pytest.mark.parametrize("text", ["u0*log(u0)", "sqrt(u0)*u1", "abs(u1)*u1", "u0**u1", "1/(1+u0)"])
def test_a_term_and_its_derivatives_evaluate_as_in_sympy(text):
    term, symbols = parse_term(text, 2), state_symbols(2)
    states = np.array([[0.5, 2.0], [-1.5, 0.7]])
    for part in (term, *map(term.diff, symbols)):
        expected = sympy.lambdify(symbols, part)(*states)
        np.testing.assert_allclose(to_torch(part)(torch.from_numpy(states)), expected)


@pytest.mark.parametrize("text", ["print(u0)", "u0.real", "u5", "3", "u0 +", "u0**9**9**9", "h"])
def test_anything_but_arithmetic_in_the_fields_is_refused(text):
    with pytest.raises(ValueError, match="Cannot use the flux term"):
        parse_term(text, 2)
