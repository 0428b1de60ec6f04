"""Formulas in the fields: as text, in sympy and in torch, and the library of their terms."""
