"""A list of sympy expressions that renders in a notebook, with field names as plain text."""

import re
from typing import Any

import sympy

SHOWN_DIGITS = 4


def _as_text(name: str) -> str:
    """LaTeX that shows ``name`` as it is: each character that could be markup goes by its code."""
    if re.fullmatch(r"[A-Za-z]", name):
        return name
    if re.fullmatch(r"u[0-9]+", name):
        return f"u_{{{name[1:]}}}"
    pieces = re.findall(r"([A-Za-z0-9 ]+)|(.)", name, flags=re.DOTALL)
    parts = (
        rf"\text{{{plain}}}" if plain else rf"\unicode{{x{ord(other):X}}}"
        for plain, other in pieces
    )
    return "{" + "".join(parts) + "}"


class Formula(list):
    """One expression per field, or in two dimensions one such list per axis."""

    def _rows(self, letter: str = "f") -> list[tuple[str, Any]]:
        if self and isinstance(self[0], Formula):
            return [row for axis, name in zip(self, "fg", strict=True) for row in axis._rows(name)]
        return [(f"{letter}_{{{field}}}", flux) for field, flux in enumerate(self)]

    def _repr_latex_(self) -> str:
        lines = []
        for label, flux in self._rows():
            names = {symbol: _as_text(symbol.name) for symbol in flux.free_symbols}
            rounded = flux.xreplace(
                {n: sympy.Float(n, SHOWN_DIGITS) for n in flux.atoms(sympy.Float)}
            )
            lines.append(f"{label} &= {sympy.latex(rounded, symbol_names=names)}")
        return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"
