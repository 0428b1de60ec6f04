"""The stages of a fit to a long record of sensors, through which one field moves.

The ``record`` gives a ``first_guess``. A ``simulation`` runs the law's few ``unknowns`` through the
record as ``predict`` would, and the ``search`` lessens the ``misfit`` at the sensors. ``faults``
finds the sensors that are wrong. ``study`` puts these together.
"""
