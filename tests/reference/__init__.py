"""Solvers, laws and instruments that share no code with the package. Benchmarks use them too."""
