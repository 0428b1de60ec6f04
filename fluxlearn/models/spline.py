"""A scalar flux whose wave speed is straight between knots."""

import torch
from torch import Tensor

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.scheme import Law, UpwindScheme


class SplineFlux(UpwindScheme):
    """A quadratic spline. Its coefficients are the wave speeds at the knots, which span its box.

    Knots may lie close together, so it can have kinks, and far apart, so it can go on as a power
    law. The flux is zero at the first knot.

    Attributes
    ----------
    knots : Tensor of shape (n_knots,), rising
    """

    knots: Tensor

    def __init__(self, blueprint: Blueprint, generator: torch.Generator) -> None:
        box = blueprint.units.box()
        super().__init__(blueprint, blueprint.n_knots, box)
        shares = torch.linspace(0, 1, blueprint.n_knots, dtype=torch.float64)
        self.register_buffer("knots", torch.lerp(box[0, 0], box[1, 0], shares))

    def place(self, knots: Tensor, speeds: Tensor) -> None:
        """Take on these knots, and these wave speeds at them."""
        self.knots.copy_(knots)
        self.box.copy_(knots[[0, -1]].view_as(self.box))
        self.coefficients.data.copy_(speeds.view_as(self.coefficients))

    def pieces(self, speeds: Tensor) -> Tensor:
        """``(4, n_knots - 1)``: where each piece begins; its flux, speed and curvature there."""
        knots = self.knots.to(speeds)
        rises = knots.diff() * (speeds[1:] + speeds[:-1]) / 2
        return torch.stack(
            [knots[:-1], rises.cumsum(0) - rises, speeds[:-1], speeds.diff() / knots.diff()]
        )

    def law(self, coefficients: Tensor, like: Tensor) -> Law:
        pieces = self.pieces(coefficients[0]).to(like)

        def evaluate(states: Tensor) -> tuple[Tensor, Tensor]:
            piece = torch.bucketize(states.detach().contiguous(), pieces[0, 1:].detach())
            knot, flux, speed, curvature = pieces[:, piece]
            past = states - knot
            return flux + past * (speed + past * curvature / 2), (speed + past * curvature)[None]

        return evaluate
