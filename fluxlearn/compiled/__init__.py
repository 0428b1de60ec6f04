"""The upwind scheme once more, in numba, for fast predictions on a CPU.

``numerics`` and ``models`` are the reference, and property tests hold the two together. Every
loop here runs over cells innermost, on rows without gaps, so that it is vectorized. ``run`` is
the way in; it takes the plain arrays that ``packing`` makes of a rollout. Each level of calls
compiles all that lies below it again, so there are few levels.
"""
