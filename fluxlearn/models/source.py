"""A learned source term."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor, nn

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.features import StateFeatures

# Knots of the piecewise-linear dependence on position, over the whole domain.
MOST_KNOTS = 100


class Source(nn.Module):
    """``s(u, x) = c + g(u) + a(x) + b(x) u``: a reaction, an inflow, and a local loss.

    ``a`` and ``b`` are piecewise linear in ``x``, and vanish outside the training domain.
    Positions are ``(n_axes, n)``, in training cells from the low edge of the domain.

    Attributes
    ----------
    coefficients : Parameter of shape (n_fields, n_features)
    """

    box: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        super().__init__()
        sizes = blueprint.hidden_layer_sizes[-1:]
        self.network = StateFeatures(replace(blueprint, hidden_layer_sizes=sizes), generator)
        self.cells = blueprint.cells
        # Fields that are not conserved have a source even unasked, but one of the state alone.
        per_axis = round(MOST_KNOTS ** (1 / blueprint.n_axes)) if blueprint.source else 0
        self.knots = tuple(min(n, per_axis) for n in self.cells)
        n_hats = torch.Size(self.knots).numel()
        self.sizes = [1, len(self.network.bands), n_hats, n_hats * blueprint.n_fields]
        shape = (blueprint.n_fields, sum(self.sizes))
        self.coefficients = nn.Parameter(torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("box", self.network.domain(margin=0.5))

    def groups(self) -> Tensor:
        """For each feature, the index of the group whose prior variance it shares."""
        of_state = self.network.bands.cpu() + 3
        local = [torch.full((size,), group) for group, size in enumerate(self.sizes[2:], 1)]
        return torch.cat([torch.zeros(1, dtype=torch.long), of_state, *local])

    def hats(self, positions: Tensor) -> Tensor:
        """The hat function of each knot, ``(n_knots, n)``."""
        hats = positions.new_ones(1, positions.shape[1])
        for x, n_cells, n_knots in zip(positions, self.cells, self.knots, strict=True):
            place = ((x - 0.5) * (n_knots - 1) / (n_cells - 1)).clamp(0, n_knots - 1)
            along = (1 - (place - torch.arange(n_knots, device=x.device)[:, None]).abs()).clamp(
                min=0
            )
            hats = (hats[:, None] * (along * ((x >= 0) & (x <= n_cells)))).flatten(0, 1)
        return hats

    def features(self, states: Tensor, positions: Tensor) -> Tensor:
        """The features ``(n_features, n)``."""
        hats = self.hats(positions)
        coupled = (states[:, None] * hats).flatten(0, 1)
        return torch.cat([torch.ones_like(states[:1]), self.network(states), hats, coupled])

    def parts(self, positions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The coefficients of ``g``; ``c + a``, ``(n_fields, n)``; and ``b``, ``(out, in, n)``."""
        constant, reaction, inflow, loss = self.coefficients.to(positions).split(self.sizes, dim=1)
        hats, n = self.hats(positions), len(constant)
        return reaction, constant + inflow @ hats, loss.reshape(n, n, len(hats)) @ hats

    def at(self, positions: Tensor) -> Callable[[Tensor], Tensor]:
        """Prepare the source at fixed positions, as a function of the states ``(n_fields, n)``."""
        reaction, inflow, loss = self.parts(positions)
        low, high = self.box.to(positions)

        def source(states: Tensor) -> Tensor:
            states = torch.clamp(states, low, high)
            return torch.addmm(inflow + (loss * states).sum(1), reaction, self.network(states))

        return source
