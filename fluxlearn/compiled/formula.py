"""The terms of a symbolic flux as a list of instructions, so that no formula needs compiling."""

import math
from functools import lru_cache, reduce

import numpy as np
import sympy
from numpy.typing import NDArray

from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.memory import Record
from fluxlearn.compiled.term import PackedTerm
from fluxlearn.formulas.terms import parse_term, state_symbols
from fluxlearn.models.symbolic import SymbolicFlux

FUNCTIONS = ("log", "exp", "sin", "cos", "tanh", "Abs", "sign")
LOG, EXP, SIN, COS, TANH, ABS, SIGN, ADD, MULTIPLY, DIVIDE, ROOT, POWER = range(12)
# LOAD sets a register to ``p + q * state``, for row ``a`` of the states. The other two weigh the
# registers ``a``, ``b`` and ``c`` by ``p``, ``q`` and ``r`` for a row of the result, row after row.
LOAD, SET, ADD_TO = range(12, 15)
OPERANDS = [(name, np.int64) for name in ("code", "target", "a", "b", "c")]
INSTRUCTION = np.dtype((np.record, OPERANDS + [(name, np.float64) for name in "pqr"]))


def pack_formula(flux: SymbolicFlux, coefficients: NDArray, alone: bool) -> PackedTerm:
    """The instructions for these coefficients of the terms; ``alone`` if there is no network.

    Registers hold a one, the fields in the user's units, and then each instruction's result.
    """
    n = len(coefficients)
    units = flux.units
    used = np.flatnonzero(coefficients.any(0))
    steps, registers, factors = _assemble(tuple(flux.terms[k] for k in used), n)
    loads = zip((1.0, *units.shift), (0.0, *units.scale), strict=True)
    program: list[tuple] = [(LOAD, k, k, 0, 0, p, q, 0.0) for k, (p, q) in enumerate(loads)]
    program += [(code, k, a, b, 0, p, 0.0, 0.0) for k, (code, a, b, p) in enumerate(steps, 1 + n)]
    n_registers = len(program)

    # A row for each flux, and then for each entry of the Jacobian, by the model's own fields.
    rows = np.column_stack([np.arange(n), n + np.arange(n * n).reshape(n, n)])
    table = np.zeros((n + n * n, n_registers))
    parts = coefficients[:, used, None] * factors * np.array([1.0, *units.scale])
    np.add.at(table, (rows[:, None], registers), parts)
    table[:n, 0] -= coefficients[:, used] @ flux.at_centre(used.tolist())[:, 0].numpy()
    for row, weights in enumerate(table):
        read = np.flatnonzero(weights).tolist()
        # Without a network, a row that reads nothing has to be set to zero all the same.
        for k in range(0, max(len(read), alone), 3):
            code = SET if alone and k == 0 else ADD_TO
            three = read[k : k + 3]
            missing = [0] * (3 - len(three))
            program.append((code, row, *three, *missing, *weights[three], *missing))
    return PackedTerm(np.array(program, dtype=INSTRUCTION), n_registers)


@lru_cache(maxsize=256)
def _assemble(terms: tuple[str, ...], n: int) -> tuple[list[tuple], NDArray, NDArray]:
    """The steps that compute the terms and their derivatives; a register and a factor for each."""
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
            return emit(LOAD, number=float(part) if part.is_number else 0.0)
        if part.is_Add or part.is_Mul:
            code = ADD if part.is_Add else MULTIPLY
            return reduce(lambda a, b: emit(code, a, b), map(build, part.args))
        if not part.is_Pow:
            return emit(FUNCTIONS.index(type(part).__name__), build(part.args[0]))
        base = build(part.base)
        power = part.exp
        if not (2 * power).is_Integer:
            return emit(POWER, base, build(power))
        base, power = (base, power) if power.is_Integer else (emit(ROOT, base), 2 * power)
        base = emit(DIVIDE, 0, base) if power < 0 else base
        return reduce(lambda a, b: emit(MULTIPLY, a, b), [base] * abs(int(power)))

    parsed = (parse_term(text, n) for text in terms)
    parts = [part.as_coeff_Mul() for term in parsed for part in [term, *map(term.diff, symbols)]]
    places = np.array([build(rest) for _, rest in parts], dtype=np.int64).reshape(-1, n + 1)
    factors = np.array([float(factor) for factor, _ in parts]).reshape(-1, n + 1)
    return program, places, factors


@kernel
def add_formula(program: NDArray, block: Record, at: NDArray, m: int, n_rows: int) -> None:
    """Add the terms to the first ``n_rows`` of the block's result. ``at`` holds the registers."""
    for i in range(len(program)):
        step = program[i]
        code = step.code
        target = step.target
        a = step.a
        b = step.b
        c = step.c
        p = step.p
        q = step.q
        r = step.r
        if code == LOAD:
            for j in range(m):
                at[target, j] = p + q * block.states[a, j]
        elif code > LOAD:
            if target >= n_rows:
                break
            for j in range(m):
                total = (0.0 if code == SET else block.out[target, j]) + p * at[a, j]
                block.out[target, j] = total + q * at[b, j] + r * at[c, j]
        elif code == MULTIPLY:
            for j in range(m):
                at[target, j] = at[a, j] * at[b, j]
        elif code == DIVIDE:
            for j in range(m):
                at[target, j] = at[a, j] / at[b, j]
        else:
            for j in range(m):
                at[target, j] = _apply(code, at[a, j], at[b, j])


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
