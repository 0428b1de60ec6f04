"""Training of the paper's stencil networks, by the recipe ``network`` or ``paper``.

The recipe ``network`` begins with ``solve``. Hidden units are drawn to suit the data. The change
between frames, damping at the grid scale and the penalty R are then all linear in the last layer,
which is found by least squares.
"""
