"""What to run for each kind of model: ``upwind``, ``network`` or ``paper``.

Each recipe is a module of three functions. ``prepare`` makes windows and a blueprint, ``start``
sets the first weights, and ``plan`` says what skorch is to run, and changes nothing.
"""
