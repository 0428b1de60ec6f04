"""Finite-volume building blocks: pure functions of tensors along one axis.

States are laid out ``(n_fields, batch, *cells)``, so that each field is contiguous.
Interface ``j`` of an array of cells lies between its cells ``j`` and ``j + 1``.
"""
