"""Terms of a symbolic flux: from text to sympy to torch without ``eval``."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, reduce

import numpy as np
import sympy
import torch
from numpy.typing import NDArray
from torch import Tensor

from fluxlearn.formulas.arithmetic import FUNCTIONS, read_arithmetic, refusal, write_arithmetic

JOINS: dict[type, Callable[[Tensor, Tensor], Tensor]] = {
    sympy.Add: torch.add,
    sympy.Mul: torch.mul,
    sympy.Pow: torch.pow,
}


def state_symbols(n_fields: int) -> list[sympy.Symbol]:
    """The real symbols ``u0, u1, ...``."""
    return [sympy.Symbol(f"u{i}", real=True) for i in range(n_fields)]


def parse_term(
    term: str | sympy.Expr, n_fields: int, field_names: Sequence[str] = ()
) -> sympy.Expr:
    """A term in ``u0, u1, ...`` or the fields' names, as an expression in ``state_symbols``.

    It can be differentiated and evaluated. To show it to a user, pass it through ``as_sympy``.
    """
    names = {symbol.name: symbol for symbol in state_symbols(n_fields)}
    names |= dict(zip(field_names, state_symbols(n_fields), strict=False))
    if isinstance(term, sympy.Expr):
        if unknown := sorted({str(symbol) for symbol in term.free_symbols} - names.keys()):
            raise refusal(str(term), f"{unknown[0]!r} is not a field", names)
        text = write_arithmetic(term, {name: symbol.name for name, symbol in names.items()})
        return parse_term(text, n_fields)
    expression = read_arithmetic(str(term), names)
    if not expression.free_symbols:
        raise refusal(str(term), "it does not depend on the state", names)
    return expression


def term_text(term: str | sympy.Expr, n_fields: int, field_names: Sequence[str] = ()) -> str:
    """The text in ``u0, u1, ...`` by which a model knows a term. Read and printed, it is unchanged.

    One round is not always enough: sympy prints ``2*(a + 1)*b``, and reads that as ``(2*a + 2)*b``.
    """
    seen = [str(parse_term(term, n_fields, field_names))]
    while (text := str(parse_term(seen[-1], n_fields))) not in seen:
        seen.append(text)
    return text


def distinct_terms(texts: Iterable[str], n_fields: int) -> tuple[str, ...]:
    """The terms as sympy prints them, in order and each once."""
    return tuple(dict.fromkeys(_printed(text, n_fields) for text in texts))


@lru_cache(maxsize=8192)
def _printed(text: str, n_fields: int) -> str:
    return str(parse_term(text, n_fields))


@lru_cache(maxsize=8192)
def term_function(text: str, n_fields: int, by: int | None = None) -> Callable[[Tensor], Tensor]:
    """A term, or its derivative ``by`` a field, as a function of states ``(n_fields, ...)``."""
    term = parse_term(text, n_fields)
    return to_torch(term if by is None else term.diff(state_symbols(n_fields)[by]))


def evaluate_terms(terms: Sequence[str], states: NDArray, by: int | None = None) -> NDArray:
    """``term_function`` of each term, from ``(..., n_fields)`` to ``(..., n_terms)``."""
    u = torch.tensor(states).movedim(-1, 0)
    return np.stack([term_function(text, len(u), by)(u).numpy() for text in terms], axis=-1)


def to_torch(expression: sympy.Expr) -> Callable[[Tensor], Tensor]:
    """Turn an expression in ``u0, u1, ...`` into a function from ``(n_fields, n)`` to ``(n,)``."""
    if expression.is_number:
        value = float(expression)
        return lambda u: u.new_tensor(value).expand(u.shape[1:])
    if expression.is_Symbol:
        return operator.itemgetter(int(expression.name[1:]))
    parts = [to_torch(argument) for argument in expression.args]
    if expression.is_Pow and expression.exp.is_number:
        exponent = float(expression.exp)
        return lambda u: parts[0](u) ** exponent
    if type(expression).__name__ in FUNCTIONS:
        function = getattr(torch, type(expression).__name__.lower())
        return lambda u: function(parts[0](u))
    join = JOINS[type(expression)]
    return lambda u: reduce(join, (part(u) for part in parts))
