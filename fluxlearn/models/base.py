"""What a rollout asks of a model."""

from collections.abc import Callable

from torch import Tensor, nn

# Takes a state with ghost cells along one axis. Returns one value per interface (a flux) or per
# cell (a rate), and if the model knows it, the fastest wave of each trajectory or interface.
AxisOperator = Callable[..., tuple[Tensor, Tensor | None]]


class Model(nn.Module):
    """A flux or a rate along each axis. Subclasses are built as ``cls(blueprint, generator)``.

    Attributes
    ----------
    conservative : bool
        Whether ``operator`` gives fluxes at interfaces, or rates at cells.
    ghosts : (int, int)
        Ghost cells that ``operator`` needs at the low and the high side.
    """

    conservative = True
    ghosts: tuple[int, int]

    def operator(self, axis: int, like: Tensor) -> AxisOperator:
        """Prepare, once per rollout, the operator along ``axis`` for states such as ``like``."""
        raise NotImplementedError

    def flux_and_jacobian(self, states: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        """The flux ``(n_fields, n)`` of constant states, and its Jacobian ``(out, in, n)``."""
        raise NotImplementedError
