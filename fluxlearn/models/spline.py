"""A scalar flux whose wave speed is straight between knots."""

import torch
from torch import Tensor

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.scheme import Law, UpwindScheme


class SplineFlux(UpwindScheme):
    """A quadratic spline. Its coefficients are the wave speeds at the knots, which span its box.

    Knots may lie close together, so it can have kinks, and far apart, so it can go on as a power
    law. The flux is zero at the first knot.

    Any other field is given, and the flux does not depend on it.

    Attributes
    ----------
    knots : Tensor of shape (n_knots,), rising
    """

    knots: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        box = blueprint.units.box()
        super().__init__(blueprint, blueprint.n_knots, box)
        shares = torch.linspace(0, 1, blueprint.n_knots, dtype=torch.float64)
        low, high = box[:, self.field, 0]
        self.register_buffer("knots", torch.lerp(low, high, shares))

    @property
    def field(self) -> int:
        """The one that moves."""
        return self.blueprint.predicted[0]

    def place(self, knots: Tensor, speeds: Tensor) -> None:
        """Take on these knots, and these wave speeds at them."""
        self.knots.copy_(knots)
        self.box[:, self.field, 0] = knots[[0, -1]]
        self.coefficients.data[0, self.field] = speeds

    def pieces(self, speeds: Tensor) -> Tensor:
        """``(4, n_knots - 1)``: where each piece begins; its flux, speed and curvature there."""
        knots = self.knots.to(speeds)
        rises = knots.diff() * (speeds[1:] + speeds[:-1]) / 2
        return torch.stack(
            [knots[:-1], rises.cumsum(0) - rises, speeds[:-1], speeds.diff() / knots.diff()]
        )

    def law(self, coefficients: Tensor, like: Tensor) -> Law:
        field = self.field
        pieces = self.pieces(coefficients[field]).to(like)
        own = torch.eye(len(coefficients)).to(like)[field, :, None]

        def evaluate(states: Tensor) -> tuple[Tensor, Tensor]:
            u = states[field]
            piece = torch.bucketize(u.detach().contiguous(), pieces[0, 1:].detach())
            knot, flux, speed, curvature = pieces[:, piece]
            past = u - knot
            flux = flux + past * (speed + past * curvature / 2)
            return own * flux, own[:, None] * own * (speed + past * curvature)

        return evaluate
