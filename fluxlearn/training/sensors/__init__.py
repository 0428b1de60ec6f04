"""The recipe of a scalar law that is read at sensors: calibration by simulation.

A ``record`` of the readings gives a ``first_guess``. A ``simulation`` runs the law's few
``unknowns`` through it as ``predict`` would, and ``gauss_newton`` lessens the ``misfit`` at the
sensors. ``faults`` finds the sensors that are wrong, and ``verdict`` writes the report.
"""
