"""The recipe of the default model, and what it shares with those in ``training/stencil/``.

Each recipe is a module of three functions. ``prepare`` makes windows and a blueprint, ``start``
sets the first weights, and ``plan`` says what skorch is to run, and changes nothing.
"""
