"""Gases and magnetohydrodynamics over broad families of states, against Roe's solver."""
