"""The weak form's equations, weighed by their errors, as a quadratic form in the coefficients."""

from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from fluxlearn.weak_form.equations import Equations

EQUATIONS_AT_ONCE = 4096
# Instruments that differ by less than this squared share count as one.
WEAK = 1e-12
# Tried in turn on the unit diagonal of a Gram matrix, for each of its columns.
ROUND_OFF = (1e-14, 1e-11, 1e-8)


def inverse_root(matrix: Tensor) -> Tensor:
    """A triangular ``R`` such that ``R @ R.T`` is the inverse of a Gram matrix, to round-off."""
    size = matrix.diag().sqrt()[:, None].clamp(min=1e-100)
    identity = torch.eye(len(matrix)).to(matrix)
    for slack in ROUND_OFF:
        lower, failed = torch.linalg.cholesky_ex(
            matrix / size / size.T + slack * len(matrix) * identity
        )
        if not failed:
            break
    return torch.linalg.solve_triangular(lower.T, identity, upper=True) / size


@dataclass
class Likelihood:
    """Chi-squared of the coefficients ``c`` is ``c @ gram @ c - 2 c @ moment`` plus a constant.

    With ``total`` as that constant, it counts only what is missed beyond white noise.
    """

    gram: Tensor
    moment: Tensor
    total: float = 0.0

    def posterior(self, prior: Tensor) -> tuple[Tensor, Tensor]:
        """The mean, and a square root of the covariance, for these prior variances (or inf)."""
        factor = inverse_root(self.gram + torch.diag(1 / prior))
        return factor @ (factor.T @ self.moment), factor

    def evidence(self, prior: Tensor) -> float:
        """Twice the log of the likelihood's mean over a normal prior of these variances."""
        mean, factor = self.posterior(prior)
        return float(mean @ self.moment + (factor.diag() ** 2 / prior).log().sum())

    def gain(self, coefficients: Tensor) -> float:
        """How much lower chi-squared is at these coefficients than at zero."""
        return float(coefficients @ (2 * self.moment - self.gram @ coefficients))

    def restricted(self, index: Tensor) -> "Likelihood":
        """The likelihood of these coefficients, with the others at zero."""
        return Likelihood(self.gram[index][:, index], self.moment[index], self.total)

    def beyond(self, coefficients: Tensor) -> "Likelihood":
        """The likelihood of what is added to these coefficients."""
        moment = self.moment - self.gram @ coefficients
        return Likelihood(self.gram, moment, self.total - self.gain(coefficients))

    def scaled(self, weight: float) -> "Likelihood":
        """The likelihood if each equation counts ``weight`` times."""
        return Likelihood(weight * self.gram, weight * self.moment, weight * self.total)

    def marginal(self, prior: Tensor, index: Tensor) -> "Likelihood":
        """The likelihood with the coefficients ``index`` integrated out over their ``prior``."""
        factor = self.restricted(index).posterior(prior[index])[1]
        shared = self.gram[:, index] @ factor
        own = factor.T @ self.moment[index]
        moment = self.moment - shared @ own
        total = self.total - float(own @ own)
        return Likelihood(self.gram - shared @ shared.T, moment, total)


@dataclass
class Moments:
    """Weighted sums over one field's equations.

    Attributes
    ----------
    products : the columns, or else the instruments, times the columns; the change comes last
    gram : the instruments times themselves, if there are any
    """

    products: Tensor
    gram: Tensor | None

    def mapped(self, known: Tensor, basis: Tensor) -> "Moments":
        """The sums for new unknowns ``x``, where the old ones are ``known + basis @ x``."""
        right = torch.block_diag(basis, basis.new_ones(1, 1))
        right[:-1, -1] = -known
        if self.gram is None:
            return Moments(right.T @ self.products @ right, None)
        return Moments(basis.T @ self.products @ right, basis.T @ self.gram @ basis)

    def at_most(self, total: float) -> "Moments":
        """With all equations weighed down, if need be, to this chi-squared for no law at all."""
        weight = total / max(self.likelihood().total, total)
        return Moments(weight * self.products, None if self.gram is None else weight * self.gram)

    def likelihood(self, instruments: Tensor | slice = slice(None)) -> Likelihood:
        """By two-stage least squares, if there are instruments, with those of these columns.

        Each instrument lets a little noise through, which biases a fit towards no flux.
        """
        products = self.products
        if self.gram is not None:
            gram = self.gram[instruments][:, instruments]
            root = inverse_root(gram + torch.diag(WEAK * len(gram) * gram.diag()))
            explained = root.T @ products[instruments]
            products = explained.T @ explained
            # Noise alone adds one for each independent instrument.
            products[-1, -1] -= (root * (gram @ root)).sum()
        return Likelihood(products[:-1, :-1], products[:-1, -1], float(products[-1, -1]))


@dataclass
class Weighed:
    """Equations with the inverse of their error variances, for one field."""

    equations: Equations
    field: int
    weights: Tensor

    def moments(self) -> Moments:
        """Their weighted sums."""
        equations = self.equations
        index = self.equations.of_field(self.field)
        roots = self.weights.sqrt()
        products, gram = [], []
        for first in range(0, len(roots), EQUATIONS_AT_ONCE):
            some = slice(first, first + EQUATIONS_AT_ONCE)
            columns = equations.columns[:, some].index_select(0, index) * roots[some]
            if equations.instruments is None:
                products.append(_square(columns))
            else:
                tests = equations.instruments[:, some].index_select(0, index[:-1]) * roots[some]
                products.append(tests @ columns.T)
                gram.append(_square(tests))
        return Moments(reduce(torch.add, products), reduce(torch.add, gram) if gram else None)

    def residuals(self, prior: Tensor, equations: Equations | None = None) -> Tensor:
        """What a ridge fit to these equations misses in them, or in other ``equations``."""
        columns = (equations or self.equations).columns
        index = self.equations.of_field(self.field)
        combination = self.weights.new_zeros(len(columns))
        combination[index[:-1]] = -self.moments().likelihood().posterior(prior)[0]
        combination[index[-1]] = 1
        return (combination.to(columns) @ columns).double()


def _square(rows: Tensor) -> Tensor:
    """``rows @ rows.T``. NumPy sees the symmetry, and does half the work."""
    return torch.from_numpy(rows.numpy() @ rows.numpy().T)
