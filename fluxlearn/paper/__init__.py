"""Training of the paper's stencil networks, by the ``fast_recipe`` or the ``paper_recipe``.

The fast one begins with ``solve``. Hidden units are drawn to suit the data. The change between
frames, damping at the grid scale and the penalty R are then all linear in the last layer, which is
found by least squares.
"""
