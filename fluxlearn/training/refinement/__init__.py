"""Improves a law by simulation: Gauss-Newton steps, which skorch runs as epochs."""
