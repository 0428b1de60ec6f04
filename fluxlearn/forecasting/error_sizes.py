"""The sizes of the law's and the readings' errors, by maximum likelihood.

Round an estimate the smoother is linear and Gaussian, and one banded Cholesky factorisation gives
the likelihood of the readings with all states integrated out (Dee 1995).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

# What no row determines is held by this weight, in model units.
RIDGE = 1e-3
# The standard deviation of the logarithm of each size about its first guess.
PRIOR_WIDTH = 1.5
# Evaluations of the likelihood, and the change of a logarithm at which the search ends.
MOST_EVALUATIONS, TOLERANCE = 40, 0.2


class ErrorSizes(NamedTuple):
    """How large the errors are.

    Attributes
    ----------
    model : the law's error in unit time, as a share of the state's roughness
    length : the cells over which that error is correlated
    noise : the readings' errors, over their white noise
    """

    model: float
    length: float
    noise: float = 1.0

    def weights(self) -> NDArray:
        """Of four kinds of rows: readings, priors, and the model error's slopes and values."""
        return 1 / np.array([self.noise, 1, self.model, self.model * self.length])


def lower_bands(matrices: list[sparse.sparray]) -> NDArray:
    """Symmetric matrices of one size, stacked in LAPACK's banded form."""
    parts = [sparse.tril(matrix).tocoo() for matrix in matrices]
    width = max((part.row - part.col).max(initial=0) for part in parts)
    bands = np.zeros((len(parts), parts[0].shape[0], width + 1))
    for band, part in zip(bands, parts, strict=True):
        band[part.col, part.row - part.col] = part.data
    return bands


def most_likely(
    guess: ErrorSizes, rows: list[sparse.csr_array], residuals: list[NDArray], spectrum: NDArray
) -> ErrorSizes:
    """The sizes under which the residuals are most likely.

    Parameters
    ----------
    rows, residuals : for each kind of row in ``ErrorSizes.weights``, before it is weighted
    spectrum : the eigenvalues of the model errors' squared slopes, one for each model error
    """
    bands = lower_bands([part.T @ part for part in rows])
    gradients = np.array([part.T @ r for part, r in zip(rows, residuals, strict=True)])
    squares = np.array([r @ r for r in residuals])

    def cost(logs: NDArray) -> float:
        weights = ErrorSizes(*guess * np.exp(logs)).weights() ** 2
        normal = np.tensordot(weights, bands, 1).T
        gradient = weights @ gradients
        normal[0] += RIDGE
        try:
            factor = linalg.cholesky_banded(normal, True, True, check_finite=False)
        except linalg.LinAlgError:
            return np.inf
        left = weights @ squares - gradient @ linalg.cho_solve_banded(
            (factor, True), gradient, False, False
        )
        precisions = len(residuals[0]) * np.log(weights[0])
        precisions += np.log(weights[2] * spectrum + weights[3]).sum()
        return left + 2 * np.log(factor[0]).sum() - precisions + logs @ logs / PRIOR_WIDTH**2

    simplex = PRIOR_WIDTH * np.eye(4, 3, -1)
    options = {"maxfev": MOST_EVALUATIONS, "xatol": TOLERANCE, "fatol": np.inf}
    found = optimize.minimize(
        cost, np.zeros(3), method="Nelder-Mead", options=options | {"initial_simplex": simplex}
    )
    return ErrorSizes(*guess * np.exp(found.x))
