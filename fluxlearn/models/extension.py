"""Lets a flux model with a scheme of its own work with the other parts of a law."""

from functools import cache
from inspect import signature
from typing import Any

import torch
from torch import Tensor

from fluxlearn.models.base import AxisOperator, Model
from fluxlearn.models.scheme import Amendment, Line
from fluxlearn.models.symbolic import SymbolicFlux
from fluxlearn.numerics.speeds import speed_bounds
from fluxlearn.numerics.stencils import midpoints, neighbours


@cache
def with_formula(kind: type) -> type[Model]:
    """A subclass of ``StructuredFlux`` with its own methods, over a flux that has a formula."""
    if issubclass(kind, SymbolicFlux):
        return kind
    if issubclass(SymbolicFlux, kind):
        return SymbolicFlux

    # A class that is made here has no name under which pickle could find it.
    def reduce(self: Model) -> tuple[Any, ...]:
        return _blank, (kind,), self.__getstate__()

    return type(kind.__name__, (kind, SymbolicFlux), {"__reduce__": reduce})


def _blank(kind: type) -> Model:
    return object.__new__(with_formula(kind))


def amended_operator(
    model: Model, axis: int, like: Tensor, amendments: list[Amendment]
) -> AxisOperator:
    """The model's operator for the amended law.

    If that operator takes no amendments, what they add goes through Rusanov's scheme beside it.
    """
    if not amendments or len(signature(model.operator).parameters) > 2:
        return model.operator(axis, like, *amendments)  # type: ignore[call-arg]
    operator = model.operator(axis, like)
    dim = 2 + axis
    low, high = model.ghosts

    def interface_flux(u: Tensor) -> tuple[Tensor, Tensor]:
        f, jacobian = model.flux_and_jacobian(u.flatten(1), axis)
        line = Line(u, f.view_as(u), jacobian)
        for amend in amendments:
            line = amend(line)
        own, whole = (
            torch.stack(speed_bounds(matrix.detach())).abs().amax(0).view_as(u[:1])
            for matrix in (jacobian, line.jacobian)
        )
        viscosity = torch.maximum(*neighbours((whole - own).clamp(min=0), dim))
        added = midpoints(line.f - f.view_as(u), dim) - viscosity * u.diff(dim=dim) / 2
        added = added.narrow(dim, low - 1, u.shape[dim] - low - high + 1)
        return operator(u)[0] + added, torch.maximum(own, whole)[0].flatten(1).amax(1)

    return interface_flux
