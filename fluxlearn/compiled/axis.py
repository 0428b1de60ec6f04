"""What the kernels know of the flux along one axis, and what they work in."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxlearn.compiled.law import PackedLaw
from fluxlearn.compiled.memory import Record
from fluxlearn.compiled.row import Row

# For each field: the sign by which a wall mirrors it, about which value, and the flux through the
# wall, or NaN where the scheme's own holds; its range, the viscosity at each end, its diffusion.
FIELD_NAMES = ("parity", "rest", "through", "low", "high", "at_low", "at_high", "diffusion")
FIELD = np.dtype((np.record, [(name, np.float64) for name in FIELD_NAMES]))


class Axis(NamedTuple):
    """The flux along one axis.

    Attributes
    ----------
    law, row
    medium, products : the data of these terms
    fields : (n,) of ``FIELD``
    span : the range of a scalar law's field; zero for a system
    added_speed : what the learned viscosity adds to the fastest wave
    spacing : float
    """

    law: PackedLaw
    row: Row
    medium: NDArray
    products: NDArray
    fields: NDArray
    span: float
    added_speed: float
    spacing: float


class Scratch(NamedTuple):
    """Memory for one thread. Face ``j`` of a block lies between its cells ``j`` and ``j + 1``.

    Attributes
    ----------
    block, between : the cells of a block, and states between them
    waves, pieces : for the Riemann solver of a system, and of a scalar law
    faces : what either leaves at the faces
    spare : rows for a network, a formula or a term
    row : (n + 2, size): the fields along the longest row; and then one where a cell of that row,
        and of the grid, falls back to first order
    """

    block: Record
    between: Record
    waves: Record
    pieces: Record
    faces: Record
    spare: NDArray
    row: NDArray
