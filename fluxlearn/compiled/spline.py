"""``models.spline`` on a block of states."""

from numpy.typing import NDArray

from fluxlearn.compiled.elementary import set_row
from fluxlearn.compiled.jit import kernel
from fluxlearn.compiled.memory import Record


@kernel
def spline(pieces: NDArray, field: int, block: Record, m: int) -> None:
    """Write the flux and the wave speed of the first ``m`` states; ``pieces`` has a row each."""
    k = 0
    last = len(pieces) - 1
    n = block.n
    out = block.out
    for row in range(n + n * n if n > 1 else 0):
        set_row(out[row], 0.0, m)
    for j in range(m):
        # Neighbours are alike, so the search goes on from the last cell's piece.
        u = block.states[1 + field, j]
        while k < last and u > pieces[k + 1, 0]:
            k += 1
        while k > 0 and u < pieces[k, 0]:
            k -= 1
        past = u - pieces[k, 0]
        out[field, j] = pieces[k, 1] + past * (pieces[k, 2] + 0.5 * past * pieces[k, 3])
        out[n + field * (n + 1), j] = pieces[k, 2] + past * pieces[k, 3]
