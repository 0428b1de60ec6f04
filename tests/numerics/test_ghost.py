import pytest
import torch

from fluxlearn.numerics.ghost import ghost_cells
from fluxlearn.validation import BOUNDARIES

U = torch.tensor([[[1.0, 2, 4, 7]]])
GHOSTS = {
    "periodic": ([4, 7], [1, 2, 4]),
    "extrapolate": ([1, 1], [7, 7, 7]),
    "observed": ([1, 1], [7, 7, 7]),
    "linear": ([-1, 0], [10, 13, 16]),
    "reflect": ([2, 1], [7, 4, 2]),
}


@pytest.mark.parametrize("kind", BOUNDARIES)
def test_ghost_cells_by_hand_along_either_axis(kind):
    low, high = GHOSTS[kind]
    expected = [*low, 1, 2, 4, 7, *high]
    assert ghost_cells(U, 2, (2, 3), (kind, kind)).flatten().tolist() == expected
    rows = U[:, :, None].expand(1, 1, 3, 4)
    assert ghost_cells(rows, 3, (2, 3), (kind, kind))[0, 0].tolist() == [expected] * 3
    assert ghost_cells(rows.mT, 2, (2, 3), (kind, kind))[0, 0].T.tolist() == [expected] * 3
    assert torch.equal(ghost_cells(U, 2, (0, 0), (kind, kind)), U)


def test_only_a_wall_flips_the_odd_fields():
    padded = ghost_cells(U.repeat(2, 1, 1), 2, (2, 1), ("reflect", "linear"), torch.tensor([1, -1]))
    assert padded[:, 0].tolist() == [[2, 1, 1, 2, 4, 7, 10], [-2, -1, 1, 2, 4, 7, 10]]
