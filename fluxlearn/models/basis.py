"""Features of the state and of place, in which a term is linear. Bases add and multiply."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from math import prod

import torch
from torch import Tensor

from fluxlearn.models.features import StateFeatures


class Basis:
    """Features of states ``u``, ``(n_fields, n)``, at places ``x``, ``(n_axes, n)``.

    Given fields are rows of ``u``. Places are in training cells from the low edge of the domain.

    Attributes
    ----------
    groups : Tensor of shape (n_features,)
        Features with the same number share a prior variance, which the data chooses.
    """

    groups: Tensor

    def __call__(self, u: Tensor, x: Tensor) -> Tensor:
        """The features, ``(n_features, n)``."""
        raise NotImplementedError

    def combination(self, coefficients: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        """Prepare ``coefficients @ features`` at fixed places, as a function of the states."""
        return lambda u: coefficients @ self(u, x)

    def __len__(self) -> int:
        return len(self.groups)

    def __add__(self, other: "Basis") -> "Sum":
        return Sum(*(self.parts if isinstance(self, Sum) else [self]), other)

    def __mul__(self, other: "Basis") -> "Product":
        return Product(self, other)


class Sum(Basis):
    """The features of each part, one after the other."""

    def __init__(self, *parts: Basis) -> None:
        self.parts = parts
        self.groups = parts[0].groups
        for part in parts[1:]:
            self.groups = torch.cat([self.groups, self.groups.max() + 1 + part.groups])

    def __call__(self, u: Tensor, x: Tensor) -> Tensor:
        return torch.cat([part(u, x) for part in self.parts])

    def split(self, coefficients: Tensor) -> tuple[Tensor, ...]:
        """The coefficients of each part."""
        return coefficients.split_with_sizes([len(part) for part in self.parts], dim=-1)

    def combination(self, coefficients: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        pairs = zip(self.parts, self.split(coefficients), strict=True)
        first, *others = (part.combination(own, x) for part, own in pairs)
        return lambda u: sum((other(u) for other in others), first(u))


class Product(Basis):
    """Each feature of ``left`` times each of ``right``."""

    def __init__(self, left: Basis, right: Basis) -> None:
        self.left = left
        self.right = right
        self.groups = (left.groups[:, None] * (right.groups.max() + 1) + right.groups).flatten()

    def __call__(self, u: Tensor, x: Tensor) -> Tensor:
        return (self.left(u, x)[:, None] * self.right(u, x)).flatten(0, 1)

    def table(self, coefficients: Tensor, x: Tensor) -> Tensor:
        """If ``right`` is a ``Place``: the coefficients of ``left`` there, ``(..., n_left, n)``."""
        return coefficients.unflatten(-1, (len(self.left), len(self.right))) @ self.right(x, x)

    def combination(self, coefficients: Tensor, x: Tensor) -> Callable[[Tensor], Tensor]:
        if not isinstance(self.right, Place):
            return super().combination(coefficients, x)
        table = self.table(coefficients, x)
        return lambda u: (table * self.left(u, x)).sum(-2)


class Polynomial(Basis):
    """The monomials of the state up to a degree, from the constant on."""

    def __init__(self, n_fields: int, degree: int, group_by_degree: bool = False) -> None:
        fields = range(n_fields)
        terms = [t for d in range(degree + 1) for t in combinations_with_replacement(fields, d)]
        self.groups = torch.tensor([len(term) * group_by_degree for term in terms])
        # Each monomial is a field times an earlier one, and so is each of its slopes a multiple.
        self.factors = [(term[0], terms.index(term[1:])) for term in terms[1:]]
        self.derivatives = torch.zeros(len(terms), n_fields, len(terms))
        for k, term in enumerate(terms):
            for at, field in enumerate(term):
                self.derivatives[k, field, terms.index(term[:at] + term[at + 1 :])] += 1

    def __call__(self, u: Tensor, x: Tensor | None = None) -> Tensor:
        values = [torch.ones_like(u[0])]
        for field, lower in self.factors:
            values.append(u[field] * values[lower])
        return torch.stack(values)

    def powers_of(self, field: int) -> list[int]:
        """The indices of the constant, and of the rising powers of one field."""
        found = [0]
        while (field, found[-1]) in self.factors:
            found.append(1 + self.factors.index((field, found[-1])))
        return found

    def with_jacobian(self, u: Tensor, box: Tensor) -> tuple[Tensor, Tensor]:
        """The features, continued as planes beyond ``box``, and ``(n_features, n_fields, n)``."""
        inside = torch.clamp(u, *box.to(u))
        values = self(inside)
        slopes = self.derivatives.to(u) @ values
        return values + (slopes * (u - inside)).sum(1), slopes


class Neural(Basis):
    """``StateFeatures`` as a basis."""

    def __init__(self, network: StateFeatures) -> None:
        self.network = network
        self.groups = network.bands.cpu()

    def __call__(self, u: Tensor, x: Tensor) -> Tensor:
        return self.network(u)


class Place(Basis):
    """Piecewise-linear features of place alone, on ``knots`` spread evenly along each axis."""

    def __init__(self, cells: tuple[int, ...], knots: tuple[int, ...]) -> None:
        self.cells = cells
        self.knots = knots

    def from_knots(self, x: Tensor, axis: int) -> Tensor:
        """How far ``x`` is past each knot, in their spacings: ``(n_knots, n)``."""
        n_knots = self.knots[axis]
        place = ((x[axis] - 0.5) * (n_knots - 1) / (self.cells[axis] - 1)).clamp(0, n_knots - 1)
        return place - torch.arange(n_knots, device=x.device)[:, None]


class Hats(Place):
    """One at a knot and zero at the others, and outside the domain. They share a prior."""

    def __init__(self, cells: tuple[int, ...], knots: tuple[int, ...]) -> None:
        super().__init__(cells, knots)
        self.groups = torch.zeros(prod(knots), dtype=torch.long)

    def __call__(self, u: Tensor, x: Tensor) -> Tensor:
        hats = x.new_ones(1, x.shape[1])
        for axis, n_cells in enumerate(self.cells):
            along = (1 - self.from_knots(x, axis).abs()).clamp(min=0)
            hats = (hats[:, None] * (along * ((x[axis] >= 0) & (x[axis] <= n_cells)))).flatten(0, 1)
        return hats


class Steps(Place):
    """Each rises from zero to one between two knots; in a plane, along either axis or both.

    Each has a prior of its own, so a fit keeps few of them where things are piecewise uniform.
    """

    def __init__(self, cells: tuple[int, ...], knots: tuple[int, ...]) -> None:
        super().__init__(cells, knots)
        self.groups = torch.arange(prod(knots) - 1)

    def __call__(self, u: Tensor, x: Tensor) -> Tensor:
        steps = x.new_ones(1, x.shape[1])
        for axis in range(len(self.cells)):
            steps = (steps[:, None] * (self.from_knots(x, axis) + 1).clamp(0, 1)).flatten(0, 1)
        return steps[1:]
