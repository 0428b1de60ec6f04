"""``models.spline`` on a block of states."""

from numpy.typing import NDArray

from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.memory import Record


@kernel
def spline(pieces: NDArray, block: Record, m: int) -> None:
    """Write the flux and the wave speed of the first ``m`` states; ``pieces`` has a row each."""
    k, last, out = 0, len(pieces) - 1, block.out
    for j in range(m):
        # Neighbours are alike, so the search goes on from the last cell's piece.
        u = block.states[1, j]
        while k < last and u > pieces[k + 1, 0]:
            k += 1
        while k > 0 and u < pieces[k, 0]:
            k -= 1
        past = u - pieces[k, 0]
        out[0, j] = pieces[k, 1] + past * (pieces[k, 2] + 0.5 * past * pieces[k, 3])
        out[1, j] = pieces[k, 2] + past * pieces[k, 3]
