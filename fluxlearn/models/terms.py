"""Terms of a symbolic flux: the default library, and text to sympy to torch without ``eval``."""

import ast
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product

import sympy
import torch
from torch import Tensor

# No power is higher, and none lower, than these.
HIGHEST_POWER, LOWEST_POWER = 4, -2
# Bounds on the sum of the absolute powers, and on the library, which drops its longest terms.
MOST_FACTORS, LARGEST_LIBRARY = 5, 160
# Longer text or larger powers are no flux term, and could keep sympy busy for hours.
LONGEST_TERM, LARGEST_EXPONENT = 200, 64

FUNCTIONS = {
    "log": torch.log,
    "exp": torch.exp,
    "sin": torch.sin,
    "cos": torch.cos,
    "tanh": torch.tanh,
    "Abs": torch.abs,
    "sign": torch.sign,
}
JOINS: dict[type, Callable[[Tensor, Tensor], Tensor]] = {
    sympy.Add: torch.add,
    sympy.Mul: torch.mul,
    sympy.Pow: torch.pow,
}
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


def state_symbols(n_fields: int) -> list[sympy.Symbol]:
    """The real symbols ``u0, u1, ...``."""
    return [sympy.Symbol(f"u{i}", real=True) for i in range(n_fields)]


def monomials(positive: list[bool]) -> list[str]:
    """The default library, simplest first. Only ``positive`` fields get negative powers."""
    terms: list[tuple[int, ...]] = [()]
    for flag in positive:
        powers = range(LOWEST_POWER if flag else 0, HIGHEST_POWER + 1)
        terms = [(*term, power) for term, power in product(terms, powers)]
        terms = [term for term in terms if sum(map(abs, term)) <= MOST_FACTORS]
    terms = [term for term in terms if any(term) and LOWEST_POWER <= sum(term) <= HIGHEST_POWER]
    terms.sort(key=lambda term: sum(map(abs, term)))
    if len(terms) > LARGEST_LIBRARY:
        too_long = max(sum(map(abs, terms[LARGEST_LIBRARY])), 2)
        terms = [term for term in terms if sum(map(abs, term)) < too_long]
    return ["*".join(f"u{i}**({p})" for i, p in enumerate(term) if p) for term in terms]


def parse_term(text: str, n_fields: int, field_names: Sequence[str] = ()) -> sympy.Expr:
    """Read arithmetic in ``u0, u1, ...``. Terms come from saved files too, so none is executed."""
    names = {symbol.name: symbol for symbol in state_symbols(n_fields)}
    names |= dict(zip(field_names, state_symbols(n_fields), strict=False))
    functions = {name: getattr(sympy, name) for name in [*FUNCTIONS, "sqrt"]} | {"abs": sympy.Abs}

    def build(node: ast.AST) -> sympy.Expr:
        match node:
            case ast.Constant(value=int() | float() as value):
                return sympy.Number(value)
            case ast.Name(id=name) if name in names or name == "pi":
                return names.get(name, sympy.pi)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -build(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                a, b = build(left), build(right)
                numbers = [b] if b.is_number else []
                numbers += [a.as_coeff_Mul()[0] / 1e6]
                if isinstance(op, ast.Pow) and any(abs(n) > LARGEST_EXPONENT for n in numbers):
                    raise SyntaxError("the power is too large")
                return OPERATORS[type(op)](a, b)
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in functions:
                return functions[name](build(inner))
        raise SyntaxError(f"{ast.unparse(node)!r} is not allowed")

    try:
        if len(text) > LONGEST_TERM:
            raise SyntaxError(f"it is longer than {LONGEST_TERM} characters")
        term = build(ast.parse(text.strip(), mode="eval").body)
        if not term.free_symbols:
            raise SyntaxError("it does not depend on the state")
    except SyntaxError as error:
        raise ValueError(
            f"Cannot use the flux term {text[:LONGEST_TERM]!r}: {error.msg}. Write terms with "
            f"{', '.join(names)}, numbers, + - * / ** and {', '.join(functions)}."
        ) from None
    return term


def to_torch(expression: sympy.Expr) -> Callable[[Tensor], Tensor]:
    """Turn an expression in ``u0, u1, ...`` into a function from ``(n_fields, n)`` to ``(n,)``."""
    if expression.is_number or isinstance(expression, sympy.DiracDelta):
        value = float(expression) if expression.is_number else 0.0
        return lambda u: u.new_tensor(value).expand(u.shape[1:])
    if expression.is_Symbol:
        return operator.itemgetter(int(expression.name[1:]))
    parts = [to_torch(argument) for argument in expression.args]
    if expression.is_Pow and expression.exp.is_number:
        exponent = float(expression.exp)
        return lambda u: parts[0](u) ** exponent
    if type(expression).__name__ in FUNCTIONS:
        function = FUNCTIONS[type(expression).__name__]
        return lambda u: function(parts[0](u))
    join = JOINS.get(type(expression))
    if join is None:
        raise ValueError(f"Cannot evaluate {expression} in a flux term; write it more simply.")
    return lambda u: reduce(join, (part(u) for part in parts))
