"""The terms of a symbolic flux as a list of instructions, so that no formula needs compiling."""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from fluxlearn.compiled.jit import kernel, linked
from fluxlearn.models.terms import parse_term, state_symbols

FUNCTIONS = ("log", "exp", "sin", "cos", "tanh", "Abs", "sign")
LOG, EXP, SIN, COS, TANH, ABS, SIGN, NUMBER, ADD, MULTIPLY, DIVIDE, ROOT, POWER = range(13)


class Formula(NamedTuple):
    """Registers hold a one, the fields in the user's units, and then each instruction's result.

    Attributes
    ----------
    shift, scale : (n,)
    program, numbers : (n_instructions, 3) of a code and two registers, and a number for each
    entries, weights : (n_entries, 4) of a row of the result and three registers, sorted by row,
        and (n_entries, 3) of the registers' weights
    alone : whether there is no network to add to
    """

    shift: NDArray
    scale: NDArray
    program: NDArray
    numbers: NDArray
    entries: NDArray
    weights: NDArray
    alone: bool


@lru_cache(maxsize=256)
def assemble(terms: tuple[str, ...], n: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The program, its numbers, and a register and a factor for each term and derivative."""
    symbols = state_symbols(n)
    registers: dict[object, int] = {symbol: i for i, symbol in enumerate([sympy.S.One, *symbols])}
    program: list[tuple[int, int, int, float]] = []

    def emit(code: int, a: int = 0, b: int = 0, number: float = 0.0) -> int:
        if (code, a, b, number) not in program:
            program.append((code, a, b, number))
        return 1 + n + program.index((code, a, b, number))

    def build(part: sympy.Expr) -> int:
        if part in registers:
            return registers[part]
        if part.is_number or isinstance(part, sympy.DiracDelta):
            return emit(NUMBER, number=float(part) if part.is_number else 0.0)
        if part.is_Add or part.is_Mul:
            code = ADD if part.is_Add else MULTIPLY
            return reduce(lambda a, b: emit(code, a, b), map(build, part.args))
        if not part.is_Pow:
            return emit(FUNCTIONS.index(type(part).__name__), build(part.args[0]))
        base, power = build(part.base), part.exp
        if not (2 * power).is_Integer:
            return emit(POWER, base, build(power))
        base, power = (base, power) if power.is_Integer else (emit(ROOT, base), 2 * power)
        base = emit(DIVIDE, 0, base) if power < 0 else base
        return reduce(lambda a, b: emit(MULTIPLY, a, b), [base] * abs(int(power)))

    parsed = (parse_term(text, n) for text in terms)
    parts = [part.as_coeff_Mul() for term in parsed for part in [term, *map(term.diff, symbols)]]
    places = np.array([build(rest) for _, rest in parts], dtype=np.int64).reshape(-1, n + 1)
    factors = np.array([float(factor) for factor, _ in parts]).reshape(-1, n + 1)
    table = np.array(program).reshape(-1, 4)
    return table[:, :3].astype(np.int64), table[:, 3].copy(), places, factors


@linked
def add_formula(formula: Formula, states: NDArray, out: NDArray, at: NDArray, m: int) -> float:
    """Add the terms to ``out``, which is as ``network`` leaves it. ``at`` holds the registers."""
    n = len(formula.shift)
    for k in range(n + 1):
        shift, scale = (formula.shift[k - 1], formula.scale[k - 1]) if k else (0.0, 1.0)
        for j in range(m):
            at[k, j] = shift + scale * states[k, j]
    for i in range(len(formula.program)):
        code, a, b = formula.program[i, 0], at[formula.program[i, 1]], at[formula.program[i, 2]]
        result = at[1 + n + i]
        if code == MULTIPLY:
            for j in range(m):
                result[j] = a[j] * b[j]
        elif code == DIVIDE:
            for j in range(m):
                result[j] = a[j] / b[j]
        else:
            for j in range(m):
                result[j] = formula.numbers[i] if code == NUMBER else _apply(code, a[j], b[j])
    entries, weights = formula.entries, formula.weights
    for i in range(len(entries)):
        row, x, y, z = entries[i, 0], entries[i, 1], entries[i, 2], entries[i, 3]
        p, q, r = weights[i, 0], weights[i, 1], weights[i, 2]
        begun = not formula.alone or (i > 0 and entries[i - 1, 0] == row)
        for j in range(m):
            total = (out[row, j] if begun else 0.0) + p * at[x, j]
            out[row, j] = total + q * at[y, j] + r * at[z, j]
    return 0.0


@kernel
def _apply(code: int, a: float, b: float) -> float:
    if code == ADD:
        return a + b
    if code == ROOT:
        return math.sqrt(a)
    if code == POWER:
        return a**b
    if code == LOG:
        return math.log(a)
    if code == EXP:
        return math.exp(a)
    if code == SIN:
        return math.sin(a)
    if code == COS:
        return math.cos(a)
    if code == TANH:
        return math.tanh(a)
    return abs(a) if code == ABS else 1.0 * (a > 0) - 1.0 * (a < 0)
