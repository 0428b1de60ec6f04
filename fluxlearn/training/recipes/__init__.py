"""The recipe of the default model, and what it shares with those in ``training/stencil/``.

Each recipe is a module whose ``prepare`` makes windows and a blueprint. The default model's then
has a ``fit``. The others have a ``plan``, which sets the first weights and says what skorch is to
run.
"""
