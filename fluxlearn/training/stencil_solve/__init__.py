"""The solved start of a stencil network.

Its hidden units are drawn to suit the data. The change between frames, the damping of ripples and
the penalty R are then all linear in the last layer, which is found by least squares.
"""
