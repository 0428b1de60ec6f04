"""A law from states: the conservation law as linear equations for its coefficients."""
