"""Arithmetic on real numbers, from text to sympy and back. Nothing in the text is executed.

The text may come from a saved file. Sympy would spend hours on some short texts, as it computes
with exact numbers of any size, so each step's result is checked before the next is taken.
"""

import ast
import operator
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

# Beyond these, a text is no flux, and its derivatives take long to write down.
LONGEST_TEXT, DEEPEST_NESTING, LARGEST_EXPONENT = 2000, 30, 64
# Least squares has to square it.
LARGEST_NUMBER = 1e150

OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class RealFunction(sympy.Function):
    """A function with the name of one of sympy's, of which sympy knows only value and slope.

    Sympy's own allow for complex arguments, so they rewrite ``abs(sqrt(u))`` with real and
    imaginary parts, and cannot differentiate ``sign(1/u)``.
    """

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        (x,) = self.args
        slopes = {log: 1 / x, exp: self, sin: cos(x), cos: -sin(x), tanh: 1 - self**2, Abs: sign(x)}
        return slopes.get(type(self), sympy.S.Zero)


NAMES = ("log", "exp", "sin", "cos", "tanh", "Abs", "sign")
FUNCTIONS: dict[str, Any] = {n: type(n, (RealFunction,), {"__module__": __name__}) for n in NAMES}
log, exp, sin, cos, tanh, Abs, sign = FUNCTIONS.values()
CALLS = FUNCTIONS | {"abs": Abs, "sqrt": sympy.sqrt}


def as_sympy(expression: sympy.Expr) -> sympy.Expr:
    """``expression`` with sympy's own functions, as a user expects it."""
    return expression.replace(
        lambda part: isinstance(part, RealFunction),
        lambda part: getattr(sympy, type(part).__name__)(*part.args),
    )


def read_arithmetic(text: str, names: Mapping[str, sympy.Symbol]) -> sympy.Expr:
    """The expression that ``text`` spells with these ``names``, or a ``ValueError``."""
    source = " ".join(text.split())
    # Python's parser turns the micro sign into a Greek mu, and so on. The exact spelling is first.
    known = {"pi": sympy.pi, **{unicodedata.normalize("NFKC", n): s for n, s in names.items()}}
    depths: dict[sympy.Expr, int] = {}

    def build(node: ast.AST) -> sympy.Expr:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                result = sympy.Number(value)
            case ast.Name(id=name) if name in known:
                result = names.get(ast.get_source_segment(source, node) or name, known[name])
            case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
                result = OPERATORS[type(op)](build(operand))
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                result = _power(build(left), build(right))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                result = OPERATORS[type(op)](build(left), build(right))
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in CALLS:
                result = CALLS[name](build(inner))
            case _:
                raise ValueError(f"{ast.unparse(node)[:60]!r} is not allowed")
        _check(result, depths)
        return result

    try:
        if len(source) > LONGEST_TEXT:
            raise ValueError(f"it is longer than {LONGEST_TEXT} characters")
        return build(ast.parse(source, mode="eval").body)
    except (RecursionError, MemoryError):
        raise refusal(text, "it has too many parts", names) from None
    except (SyntaxError, ValueError, ArithmeticError) as error:
        raise refusal(text, getattr(error, "msg", str(error)), names) from None


def refusal(text: str, cause: str, names: Iterable[str]) -> ValueError:
    """The error for a term that cannot be used."""
    shown = text if len(text) <= 200 else text[:200] + "..."
    return ValueError(
        f"Cannot use the flux term {shown!r}: {cause}. Write terms with "
        f"{', '.join(filter(str.isidentifier, names))}, numbers, + - * / ** and {', '.join(CALLS)}."
    )


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    _check_power(base, exponent)
    # Sympy takes exact roots of whole numbers by multiplying out their factors. Only a square
    # root of a fraction is sure to be quick.
    factor, rest = base.as_independent(*base.free_symbols, as_Add=False)
    most = 2 if factor.is_Rational else 1
    if exponent.is_Rational and exponent.q > most and abs(factor) != 1:
        return (factor.evalf() * rest) ** exponent
    return base**exponent


def _check_power(base: sympy.Expr, exponent: sympy.Expr) -> None:
    if exponent.is_number and abs(float(exponent)) > LARGEST_EXPONENT:
        raise ValueError(f"it has a power beyond {LARGEST_EXPONENT}")
    if base.is_number and not exponent.is_number and float(base) <= 0:
        raise ValueError(f"{base} to a varying power is not a real number")


def _check(part: sympy.Expr, depths: dict[sympy.Expr, int]) -> int:
    """Refuse a senseless or oversized part. ``depths`` remembers those that were sound."""
    if part not in depths:
        depth = 1 + max((_check(argument, depths) for argument in part.args), default=0)
        if depth > DEEPEST_NESTING:
            raise ValueError(f"it is nested more than {DEEPEST_NESTING} deep")
        if part.is_number:
            value = sympy.Integer(max(abs(part.p), part.q)) if part.is_Rational else part.evalf()
            if not (value.is_Number and value.is_finite):
                raise ValueError("a part of it is infinite, undefined or not real")
            if value and not 1 / LARGEST_NUMBER < abs(float(value)) < LARGEST_NUMBER:
                raise ValueError(f"it has a number beyond {LARGEST_NUMBER:g}, or its reciprocal")
        elif part.is_Pow:
            _check_power(*part.args)
        depths[part] = depth
    return depths[part]


def write_arithmetic(expression: sympy.Expr, spellings: Mapping[str, str]) -> str:
    """Text for ``read_arithmetic``, with every digit, and each symbol's name respelt."""

    class Printer(StrPrinter):
        def _print_Symbol(self, symbol: sympy.Symbol) -> str:
            return spellings[symbol.name]

        def _print_Float(self, number: sympy.Float) -> str:
            return repr(float(number))

        def _print_Exp1(self, _: sympy.Expr) -> str:
            return "exp(1)"

    return Printer().doprint(expression)
