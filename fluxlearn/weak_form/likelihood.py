"""The weak form's equations, weighed by their errors, as a quadratic form in the coefficients."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fluxlearn.weak_form.equations import Equations

# The error variances come from a pilot fit of this many equations, refitted this often.
PILOT_EQUATIONS, ROUNDS = 12_000, 4
# Errors follow Student's t with this many degrees of freedom, so outliers lose their pull.
DEGREES_OF_FREEDOM = 4.0
# No equation is trusted beyond float32's precision, or beyond this share of its own size.
ABSOLUTE_FLOOR, RELATIVE_FLOOR = 1e-6, 5e-4
# The residuals at rough faces are far smaller than this says, but they repeat from shock to
# shock and so never average out. Trusting them bends the flux inside every shock.
ROUGH_DISTRUST = 6.0
# The noise level is an estimate, so this share of the residual may still be noise.
NOISE_DOUBT = 0.1
# Only residuals beyond this many deviations lose weight in the end: a milder rule would tie the
# result to the pilot fit.
OUTLIER = 3.0


@dataclass
class Likelihood:
    """Chi-squared of the coefficients ``c`` is ``c @ gram @ c - 2 c @ moment`` plus a constant."""

    gram: Tensor
    moment: Tensor

    def posterior(self, prior: Tensor) -> tuple[Tensor, Tensor]:
        """The mean, and a square root of the covariance, for these prior variances (or inf)."""
        precision = self.gram + torch.diag(1 / prior)
        size = precision.diag().sqrt()[:, None]
        values, vectors = torch.linalg.eigh(precision / size / size.T)
        factor = vectors / size / (values.abs() + 1e-14).sqrt()
        return factor @ (factor.T @ self.moment), factor

    def gain(self, coefficients: Tensor) -> float:
        """How much lower chi-squared is at these coefficients than at zero."""
        return float(coefficients @ (2 * self.moment - self.gram @ coefficients))

    def restricted(self, index: Tensor) -> "Likelihood":
        """The likelihood of these coefficients, with the others at zero."""
        return Likelihood(self.gram[index][:, index], self.moment[index])

    def beyond(self, coefficients: Tensor) -> "Likelihood":
        """The likelihood of what is added to these coefficients."""
        return Likelihood(self.gram, self.moment - self.gram @ coefficients)

    def marginal(self, prior: Tensor, index: Tensor) -> "Likelihood":
        """The likelihood with the coefficients ``index`` integrated out over their ``prior``."""
        factor = self.restricted(index).posterior(prior[index])[1]
        pull = self.gram[:, index] @ factor
        moment = self.moment - pull @ (factor.T @ self.moment[index])
        return Likelihood(self.gram - pull @ pull.T, moment)


def weigh(
    equations: Equations, roughness: Tensor, signal: Tensor, field: int
) -> tuple[Likelihood, float]:
    """The likelihood of one field's unknowns, from what ``narrow_equations`` gives.

    An equation's error variance is ``a + b * roughness + c * signal``, fitted to the residuals.
    The second result is the share of the field's change that the law leaves unexplained.
    """
    index = equations.of_field(field)
    change = int(index[-1])
    causes = torch.stack([torch.ones_like(signal), roughness, signal])
    floors = causes.new_tensor([ABSOLUTE_FLOOR, 0.0, RELATIVE_FLOOR]) ** 2
    shares = (
        causes.new_tensor([0.01 * equations.columns[change].square().mean(), 0.01, 0.01]) + floors
    )
    # A stride of the golden ratio does not fall into step with the layout of the patches.
    count = causes.shape[1]
    some = (torch.arange(min(count, PILOT_EQUATIONS)).double() * 0.6180339887 % 1 * count).long()
    some = some if count > PILOT_EQUATIONS else torch.arange(count)
    pilot, pilot_causes = equations.subset(some), causes[:, some]
    weights = 1 / (shares @ pilot_causes)
    for _ in range(ROUNDS):
        fit = quadratic_form(pilot, index, weights)
        # Scaled by the columns, so that the terms of a formula may have any units.
        size = (pilot.columns[index[:-1]].square().mean(1) / signal[some].mean()).nan_to_num(1, 1)
        combination = causes.new_zeros(len(equations.columns))
        combination[index[:-1]] = -fit.posterior(1 / size.clamp(min=1e-300).where(size > 0, 1))[0]
        combination[change] = 1
        squares = (combination @ pilot.columns) ** 2
        for _ in range(2 * ROUNDS):
            variance = shares @ pilot_causes
            weights = 1 / _student(variance, squares)
            pull = pilot_causes @ (weights * squares / variance)
            shares = torch.maximum(shares * pull / (pilot_causes @ (1 / variance) + 1e-300), floors)
    residuals = (combination.to(equations.columns) @ equations.columns).double()
    variance = shares @ causes
    distrust = ROUGH_DISTRUST * roughness
    fit = quadratic_form(
        equations, index, 1 / (variance + distrust).maximum((residuals / OUTLIER) ** 2)
    )
    return fit, _unexplained(equations, change, residuals, 1 / (variance + distrust))


def _unexplained(equations: Equations, column: int, residuals: Tensor, weights: Tensor) -> float:
    """The share of a field's change that neither the fit nor white noise accounts for."""
    change = equations.columns[column].double()
    missed, whole = weights @ residuals**2, weights @ change**2
    if equations.instruments is not None:
        # Neighbouring equations are the two copies of one; their product holds no noise.
        missed = 2 * weights[::2] @ residuals.view(-1, 2).prod(1) - NOISE_DOUBT * missed
        whole = 2 * weights[::2] @ change.view(-1, 2).prod(1)
    return float((missed.clamp(min=0) / whole.clamp(min=1.0)).clamp(max=1).sqrt())


def _student(variance: Tensor, squares: Tensor) -> Tensor:
    """The variance that an equation is given once its squared residual is known."""
    return (DEGREES_OF_FREEDOM * variance + squares) / (DEGREES_OF_FREEDOM + 1)


def quadratic_form(equations: Equations, index: Tensor, weights: Tensor) -> Likelihood:
    """The weighted sum of squares over the columns ``index``, whose last is the change."""
    products = weights.new_zeros(len(index) - 1, len(index))
    gram = torch.zeros_like(products[:, :-1])
    for first in range(0, len(weights), PILOT_EQUATIONS):
        some = slice(first, first + PILOT_EQUATIONS)
        columns = equations.columns[index, some].double()
        tests = columns[:-1]
        if equations.instruments is not None:
            tests = equations.instruments[index[:-1], some].double()
            gram += (tests * weights[some]) @ tests.T
        products += (tests * weights[some]) @ columns.T
    if equations.instruments is not None:
        # Two-stage least squares: keep only what the instruments explain of each column.
        size = gram.diag().sqrt()[:, None].clamp(min=1e-100)
        values, vectors = torch.linalg.eigh(gram / size / size.T)
        explained = (vectors / (values.abs() + 1e-12 * len(values)).sqrt()).T @ (products / size)
        products = explained[:, :-1].T @ explained
    return Likelihood(products[:, :-1], products[:, -1])
