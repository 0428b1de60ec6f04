import pickle

import numpy as np
import pytest
import sympy
import torch

from fluxlearn.formulas.arithmetic import as_sympy
from fluxlearn.formulas.library import ratios
from fluxlearn.formulas.terms import parse_term, state_symbols, term_text, to_torch


def test_only_positive_fields_get_negative_powers():
    h, q = state_symbols(2)
    library = {parse_term(term, 2) for term in ratios((0, 1), (), (0,))}
    assert {q, h**2, q**2 / h, q**3 / h**2} <= library
    assert all(term.as_powers_dict().get(q, 0) >= 0 for term in library)


def test_the_library_stays_small_with_many_fields():
    fields = tuple(range(12))
    assert 12 <= len(ratios(fields, (), fields[:1])) <= 700
    beside_one = {parse_term(term, 12) for term in ratios((0,), fields[1:], fields)}
    u, *_, last = state_symbols(12)
    assert len(beside_one) <= 700 and {u**3 * last, u**2 / last} <= beside_one


SOUND = [
    "u0*log(u0)",
    "sqrt(u0)*u1",
    "abs(u1)*u1",
    "u0**u1",
    "+1/(1+u0)",
    "u0*log(exp(1)/u0)",
    "sign(2 - 1/u0)*u0**2",
    "abs(sqrt(u0) + 1 - u0/9)",
    "sqrt(u1**2)*cos(pi*u0)",
    "(u0 + 1)*(u1 + 1)*2",
    "(12*u0)**(5/3) + (12*u0)**(10**50/(10**50 + 1))",
    "abs((sqrt(u0) + u1 + sin(u0))**40)",
    "tanh(" * 20 + "u0/u1" + ")" * 20,
    "+".join(f"u0**{k}/{k}." for k in range(1, 40)),
]


@pytest.mark.parametrize("text", SOUND, ids=lambda text: text[:30])
def test_a_term_evaluates_as_in_numpy_and_its_derivatives_as_differences(text):
    def expected(u):
        return eval(text, {**vars(np), "u0": u[0], "u1": u[1]})

    stored = term_text(text, 2)
    term = pickle.loads(pickle.dumps(parse_term(stored, 2)))
    assert str(term) == stored
    states = np.array([[0.6, 2.0], [-1.5, 0.7]])
    np.testing.assert_allclose(to_torch(term)(torch.from_numpy(states)), expected(states), 1e-12)
    for symbol, step in zip(state_symbols(2), 1e-6 * np.eye(2)[..., None], strict=True):
        slope = (expected(states + step) - expected(states - step)) / 2e-6
        found = to_torch(term.diff(symbol))(torch.from_numpy(states))
        np.testing.assert_allclose(found, slope, 1e-5, 1e-8)


NOT_ARITHMETIC = ["print(u0)", "u0.real", "u5", "h", "E*u0", "u0 +", "u0^2", "True*u0", "u0\0", ""]
SENSELESS = ["3", "u0 - u0", "u0**(0/0)", "u0/0", "u0/log(1)", "u0*log(0)", "(-2)**u0", "0**u0"]
SENSELESS += ["u0*sqrt(-1)", "u0*log(-1)", "u0*(-8)**(1/3)", "1e300*u0", "1e999*u0"]
OVERSIZED = ["u0**9**9**9", "u0**exp(exp(exp(100)))", "u0*exp(-exp(exp(5)))", "((u0**64)**64)**64"]
OVERSIZED += ["(((9*u0)**64)**64)**64", "u0+" * 10**5, "-" * 1900 + "u0", "u0**" * 400 + "u0"]


@pytest.mark.parametrize("text", NOT_ARITHMETIC + SENSELESS + OVERSIZED, ids=lambda t: repr(t[:30]))
def test_anything_but_sound_arithmetic_in_the_fields_is_refused(text):
    with pytest.raises(ValueError, match="Cannot use the flux term"):
        parse_term(text, 2)


def test_fields_go_by_their_names_however_python_would_respell_them():
    u0, u1 = state_symbols(2)
    micro, mu = "\u00b5", "\u03bc"
    assert parse_term(f"{micro}**2", 1, [micro]) == parse_term(f"{mu}**2", 1, [micro]) == u0**2
    assert parse_term(f"{micro}/{mu}", 2, [micro, mu]) == u0 / u1


def test_a_sympy_expression_keeps_its_meaning_whatever_the_fields_are_called():
    (u0, u1), (energy, flow) = state_symbols(2), map(sympy.Symbol, ["E", "flow rate"])
    term = parse_term(sympy.E * energy * sympy.log(flow), 2, ["E", "flow rate"])
    assert as_sympy(term) == sympy.E * u0 * sympy.log(u1)
    with pytest.raises(ValueError, match="'flow rate' is not a field"):
        parse_term(flow, 2)
